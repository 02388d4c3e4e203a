import type { Command } from "commander";
import { quote } from "../../errors.ts";
import type { Changed } from "../../stores/postgres/columns/label.ts";
import { counted } from "../../words.ts";
import { addCommand, type Globals, onRun, waitOption } from "../options.ts";
import { gridOf, printGrid, printResult, printScript } from "../results.ts";
import { tell } from "../terminal.ts";

interface Flags {
  readonly wait: number;
  readonly dryRun?: boolean;
}

interface LabelFlags extends Flags {
  readonly marking: string;
  readonly view?: string;
}

const DRY_RUN = ["--dry-run", "print the SQL, and change nothing"] as const;

export function addColumn(program: Command): void {
  const example = "label staff salary --marking HR";
  const parent = addCommand(
    program,
    "column",
    "make a column need more than its row does",
    `column ${example}`,
  );
  const add = (usage: string, description: string, example: string): Command =>
    addCommand(parent, usage, description, `column ${example}`);

  const label = add("label <table> <column>", "hide a column from subjects who lack a marking", example)
    .requiredOption("--marking <marking>", "what a subject needs, beyond the row's marking")
    .option("--view <name>", "the view that subjects read (default: the table's name and _view)")
    .option(...DRY_RUN)
    .addOption(waitOption());
  onRun<LabelFlags>(label, async (flags, table = "", column = "") => {
    const { withCurrentStore, labelColumn } = await modules();
    const done = await withCurrentStore(flags, ({ pool }) =>
      labelColumn(pool, { ...flags, table, column, waitSeconds: flags.wait }),
    );
    await report(
      flags,
      done,
      `The column ${quote(done.column)} of ${done.table} needs ${quote(done.to ?? "")}.`,
      `Subjects read it, and SELECT *, from ${done.view}. They still write to ${done.table}.`,
    );
  });

  const unlabel = add(
    "unlabel <table> <column>",
    "show a column to whoever reads its row",
    "unlabel staff salary",
  );
  onRun<Flags>(unlabel.option(...DRY_RUN).addOption(waitOption()), async (flags, table = "", column = "") => {
    const { withCurrentStore, unlabelColumn } = await modules();
    const done = await withCurrentStore(flags, ({ pool }) =>
      unlabelColumn(pool, { ...flags, table, column, waitSeconds: flags.wait }),
    );
    const rest = done.view === null ? " The view is dropped, and the table has its grants back." : "";
    await report(flags, done, `The column ${quote(done.column)} of ${done.table} has no label.${rest}`);
  });

  const refresh = add("refresh <table>", "cover new columns, partitions and grants", "refresh staff");
  onRun<Flags>(refresh.addOption(waitOption()), async (flags, table = "") => {
    const { withCurrentStore, refreshTable } = await modules();
    const columns = await withCurrentStore(flags, ({ pool }) =>
      refreshTable(pool, { table, waitSeconds: flags.wait }),
    );
    const view = columns[0]?.view ?? null;
    const sentence = view
      ? `${view} is up to date, with ${counted(columns.length, "labelled column")}.`
      : `${table} has no labelled columns.`;
    await printResult(flags.format, { table, view }, sentence);
  });

  const retype = add(
    "retype <table> <column> <type>",
    "change a column's type, and keep the labels",
    "retype staff salary bigint",
  );
  onRun<Flags>(retype.addOption(waitOption()), async (flags, table = "", column = "", type = "") => {
    const { withCurrentStore, retypeColumn } = await modules();
    await withCurrentStore(flags, ({ pool }) =>
      retypeColumn(pool, { table, column, type, waitSeconds: flags.wait }),
    );
    await printResult(
      flags.format,
      { table, column, type },
      `The column ${quote(column)} of ${table} is ${type}.`,
    );
  });

  onRun(add("list", "list the labelled columns", "list"), async (flags) => {
    const { withCurrentStore, listColumns } = await modules();
    const columns = await withCurrentStore(flags, ({ pool }) => listColumns(pool));
    if (columns.length === 0 && flags.format === "table") return tell("no labelled columns");
    await printGrid(gridOf(columns, ["table", "column", "marking", "view"]), flags.format);
  });
}

async function modules() {
  return { ...(await import("../store.ts")), ...(await import("../../stores/postgres/columns/label.ts")) };
}

async function report(flags: Flags & Globals, done: Changed, ...sentences: string[]): Promise<void> {
  const { table, column, to: marking, view, statements, warnings } = done;
  for (const warning of warnings) tell(`warning: ${warning}`);
  if (!flags.dryRun) return printResult(flags.format, { table, column, marking, view }, ...sentences);
  const { asScript } = await import("../../stores/postgres/protect/script.ts");
  await printScript(flags.format, asScript(statements));
}
