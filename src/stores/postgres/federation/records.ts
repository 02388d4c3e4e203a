// Reads a table for a partner, as a subject. It takes no SQL: a query could put one row's values under another's tag.
import pg from "pg";
import { IbacError, quote } from "../../../errors.ts";
import { columnName } from "../../../ingest/column-names.ts";
import { didYouMean } from "../../../markings/vocabulary.ts";
import {
  MOST_BYTES,
  type Records,
  requireSize,
  type TransferColumn,
  type TransferRow,
} from "../../../tokens/federation/transfer.ts";
import { TAG_COLUMN } from "../load/target.ts";
import type { Transaction } from "../session/session.ts";

export interface Selection {
  readonly table: string;
  /** Default: all that the subject sees, but for the tag and the marking. */
  readonly columns?: readonly string[] | undefined;
  /** Only the rows in which each of these columns has this text. */
  readonly where?: readonly (readonly [column: string, value: string])[] | undefined;
}

interface Source {
  /** The table's view, if it has labelled columns. */
  readonly source: string;
  readonly marking_column: string | null;
  readonly masked: string[];
}

interface Field extends TransferColumn {
  /** SQL for its value as text. */
  readonly text: string;
}

const { BOOL, INT2, INT4, INT8, NUMERIC, DATE, TIMESTAMP, TIMESTAMPTZ, JSONB, TEXT } = pg.types.builtins;
const TYPES = new Map<number, TransferColumn["type"]>([
  [BOOL, "boolean"],
  [INT2, "integer"],
  [INT4, "integer"],
  [INT8, "bigint"],
  [NUMERIC, "numeric"],
  [DATE, "date"],
  [JSONB, "jsonb"],
  [TEXT, "text"],
]);
/** As text these follow DateStyle, and as JSON they do not. */
const DATES: readonly number[] = [DATE, TIMESTAMP, TIMESTAMPTZ];

/** The markings are tags as text. The store refuses any that the agreement does not release. */
export async function readRecords(
  tx: Transaction,
  partner: string,
  { table, columns, where = [] }: Selection,
): Promise<Records<string> & { readonly leftOut: readonly string[] }> {
  const source = await sourceOf(tx, table);
  const fields = await fieldsOf(tx, source);
  await requireCurrentView(tx, table, source);
  const chosen = columns === undefined ? fields : [...new Set(columns)].map((name) => named(fields, name));
  requireOwnNames(table, chosen, [TAG_COLUMN, ...source.masked, ...fields.map(({ name }) => name)]);
  const conditions = where.map(([name], place) => `${named(fields, name).text} = $${place + 1}::text`);
  // The running total stops one row past the limit, so that a large table is not brought into memory.
  const { rows } = await tx.query<{ tag: string; cells: (string | null)[]; total: string }>(
    `SELECT tag, cells, total FROM (
       SELECT tag, cells, size, pg_catalog.sum(size) OVER (ROWS UNBOUNDED PRECEDING) AS total
       FROM (SELECT t.${TAG_COLUMN}::text AS tag, pg_catalog.to_json(ARRAY[${chosen.map(({ text }) => text).join(", ")}]::text[]) AS cells
             FROM ${source.source} t WHERE ${conditions.join(" AND ") || "true"} OFFSET 0) chosen,
            pg_catalog.octet_length(cells::text) size) counted
     WHERE total - size <= ${MOST_BYTES}`,
    where.map(([, value]) => value),
  );
  requireSize(rows.reduce((most, { total }) => Math.max(most, Number(total)), 0));

  // Which rows go out tells of a column that chose them, so its marking counts too.
  const telling = [...chosen.map(({ name }) => name), ...where.map(([name]) => name)];
  const { rows: released } = await tx.query<{ stored: string; tag: string }>(
    `SELECT stored::text, ibac.released_tag($1, $2::regclass, $3::text[], stored) AS tag
     FROM pg_catalog.unnest($4::bigint[]) stored`,
    [partner, table, telling, [...new Set(rows.map(({ tag }) => tag))]],
  );
  const places = new Map(released.map(({ stored }, place) => [stored, place]));
  return {
    table,
    columns: chosen.map(({ name, type }) => ({ name, type })),
    markings: released.map(({ tag }) => tag),
    rows: rows.map(({ tag, cells }): TransferRow => [places.get(tag) ?? -1, ...cells]),
    leftOut: columns === undefined ? source.masked : [],
  };
}

