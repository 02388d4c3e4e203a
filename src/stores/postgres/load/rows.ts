import pg, { type ClientBase } from "pg";
import { IbacError, quote } from "../../../errors.ts";
import type { LabelledFile, LabelledRow } from "../../../ingest/labelled-file.ts";
import { isRespeltInteger } from "../../../ingest/spellings.ts";
import type { Tag } from "../../../lattice/tag.ts";
import { ColumnArrays, quotedElements } from "./arrays.ts";
import { isInferred, keepsSpelling, keyWouldChange, type TargetColumn } from "./columns.ts";
import { TAG_COLUMN } from "./target.ts";

// What a staged row carries besides its values. No header gives these names, because those are lower case.
export const LINE_COLUMN = '"Line"';
export const ASSUMED_COLUMN = '"Assumed"';
const ABSENT_COLUMN = '"Absent"';
export const STAGE_COLUMNS = [
  { name: LINE_COLUMN, type: "bigint" },
  { name: ASSUMED_COLUMN, type: "boolean" },
  { name: ABSENT_COLUMN, type: "text" },
] as const;

/** SQL for whether the record behind the row `staged` does not name the target's column at `index`. */
export function isAbsent(index: number): string {
  return `substr(staged.${ABSENT_COLUMN}, ${index + 1}, 1) = '1'`;
}

/** The characters of values at which an INSERT is sent. */
const STATEMENT_LENGTH = 512 * 1024;

/** An array literal for each column, and the line of each row. */
interface Statement {
  readonly values: string[];
  readonly lines: readonly number[];
}

export type StoredTags = ReadonlyMap<Tag, string>;

export function columnList(columns: readonly { readonly name: string }[]): string {
  return columns.map(({ name }) => pg.escapeIdentifier(name)).join(", ");
}

/** Registers each tag once, and gives the value that stands for it in `sec_tag`. */
export async function registerTags(client: ClientBase, tags: readonly Tag[]): Promise<StoredTags> {
  const { rows } = await client.query<{ text: string; id: string }>(
    `SELECT text, ibac_private.register(ibac_private.make_tag(parts[1], parts[2:])) AS id
     FROM unnest($1::text[]) text, CAST(string_to_array(text, ':') AS numeric[]) parts`,
    [[...new Set(tags.map(String))]],
  );
  const ids = new Map(rows.map(({ text, id }) => [text, id]));
  return new Map(tags.map((tag) => [tag, ids.get(String(tag)) ?? ""]));
}

/** Streams the file into a table, reading the next batch while the store takes the last. */
export async function insertRows(
  client: ClientBase,
  into: { readonly table: string; readonly columns: readonly TargetColumn[]; readonly staged: boolean },
  file: LabelledFile,
  stored: StoredTags,
): Promise<void> {
  const { table, columns, staged } = into;
  const extra = staged ? STAGE_COLUMNS : [];
  const names = [columnList([...columns, { name: TAG_COLUMN }]), ...extra.map(({ name }) => name)];
  const types = [...columns.map((column) => column.type), "bigint", ...extra.map(({ type }) => type)];
  const arrays = types.map((type, index) =>
    isInferred(type) ? `unnest($${index + 1}::${type}[])` : `unnest($${index + 1}::text[])::${type}`,
  );
  const sql = `INSERT INTO ${table} (${names.join(", ")}) SELECT ${arrays.join(", ")}`;
  const exported = file.columns.findIndex((column) => column.name === TAG_COLUMN);

  const elementsOf = (rows: readonly LabelledRow[]): string[] => {
    if (exported >= 0) requireSameTags(rows, exported, file.path, stored);
    for (const column of columns) if (column.wasNumber) requireSameKeys(rows, column, file.path);
    const values = columns.map((column) => quotedElements(rows.map((row) => cellOf(row, column))));
    values.push(rows.map((row) => stored.get(row.tag)).join());
    if (!staged) return values;
    return [
      ...values,
      rows.map((row) => row.line).join(),
      rows.map((row) => (row.assumed ? "t" : "f")).join(),
      quotedElements(rows.map((row) => absences(row, columns))),
    ];
  };
  const insert = async ({ values, lines }: Statement): Promise<void> => {
    for (const [index, column] of columns.entries()) {
      if (!isInferred(column.type)) await requireUnchanged(client, column, values[index], lines, file.path);
    }
    await client.query(sql, values);
  };

  let pending: Promise<void> = Promise.resolve();
  try {
    for await (const statement of statements(file, elementsOf)) {
      await pending;
      pending = insert(statement);
      pending.catch(() => undefined);
    }
  } finally {
    await pending;
  }
}

