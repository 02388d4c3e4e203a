import { type Command, InvalidArgumentError, Option } from "commander";
import type { MarkingOptions } from "../../policy/policy.ts";
import type { PlanRequest } from "../../stores/postgres/protect/plan.ts";
import { counted } from "../../words.ts";
import { addCommand, onRun, syntaxOption, waitOption, wholeNumber } from "../options.ts";
import { printResult, printScript } from "../results.ts";
import { progressLine, tell } from "../terminal.ts";

export interface SourceFlags extends MarkingOptions {
  readonly markingColumn?: string;
  readonly marking?: string;
  readonly markingSql?: string;
  readonly parent?: string;
  readonly defaultMarking?: string;
}

interface Flags extends SourceFlags {
  readonly dryRun?: boolean;
  readonly batchSize: number;
  readonly wait: number;
}

export function withSource(command: Command): Command {
  const sources = [
    new Option("--marking-column <column>", "the column that holds each row's marking"),
    new Option("--marking <marking>", "one marking for the rows that are there").conflicts("defaultMarking"),
    new Option("--marking-sql <expression>", "SQL over the row that gives its marking"),
    new Option("--parent <table>", "follow the row's parent: its table, or the foreign key or its column"),
  ];
  for (const source of sources) {
    const others = sources.filter((other) => other !== source);
    command.addOption(source.conflicts(others.map((other) => other.attributeName())));
  }
  return command
    .option("--default-marking <marking>", "for the rows that have no marking or parent")
    .addOption(syntaxOption());
}

export function sourceOf(flags: SourceFlags): Omit<PlanRequest, "table"> {
  const { markingColumn: column, marking, markingSql: sql, parent, defaultMarking, syntax } = flags;
  const reading = { defaultMarking, syntax };
  if (column !== undefined) return { source: { column }, ...reading };
  if (marking !== undefined) return { source: { marking }, syntax };
  if (sql !== undefined) return { source: { sql }, ...reading };
  return { source: parent === undefined ? undefined : { parent }, ...reading };
}

function batchSize(text: string): number {
  if (wholeNumber(text) > 0) return Number(text);
  throw new InvalidArgumentError("Give at least 1.");
}

export function addProtect(program: Command): void {
  const description = "label a table that exists; with no source, repair it and cover new partitions";
  const example = "protect orders --marking-column marking --db postgres://owner@localhost/app";
  const command = withSource(addCommand(program, "protect <table>", description, example))
    .option("--dry-run", "print the SQL for a migration tool, and change nothing")
    .option("--batch-size <rows>", "about how many rows to label in one transaction", batchSize, 10_000)
    .addOption(waitOption());
  onRun<Flags>(command, async (flags, table = "") => {
    const { withCurrentStore, withExistingStore } = await import("../store.ts");
    const request = { table, ...sourceOf(flags) };
    if (flags.dryRun) {
      const { protectScript } = await import("../../stores/postgres/protect/script.ts");
      return printScript(
        flags.format,
        await withExistingStore(flags, ({ pool }) => protectScript(pool, request)),
      );
    }
    const { protectTable } = await import("../../stores/postgres/protect/protect.ts");
    const { update: progress, clear } = progressLine();
    const { notes, ...done } = await withCurrentStore(flags, ({ pool }) =>
      protectTable(pool, {
        ...request,
        batchRows: flags.batchSize,
        waitSeconds: flags.wait,
        progress,
      }).finally(clear),
    );
    for (const note of notes) tell(`note: ${note}`);
    const parts =
      done.parts > 0 ? `, with ${counted(done.parts, "partition or child", "partitions and children")}` : "";
    await printResult(
      flags.format,
      done,
      `${done.table} is protected${parts}. A login now needs a ticket to read it.`,
      "`ibac doctor` looks for ways round the labels.",
    );
  });
}
