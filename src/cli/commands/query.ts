import { type Command, Option } from "commander";
import type { AnySubject } from "../../stores/postgres/database.ts";
import { counted } from "../../words.ts";
import {
  addCommand,
  type Globals,
  onRun,
  repeated,
  type SubjectFlags,
  subjectOf,
  timeoutOption,
  withSubject,
} from "../options.ts";
import { printGrid } from "../results.ts";
import { say, tell } from "../terminal.ts";

export interface QueryFlags {
  readonly param?: string[];
  readonly reason?: string;
  readonly timeout: number;
}

export function addQuery(program: Command): void {
  const example = 'query --as alice --via assistant "SELECT * FROM records"';
  const command = withSubject(
    addCommand(program, "query <sql>", "run one SQL statement as a subject", example),
  )
    .addOption(paramOption())
    .option("--reason <text>", "why it relabels; a downgrade needs one")
    .addOption(timeoutOption());
  onRun<QueryFlags & SubjectFlags>(command, (flags, sql = "") => printQuery(flags, subjectOf(flags), sql));
}

export function paramOption(): Option {
  return new Option("--param <value>", "the value of $1; repeat it for $2 and so on").argParser(repeated);
}

export async function printQuery(
  flags: QueryFlags & Globals,
  subject: AnySubject,
  sql: string,
): Promise<void> {
  const { withDatabaseFor } = await import("../store.ts");
  const { queryGrid } = await import("../sql-grid.ts");
  const grid = await withDatabaseFor(flags, subject, (db) =>
    db.audited(
      subject,
      { sql },
      async (tx) => {
        if (flags.reason !== undefined) await tx.query("SELECT ibac.set_reason($1)", [flags.reason]);
        return queryGrid(tx, sql, flags.param);
      },
      (result) => result.rowCount,
    ),
  );
  const rows = counted(grid.rowCount, "row");
  if (grid.columns.length === 0 && grid.rows.length === 0) {
    (flags.format === "table" ? say : tell)(`${rows} written`);
    if (flags.format === "json") say("[]");
    return;
  }
  await printGrid(grid, flags.format);
  if (flags.format === "table") tell(`(${rows})`);
}