/** Rows become text as they come, so that none stays in memory until its statement is full. */
async function* statements(
  file: LabelledFile,
  elementsOf: (rows: readonly LabelledRow[]) => string[],
): AsyncGenerator<Statement> {
  let arrays = new ColumnArrays();
  let lines: number[] = [];
  for await (const rows of file.batches()) {
    if (rows.length === 0) continue;
    arrays.add(elementsOf(rows));
    for (const { line } of rows) lines.push(line);
    if (arrays.length < STATEMENT_LENGTH) continue;
    const full = { values: arrays.literals(), lines };
    arrays = new ColumnArrays();
    lines = [];
    yield full;
  }
  if (lines.length > 0) yield { values: arrays.literals(), lines };
}

function cellOf(row: LabelledRow, { source, type, respell }: TargetColumn): string | null {
  const cell = source === "marking" ? row.marking : (row.cells[source] ?? null);
  if (cell && respell && !keepsSpelling(type)) return respell(cell);
  return cell === "" && type !== "text" ? null : cell;
}

/** A digit for each column, or nothing if the record names them all. */
function absences({ cells }: LabelledRow, columns: readonly TargetColumn[]): string {
  const absent = ({ source }: TargetColumn): boolean => source !== "marking" && cells[source] === undefined;
  return columns.some(absent) ? columns.map((column) => (absent(column) ? "1" : "0")).join("") : "";
}

/** An export may be loaded again, but its tags must not be dropped for other ones. */
function requireSameTags(
  rows: readonly LabelledRow[],
  index: number,
  path: string,
  stored: StoredTags,
): void {
  const other = rows.find((row) => row.cells[index] && row.cells[index] !== stored.get(row.tag));
  if (other === undefined) return;
  throw new IbacError("marking-disagrees", `${TAG_COLUMN} is not the tag of ${quote(other.marking)}`, {
    place: `${path}:${other.line}, column "${TAG_COLUMN}"`,
    hint: "If the markings are right, remove that column from the file or rename it.",
  });
}

/** As text, `1,234` would be a new key, and the row that was stored as 1234 would keep its old tag. */
function requireSameKeys(rows: readonly LabelledRow[], column: TargetColumn, path: string): void {
  const other = rows.find((row) => isRespeltInteger(cellOf(row, column) ?? ""));
  if (other)
    throw keyWouldChange(column.name, "a number", `${path}:${other.line}, column ${quote(column.name)}`);
}

/** A type that someone else chose may round or cut a value without an error. */
async function requireUnchanged(
  client: ClientBase,
  { name, type }: TargetColumn,
  cells: string | undefined,
  lines: readonly number[],
  path: string,
): Promise<void> {
  const changed = await client.query<{ cell: string; stored: string; place: number }>(
    `SELECT cell, cell::${type}::text AS stored, place::integer
     FROM unnest($1::text[]) WITH ORDINALITY AS cells (cell, place) WHERE cell::${type}::text <> cell LIMIT 1`,
    [cells],
  );
  const [first] = changed.rows;
  if (first === undefined) return;
  throw new IbacError(
    "value-would-change",
    `${type} would store ${quote(first.cell)} as ${quote(first.stored)}`,
    {
      place: `${path}:${lines[first.place - 1]}, column ${quote(name)}`,
      hint: "Write the value as the column stores it, or change the column's type.",
    },
  );
}
