import { createReadStream } from "node:fs";
import { stat, writeFile } from "node:fs/promises";
import { basename } from "node:path";
import { text } from "node:stream/consumers";
import type { Command } from "commander";
import { codeOf, IbacError } from "../../errors.ts";
import { draftPolicy } from "../../policy/files.ts";
import { addCommand, type Globals, onRun } from "../options.ts";
import { printResult } from "../results.ts";

interface Flags {
  readonly out: string;
  readonly policyOnly?: boolean;
}

export function addReport(program: Command): void {
  const description = "write one HTML page on who can read and write what";
  const command = addCommand(program, "report", description, "report --out access.html")
    .requiredOption("--out <file>", "the page to write")
    .option("--policy-only", "describe the policy file, and read no database");
  onRun<Flags>(command, async (flags) => {
    const { out } = flags;
    await requireReplaceable(out);
    const { storeExists } = await import("../store.ts");
    const counted = !flags.policyOnly && (flags.db !== undefined || storeExists(flags));
    // It names every label and who holds it.
    await writeFile(out, await (counted ? onStore(flags) : onFile(flags)), { mode: 0o600 }).catch(
      (cause: unknown) => {
        throw new IbacError("unwritable-file", `cannot write the report (${codeOf(cause)})`, {
          kind: codeOf(cause) === "ENOSPC" ? "system" : "input",
          place: out,
          hint: "Name a file in a folder that exists, has room and that this account can write to.",
        });
      },
    );
    const scope = counted ? "the policy and the database" : "the policy alone";
    await printResult(flags.format, { out, counted }, `Wrote ${out}, on ${scope}. Open it in a browser.`);
  });
}

async function onFile({ policy: path }: Globals): Promise<string> {
  const { reportOf } = await import("../../report/report.tsx");
  return reportOf((await draftPolicy(path)).policy, `the policy in ${basename(path)}`);
}

async function onStore(flags: Globals): Promise<string> {
  const { reportOf } = await import("../../report/report.tsx");
  const { fileToCompare, followFile, withExistingStore } = await import("../store.ts");
  const { asAdministrator } = await import("../../stores/postgres/administrator.ts");
  const { storedPolicy } = await import("../../stores/postgres/apply.ts");
  const { takeCensus } = await import("../../stores/postgres/census.ts");
  return withExistingStore(flags, async (store) => {
    if (store.embedded) await followFile(store, flags.policy);
    const census = await takeCensus(store.pool, { file: await fileToCompare(store, flags.policy) });
    // After the rows: a lock only grows, so this policy knows every prime that was counted.
    return reportOf(
      await asAdministrator(store.pool, storedPolicy),
      "the policy that the database enforces",
      census,
    );
  });
}

/** A slip of the shell's completion must not cost the policy or the data. */
async function requireReplaceable(path: string): Promise<void> {
  const found = await stat(path).catch(() => undefined);
  if (!found?.isFile() || found.size === 0) return;
  const start = await text(createReadStream(path, { end: 200 })).catch(() => "");
  if (start.includes('content="ibac report"')) return;
  throw new IbacError("already-exists", "the file exists, and is not an earlier report", {
    place: path,
    hint: "Name another file, or remove this one.",
  });
}
