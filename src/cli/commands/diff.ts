import type { Command } from "commander";
import { diffPolicies } from "../../policy/diff/diff.ts";
import { EXIT } from "../failure.ts";
import { addCommand, onRun } from "../options.ts";
import { readBoth, readStoredRows } from "./diff/inputs.ts";
import { printDiff } from "./diff/output.ts";

export function addDiff(program: Command): void {
  const description = "say who gains and who loses between two policies; exit 1 if anyone gains";
  const command = addCommand(
    program,
    "diff <old> <new>",
    description,
    "diff <(git show main:ibac.yaml) ibac.yaml",
  );
  onRun(command, async (flags, oldPath = "", newPath = "") => {
    const [before, after] = await readBoth(oldPath, newPath);
    const diff = diffPolicies(before, after, await readStoredRows(flags));
    if (diff.gains) process.exitCode = EXIT.denied;
    await printDiff(diff, flags.format);
  });
}
