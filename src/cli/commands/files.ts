import type { Command } from "commander";
import { IbacError, placed, quote } from "../../errors.ts";
import { readPolicyText } from "../../policy/files.ts";
import type { CompiledPolicy, MarkingOptions } from "../../policy/policy.ts";
import type { Register } from "../../stores/files/register.ts";
import {
  addCommand,
  type Globals,
  onRun,
  recoverLockOption,
  type SubjectFlags,
  syntaxOption,
  withStandingSubject,
} from "../options.ts";
import { gridOf, printGrid, printResult } from "../results.ts";
import { tell } from "../terminal.ts";
import { noteTwoFactor } from "../two-factor.ts";

interface LabelFlags extends MarkingOptions {
  readonly marking: string;
  readonly inbox?: boolean;
}

interface SyncFlags {
  readonly dryRun?: boolean;
  readonly mend?: boolean;
  readonly recoverLock?: boolean;
}

export function addFiles(program: Command): void {
  const files = addCommand(program, "files", "enforce the policy on files, with ACLs", "files sync shared");
  const sub = (usage: string, description: string, example: string): Command =>
    addCommand(files, usage, description, `files ${example}`);
  onRun<LabelFlags>(
    sub("label <paths...>", "give files or folders a marking", 'label shared/pay --marking "Secret, HR"')
      .requiredOption("--marking <marking>", "the marking; a folder passes its own down")
      .addOption(syntaxOption())
      .option("--inbox", "also take new files from those who may write this marking but not read it"),
    label,
  );
  onRun(sub("ls <path>", "list markings and readers, and why a file is closed", "ls shared"), list);
  onRun<SyncFlags>(
    sub("sync <dir>", "set the ACLs that the policy and the labels call for", "sync shared --dry-run")
      .option("--dry-run", "show the changes, and make none")
      .option("--mend", "give moved, replaced or edited files the marking that they last had")
      .addOption(recoverLockOption("register")),
    sync,
  );
  onRun<SubjectFlags>(
    withStandingSubject(
      sub(
        "map <account>",
        "make an account or user id stand for a subject",
        "map agent --as ann --via assistant",
      ),
    ),
    (flags, account) => map(flags, account, flags),
  );
  onRun(sub("unmap <account>", "forget an account's mapping", "unmap agent"), (flags, account) =>
    map(flags, account),
  );
}

async function label(flags: LabelFlags & Globals, ...paths: string[]): Promise<void> {
  const { findTargets, labelFiles } = await import("../../stores/files/label.ts");
  const { shown } = await import("../../stores/files/inodes.ts");
  const { changing } = await import("../../stores/files/policy.ts");
  const { requireApart } = await import("../../stores/files/sync.ts");
  const targets = findTargets(paths, flags.inbox);
  await readPolicyText(flags.policy);
  // Such a folder can never be synced, but its label would reach every tree below it.
  for (const target of targets) requireApart(target, flags.policy);
  await changing(flags, async (policy, register) => {
    const own = placed(
      () => "--marking",
      () => policy.tag(flags.marking, flags),
    );
    const labelled = await labelFiles(
      targets.map((found) => ({ found, own, inbox: flags.inbox })),
      policy,
      register,
    );
    const rows = labelled.map(({ found, tag }) => ({
      path: shown(found.path),
      marking: policy.marking(tag),
      tag: String(tag),
    }));
    await printGrid(gridOf(rows, ["path", "marking", "tag"]), flags.format);
    if (rows.some(({ tag }) => tag !== String(policy.join([own]))))
      tell("note: a folder's marking is joined in");
    tell("Permissions change at the next `ibac files sync`.");
  });
}

async function list(flags: Globals, path = ""): Promise<void> {
  const { looking } = await import("../../stores/files/policy.ts");
  const { planSync } = await import("../../stores/files/sync.ts");
  const { printListing } = await import("./files/output.ts");
  await looking(flags, (policy, register) =>
    printListing(planSync(path, policy, register), policy, register, flags.format),
  );
}

async function sync(flags: SyncFlags & Globals, folder = ""): Promise<void> {
  const { changing, looking } = await import("../../stores/files/policy.ts");
  const { applyPlan, changedBy, checkTree, planSync, requireLabels } = await import(
    "../../stores/files/sync.ts"
  );
  const { printChanges, printSynced } = await import("./files/output.ts");
  const run = async (policy: CompiledPolicy, register: Register): Promise<void> => {
    const plan = planSync(folder, policy, register, flags.mend);
    requireLabels(plan, register);
    noteTwoFactor(policy, "the file system");
    const changed = changedBy(plan, register);
    if (flags.dryRun) await printChanges(plan, changed, policy, flags.format);
    else await printSynced(plan, changed, await applyPlan(plan, register), flags.format);
  };
  await readPolicyText(flags.policy);
  checkTree(folder, flags.policy);
  await (flags.dryRun ? looking : changing)(flags, run);
}

async function map(flags: Globals, account = "", who?: SubjectFlags): Promise<void> {
  const { requireAccount } = await import("../../stores/files/accounts.ts");
  const { changing } = await import("../../stores/files/policy.ts");
  await changing(flags, async (policy, register) => {
    const others = register.mappings.filter((mapping) => mapping.account !== account);
    if (who === undefined && others.length === register.mappings.length) {
      const mapped = register.mappings.map((mapping) => mapping.account).join(", ") || "none";
      throw new IbacError("not-mapped", `${quote(account)} is not mapped`, { hint: `These are: ${mapped}.` });
    }
    if (who !== undefined) requireAccount(account);
    const subject = who && policy.subject(who.as, who);
    register.mappings = who ? [...others, { account, user: who.as, via: who.via, at: who.at }] : others;
    await register.save();
    await printResult(
      flags.format,
      { account, subject: subject?.toString() ?? null },
      `From the next \`ibac files sync\`, ${account} ${subject ? `stands for ${subject}` : "is not mapped"}.`,
    );
  });
}
