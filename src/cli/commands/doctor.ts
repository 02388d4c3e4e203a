import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import type { Command } from "commander";
import { decodeMarked } from "../../byte-order.ts";
import { codeOf, IbacError } from "../../errors.ts";
import { draftPolicy } from "../../policy/files.ts";
import type { Finding } from "../../stores/postgres/doctor/finding.ts";
import { counted } from "../../words.ts";
import { EXIT } from "../failure.ts";
import { addCommand, type Globals, onRun, repeated } from "../options.ts";
import { gridOf, printGrid } from "../results.ts";
import { say, tell } from "../terminal.ts";

interface Flags {
  readonly accept?: readonly string[];
  readonly acceptFile?: string;
}

interface Reported extends Omit<Finding, "severity"> {
  readonly severity: Finding["severity"] | "accepted";
}

const COLUMNS = ["severity", "code", "object", "problem", "fix"];

export function addDoctor(program: Command): void {
  const command = addCommand(
    program,
    "doctor",
    "find ways round the labels, and print the fix for each; exit 1 if there are any",
    "doctor --db postgres://admin@localhost/app --accept unique-key:public.users_email_key",
  )
    .option(
      "--accept <code[:object]>",
      "let a known finding pass, or all with that code; may be repeated",
      repeated,
    )
    .option("--accept-file <file>", "the same, one on each line; # starts a line of comment");
  onRun<Flags>(command, (flags) =>
    run(flags, command.getOptionValueSourceWithGlobals("policy") !== "default"),
  );
}

async function run(flags: Flags & Globals, policyNamed: boolean): Promise<void> {
  const { withExistingStore } = await import("../store.ts");
  const { diagnose } = await import("../../stores/postgres/doctor/doctor.ts");
  const accepted = [...(flags.accept ?? []), ...(await readAccepted(flags.acceptFile))];
  const { tables, findings } = await withExistingStore(flags, async ({ pool, embedded }) => {
    // The embedded store takes up the file before it next answers anyone.
    if (embedded) return diagnose(pool);
    if (policyNamed || existsSync(flags.policy))
      return diagnose(pool, (await draftPolicy(flags.policy)).policy);
    tell(`note: there is no ${flags.policy} to compare the server's policy with`);
    return diagnose(pool);
  });

  const covers = (entry: string, { code, object }: Finding): boolean =>
    [code, `${code}:${object}`].includes(entry);
  for (const entry of accepted) {
    if (!findings.some((finding) => covers(entry, finding)))
      tell(`warning: nothing was found to accept as ${entry}`);
  }
  const reported = findings.map(
    (finding): Reported =>
      accepted.some((entry) => covers(entry, finding)) ? { ...finding, severity: "accepted" } : finding,
  );
  const failing = reported.filter(({ severity }) => severity === "finding");
  if (failing.length > 0) process.exitCode = EXIT.denied;
  if (flags.format !== "table") return printGrid(gridOf(reported, COLUMNS), flags.format);
  say(...sentences(reported, tables));
  // A URL may hold a password, so no fix repeats it.
  if ((flags.db !== undefined || policyNamed) && failing.some(({ fix }) => fix.startsWith("ibac "))) {
    tell("note: run each `ibac` fix with the same --db and --policy");
  }
}

async function readAccepted(path: string | undefined): Promise<string[]> {
  if (path === undefined) return [];
  const bytes = await readFile(path).catch((cause: unknown) => {
    const hint = "Name a text file with a `code:object` on each line.";
    throw new IbacError("unreadable-file", `cannot read the file (${codeOf(cause)})`, {
      place: path,
      hint,
      cause,
    });
  });
  const lines = decodeMarked(bytes).split(/[\r\n]+/);
  return lines.map((line) => line.trim()).filter((line) => line !== "" && !line.startsWith("#"));
}

function sentences(reported: readonly Reported[], tables: number): string[] {
  const of = (wanted: Reported["severity"]): Reported[] =>
    reported.filter(({ severity }) => severity === wanted);
  const [findings, notes, accepted] = [of("finding"), of("note"), of("accepted")];
  const counts = [
    findings.length === 0 ? "No findings" : counted(findings.length, "finding"),
    ...(notes.length > 0 ? [counted(notes.length, "note")] : []),
    ...(accepted.length > 0 ? [`${accepted.length} accepted`] : []),
  ];
  return [
    ...[...notes, ...findings].flatMap(({ severity, code, object, problem, fix }) => [
      `${severity} ${code}:${object}`,
      `  ${problem}`,
      ...fix.split("\n").map((line) => `    ${line}`),
      "",
    ]),
    `${counts.join(", ")}, for ${counted(tables, "protected table")}.`,
  ];
}