async function sourceOf(tx: Transaction, table: string): Promise<Source> {
  const { rows } = await tx.query<Source>(
    `SELECT coalesce(shown.view, t.name)::text AS source, marking_column, shown.masked
     FROM ibac.tables() t, ibac.view_of(t.name) shown WHERE t.name = pg_catalog.to_regclass($1)`,
    [table],
  );
  if (rows[0] !== undefined) return rows[0];
  await tx.query("SELECT ibac.refuse_sharded(pg_catalog.to_regclass($1))", [table]);
  throw new IbacError(
    "unprotected-table",
    `${quote(table)} is not a protected table that subjects may read`,
    {
      hint: "Name a table that `ibac load` or `ibac protect` has labelled.",
    },
  );
}

async function fieldsOf(tx: Transaction, { source, marking_column, masked }: Source): Promise<Field[]> {
  const { fields } = await tx.query(`SELECT * FROM ${source} LIMIT 0`);
  // A masked column would arrive as NULL, and erase what the partner has.
  const unsent = [TAG_COLUMN, marking_column, ...masked];
  return fields
    .filter(({ name }) => !unsent.includes(name))
    .map(({ name, dataTypeID }) => {
      return { name, type: TYPES.get(dataTypeID) ?? "text", text: asText(name, dataTypeID) };
    });
}

function asText(name: string, type: number): string {
  const column = `t.${pg.escapeIdentifier(name)}`;
  if (DATES.includes(type)) return `(pg_catalog.to_jsonb(${column}) #>> '{}')`;
  return TYPES.has(type) ? `${column}::text` : `ibac.exact_text(${column})`;
}

/** Markings are found by the table's names, and a view keeps a renamed column's old one. Ask once the view is locked. */
async function requireCurrentView(tx: Transaction, table: string, { source }: Source): Promise<void> {
  const namesOf = (relation: string): string =>
    `ARRAY(SELECT attname FROM pg_catalog.pg_attribute
           WHERE attrelid = ${relation}::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum)`;
  const { rowCount } = await tx.query(`SELECT WHERE ${namesOf("$1")} = ${namesOf("$2")}`, [table, source]);
  if (rowCount === 1) return;
  throw new IbacError("column-stale", `the view ${source} does not have the table's columns`, {
    place: table,
    hint: `An administrator runs \`ibac column refresh ${table}\`.`,
  });
}

/** An import folds names as a load does, so "Name" would overwrite what an earlier transfer put in "name". */
function requireOwnNames(table: string, chosen: readonly Field[], all: readonly string[]): void {
  for (const { name } of chosen.filter(({ name }) => name !== columnName(name))) {
    const other = all.find((each) => each !== name && columnName(each) === columnName(name));
    if (other === undefined) continue;
    throw new IbacError("clashing-column", `${quote(name)} would arrive in the place of ${quote(other)}`, {
      place: table,
      hint: "Rename it, or leave it out with --columns.",
    });
  }
}

function named(fields: readonly Field[], wanted: string): Field {
  const found = fields.find(({ name }) => name === wanted);
  if (found !== undefined) return found;
  const names = fields.map(({ name }) => name);
  throw new IbacError("unknown-column", `${quote(wanted)} is not a column that the subject can export`, {
    hint: `${didYouMean(wanted, names)}Those are: ${names.slice(0, 50).map(quote).join(", ")}.`,
  });
}
