import { relative } from "node:path";
import { IbacError } from "../../../errors.ts";
import type { CompiledPolicy } from "../../../policy/policy.ts";
import { printBits, READ, WRITE } from "../../../stores/files/acl.ts";
import type { Failures } from "../../../stores/files/changes.ts";
import { ownUid, shown } from "../../../stores/files/inodes.ts";
import { isOpen, type Step } from "../../../stores/files/plan.ts";
import type { Register } from "../../../stores/files/register.ts";
import type { Found } from "../../../stores/files/survey.ts";
import { changedBy, type Plan } from "../../../stores/files/sync.ts";
import { isOnlyBeneath } from "../../../stores/files/verdicts.ts";
import { counted, firstLines, some } from "../../../words.ts";
import { EXIT } from "../../failure.ts";
import type { Format } from "../../options.ts";
import { gridOf, printGrid, printResult } from "../../results.ts";
import { tell } from "../../terminal.ts";

const NO_ROOM = /^(No space left on device|Argument list too long|Numerical result out of range)$/;

export async function printListing(
  plan: Plan,
  policy: CompiledPolicy,
  register: Register,
  format: Format,
): Promise<void> {
  const changed = changedBy(plan, register);
  const rows = plan.steps.map((step) => {
    const { found, tag, entry, wanted, skipped, problem } = step;
    const holders = (bit: number): string =>
      [...(wanted?.access.users ?? [])]
        .flatMap(([uid, bits]) => (bits & bit ? nameOf(plan, uid) : []))
        .join(", ");
    const state = [
      skipped && `skipped: ${skipped}`,
      problem && `closed: ${problem}`,
      found.kind === "file" && !(tag ?? problem ?? skipped) && "closed: no label",
      changed.has(found) && "needs a sync",
    ];
    return {
      path: placeOf(plan, found),
      marking: tag && policy.marking(tag),
      tag: tag?.toString(),
      from: tag && (entry?.own === undefined ? "folder" : "label"),
      readers: holders(READ),
      writers: holders(WRITE),
      note: state.filter(Boolean).join("; ") || null,
    };
  });
  await printGrid(gridOf(rows, ["path", "marking", "tag", "from", "readers", "writers", "note"]), format);
}

export async function printChanges(
  plan: Plan,
  changed: ReadonlySet<Found>,
  policy: CompiledPolicy,
  format: Format,
): Promise<void> {
  const rows = plan.steps
    .filter(({ found }) => changed.has(found))
    .map((step) => ({
      path: placeOf(plan, step.found),
      marking: step.tag && policy.marking(step.tag),
      changes: differences(plan, step).join(", ") || "attributes or mode only",
    }));
  await printGrid(gridOf(rows, ["path", "marking", "changes"]), format);
  tellFindings(plan);
  tell("(a dry run: nothing was changed)");
}

export async function printSynced(
  plan: Plan,
  changed: ReadonlySet<Found>,
  failures: Failures,
  format: Format,
): Promise<void> {
  const closed = tellFindings(plan);
  if (failures.size > 0) throw incomplete(plan, failures);
  const files = plan.steps.filter(({ found, wanted }) => wanted && found.kind === "file");
  const unlabelled = files.filter(({ tag, problem }) => !tag && !problem).length;
  const accounts = plan.accounts.byUid.size;
  await printResult(
    format,
    {
      folder: shown(plan.root.path),
      files: files.length,
      accounts,
      changed: changed.size,
      unlabelled,
      closed,
    },
    `Synced ${counted(files.length, "file")} for ${counted(accounts, "account")}, with ${counted(changed.size, "change")}.`,
    ...(unlabelled > 0 ? [`Closed for want of a label: ${counted(unlabelled, "file")}.`] : []),
  );
}

/** Gives the number of files and folders that are closed by a problem of their own. */
function tellFindings(plan: Plan): number {
  const { absent, warnings } = plan.accounts;
  for (const warning of warnings) tell(`warning: ${warning}`);
  if (absent.length > 0) tell(`note: no local account for ${some([...absent])}`);
  const skipped = plan.steps.flatMap(({ found, skipped }) => {
    const open =
      found.kind !== "link" && isOpen(found) ? ", and is open; move it out, or make it private" : "";
    return skipped ? `skipped ${placeOf(plan, found)}: ${skipped}${open}` : [];
  });
  const closed = plan.steps.flatMap((step) =>
    step.problem && !isOnlyBeneath(step) ? `closed ${placeOf(plan, step.found)}: ${step.problem}` : [],
  );
  for (const line of [...firstLines(skipped), ...firstLines(closed)]) tell(line);
  if (closed.length > 0) {
    tell(
      "Check each. Remove the cause, label it again, or, if it was moved, replaced or edited, sync with --mend.",
    );
    process.exitCode = EXIT.denied;
  }
  return closed.length;
}

function incomplete(plan: Plan, failures: Failures): IbacError {
  const full = [...failures.values()].some((why) => NO_ROOM.test(why));
  const lines = plan.steps.flatMap(({ found, wanted }) => {
    const why = failures.get(found);
    if (why === undefined) return [];
    const accounts = counted(wanted?.access.users.size ?? 0, "account");
    return `${placeOf(plan, found)}: ${NO_ROOM.test(why) ? `no room for an ACL of ${accounts} (${why})` : why}`;
  });
  const headline = `the sync is done, but for ${counted(lines.length, "file or folder", "files or folders")}`;
  return new IbacError(
    full ? "too-many-readers" : "sync-incomplete",
    [headline, ...firstLines(lines)].join("\n"),
    {
      kind: "system",
      place: shown(plan.root.path),
      hint: full
        ? "Revocations were made, but not all grants. On ext4 a file holds about 490 accounts and a folder about 240.\nNarrow the marking, or use a file system with larger ACLs; and check that the disk is not full."
        : "They may have kept their old permissions. Remove the cause, and sync again.",
    },
  );
}

function differences(plan: Plan, { found, wanted }: Step): string[] {
  const [now, next] = [found.access.users, wanted?.access.users];
  const accounts = [...new Set([...now.keys(), ...(next?.keys() ?? [])])].flatMap((uid) => {
    const [from, to] = [now.get(uid) ?? 0, next?.get(uid) ?? 0];
    return from === to ? [] : `${nameOf(plan, uid)} ${printBits(from)} to ${printBits(to)}`;
  });
  return [
    ...(found.uid === ownUid() ? [] : [`taken from ${nameOf(plan, found.uid)}`]),
    ...(found.access.loose ? ["closed to groups and others"] : []),
    ...accounts,
  ];
}

function nameOf({ accounts }: Plan, uid: number): string {
  return accounts.byUid.get(uid)?.name ?? String(uid);
}

function placeOf({ root }: Plan, { path }: Found): string {
  return shown(relative(root.path, path)) || ".";
}
