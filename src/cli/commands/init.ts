import { existsSync } from "node:fs";
import { mkdir, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import type { Command } from "commander";
import { codeOf, IbacError } from "../../errors.ts";
import { lockPathOf, syncPolicy, whereIsPolicy } from "../../policy/files.ts";
import type { MarkingOptions } from "../../policy/policy.ts";
import { addCommand, type Globals, onRun, syntaxOption } from "../options.ts";
import { type ReadFlags, readingOf, withReading } from "../read-options.ts";
import { printResult } from "../results.ts";

const STARTER = `version: 1

levels: [Public, Internal, Confidential, Secret] # lowest first; each includes those before it
compartments: [HR, Finance] # a reader must hold every one that a row names
projects: # a project includes all below it
  engineering: [platform, mobile]

aliases: { Conf: Confidential } # other spellings in your data
ignore: [Draft] # words in markings that restrict nothing

roles:
  recruiter: "Confidential, HR"

# Without writes-down-to, a user writes only at their full clearance, or where they work with --at.
users:
  alice: { clearance: "Secret, Finance, engineering", writes-down-to: Public }
  bob: { clearance: Internal, roles: [recruiter], writes-down-to: Public }

# A process reads only what both it and its user may. Give an AI agent no writes-down-to.
processes:
  assistant:
    users: { "*": "Internal, engineering" }
`;

interface Flags extends MarkingOptions, ReadFlags {
  readonly from?: string;
  readonly markingColumn?: string;
  readonly levels?: string | false;
}

const FIRST_STEPS = [
  'ibac check --as bob "Confidential, Finance"',
  "ibac load records.csv --table records --marking-column marking",
  'ibac query --as alice --via assistant "SELECT * FROM records"',
];

export function addInit(program: Command): void {
  const description = "write a starter policy and its lock, or draft one from a file's markings";
  const example = 'init --from records.csv --marking-column marking --levels "Public, Internal, Secret"';
  const command = addCommand(program, "init", description, example)
    .option("--from <file>", "draft the policy from the markings in this table")
    .option("--marking-column <column>", "the column that holds them")
    .option("--levels <names>", "the levels from the lowest, with commas; a terminal asks for them")
    .option("--no-levels", "the markings have no levels")
    .addOption(syntaxOption());
  onRun<Flags>(withReading(command), async (flags) => {
    const { policy, format } = flags;
    const lock = lockPathOf(policy);
    const exists = (): IbacError =>
      new IbacError("already-exists", "there is a policy here already, and nothing was changed", {
        place: policy,
        hint: "Edit it, or name a new file with --policy.",
      });
    if (existsSync(policy)) throw exists();
    // A new policy would retire every label of a lock whose policy has gone missing.
    if (existsSync(lock)) {
      throw new IbacError("already-exists", "there was a policy here, and nothing was changed", {
        place: lock,
        hint: whereIsPolicy(policy),
      });
    }
    const { text, steps } = await firstPolicy(flags, Object.keys(command.opts()).length > 0);
    await mkdir(dirname(policy), { recursive: true });
    await writeFile(policy, text, { flag: "wx" }).catch((error: unknown) => {
      throw codeOf(error) === "EEXIST" ? exists() : error;
    });
    await syncPolicy(policy);
    await printResult(
      format,
      { policy, lock },
      `Wrote ${policy} and ${lock}. Edit the first, and commit both. Then try:`,
      ...steps.map((step) => `  ${step}`),
    );
  });
}

async function firstPolicy(
  flags: Flags & Globals,
  drafting: boolean,
): Promise<{ text: string; steps: string[] }> {
  if (!drafting) return { text: STARTER, steps: FIRST_STEPS };
  const { from: path, markingColumn: column, syntax, levels, policy } = flags;
  if (path === undefined || column === undefined) {
    throw new IbacError("missing-option", "a draft needs both --from and --marking-column", {
      hint: "Name the file and its column of markings, or give no option for a starter policy.",
    });
  }
  const { draftFromFile } = await import("./init/from-file.ts");
  const { command } = await import("../../stores/postgres/doctor/wording.ts");
  const read = readingOf(flags);
  const { text, loadFlags } = await draftFromFile({ path, column, read, syntax, levels });
  const { format, ...same } = read;
  const others = Object.entries({
    "input-format": format,
    ...same,
    policy: policy === "ibac.yaml" ? undefined : policy,
  });
  const given = others.flatMap(([flag, value]) => (value === undefined ? [] : [`--${flag}`, value]));
  return { text, steps: [command("load", path, "--table", "records", ...loadFlags, ...given)] };
}
