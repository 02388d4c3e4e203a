import type { Command } from "commander";
import { diffPolicies } from "../../policy/diff/diff.ts";
import { draftPolicy, syncPolicy } from "../../policy/files.ts";
import { CompiledPolicy } from "../../policy/policy.ts";
import { counted } from "../../words.ts";
import { addCommand, type Globals, onRun, recoverLockOption } from "../options.ts";
import { printResult } from "../results.ts";
import { tell } from "../terminal.ts";
import { printDiff } from "./diff/output.ts";

interface Flags {
  readonly dryRun?: boolean;
  readonly recoverLock?: boolean;
  readonly respellMarkings?: boolean;
}

export function addApply(program: Command): void {
  const example = "apply --db postgres://admin@localhost/app";
  const command = addCommand(program, "apply", "install the policy in the store", example)
    .option("--dry-run", "say who would gain and lose, and change nothing")
    .addOption(recoverLockOption())
    .option("--respell-markings", "spell out stored markings whose alias has changed or gone");
  onRun<Flags>(command, async (flags) => {
    if (flags.dryRun) return dryRun(flags);
    const { withStore } = await import("../store.ts");
    const { applyPolicy, storedLock } = await import("../../stores/postgres/apply.ts");
    let changed = false;
    const { labels, grants } = await withStore(
      flags,
      async ({ pool }) => {
        const accept = async (policy: CompiledPolicy): Promise<void> => {
          changed = await applyPolicy(pool, policy, { respell: flags.respellMarkings });
        };
        return syncPolicy(flags.policy, {
          accept,
          from: flags.recoverLock ? await storedLock(pool) : undefined,
        });
      },
      { adopt: true },
    );
    const sizes = { labels: labels.all.length, users: grants.users.size, processes: grants.processes.size };
    const contents = [
      counted(sizes.labels, "label"),
      counted(sizes.users, "user"),
      counted(sizes.processes, "process", "processes"),
    ];
    const sentence = `${changed ? "Applied" : "The store already has"} ${flags.policy}: ${contents.join(", ")}.`;
    await printResult(flags.format, { changed, ...sizes }, sentence);
  });
}

async function dryRun(flags: Flags & Globals): Promise<void> {
  const { storeExists, withExistingStore } = await import("../store.ts");
  const { previewPolicy, storedLock } = await import("../../stores/postgres/apply.ts");
  const diff = storeExists(flags)
    ? await withExistingStore(flags, async ({ pool }) => {
        const { policy } = await draftPolicy(
          flags.policy,
          flags.recoverLock ? await storedLock(pool) : undefined,
        );
        return previewPolicy(pool, policy, { respell: flags.respellMarkings });
      })
    : diffPolicies(new CompiledPolicy("version: 1"), (await draftPolicy(flags.policy)).policy);
  await printDiff(diff, flags.format);
  tell("(a dry run: nothing was changed)");
}
