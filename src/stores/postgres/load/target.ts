import pg, { type ClientBase } from "pg";
import { IbacError, quote } from "../../../errors.ts";
import type { LabelledFile } from "../../../ingest/labelled-file.ts";
import type { Column } from "../../../ingest/table.ts";
import { fitColumns, markUntyped, type TargetColumn, type WantedColumn } from "./columns.ts";

export const TAG_COLUMN = "sec_tag";
const RESERVED_SCHEMA = /^(pg_.*|information_schema|ibac|ibac_private)$/s;

/** The table that a load writes to, made ready for the file's columns. */
export interface Target {
  /** Qualified and quoted. */
  readonly table: string;
  readonly created: boolean;
  readonly columns: readonly TargetColumn[];
  readonly markingColumn: string | undefined;
  readonly notes: readonly string[];
}

/** Reads a table's name as a query would: folded to lower case unless quoted, and found on the search path. */
export async function qualifiedName(client: ClientBase, name: string): Promise<string> {
  const part = String.raw`(?:[\p{L}_][\p{L}\p{M}\p{N}_$]*|"(?:[^"\0]|"")+")`;
  const parts = new RegExp(`^(?:(${part})\\.)?(${part})$`, "u").exec(name);
  if (parts === null || Buffer.byteLength(parts[2] ?? "") > 63) {
    throw new IbacError("bad-table-name", `${quote(name)} is not a table name`, {
      hint: "Use up to 63 letters, digits and _, or put the name in double quotes as SQL would.",
    });
  }
  await client.query("SET LOCAL search_path TO DEFAULT");
  const { rows } = await client.query<{ found: string | null; parts: string[]; path: string[] }>(
    `SELECT pg_catalog.to_regclass(name)::pg_catalog.oid AS found, pg_catalog.parse_ident(name) AS parts,
            pg_catalog.current_schemas(false)::pg_catalog.text[] AS path FROM (SELECT $1::pg_catalog.text AS name) given`,
    [name],
  );
  await client.query("SET LOCAL search_path = pg_catalog, pg_temp");
  const { found, parts: names = [], path = [] } = rows[0] ?? {};
  // A login named ibac has IBAC's own schema first on its path.
  const forNew = names.at(-2) ?? path.find((each) => !RESERVED_SCHEMA.test(each)) ?? "public";
  const qualified = await client.query<{ name: string; schema: string; known: boolean }>(
    `SELECT coalesce($1::oid::regclass::text, format('%I.%I', schema, $3::text)) AS name, schema,
            EXISTS (SELECT FROM pg_namespace WHERE nspname = schema) AS known
     FROM coalesce((SELECT nspname::text FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE c.oid = $1), $2) schema`,
    [found, forNew, names.at(-1)],
  );
  const { name: table = name, schema = forNew, known = false } = qualified.rows[0] ?? {};
  if (RESERVED_SCHEMA.test(schema)) {
    throw new IbacError("reserved-schema", `the schema ${quote(schema)} is not for your tables`, {
      place: name,
      hint: "Name another schema, such as public.",
    });
  }
  if (known) return table;
  throw new IbacError("unknown-schema", `there is no schema ${quote(schema)}`, {
    place: name,
    hint: "Make it with CREATE SCHEMA, or leave the schema out.",
  });
}

export async function prepareTarget(
  client: ClientBase,
  table: string,
  file: LabelledFile,
  key: readonly Column[],
): Promise<Target> {
  const wanted = file.columns
    .map((column, index): WantedColumn => {
      const marking = column === file.markingColumn;
      const inKey = key.includes(column);
      // As numbers, the keys 1.1 and 1.10 would be one.
      const type = marking || (inKey && column.fractions) ? "text" : column.type;
      const { name, respell, doubt } = column;
      return { name, type, source: marking ? "marking" : index, inKey, respell, doubt };
    })
    .filter((column) => column.name !== TAG_COLUMN);
  const existing = await describe(client, table);
  if (existing === undefined) {
    const columns = wanted.map((column) => ({ ...column, type: column.type ?? "text" }));
    const definitions = columns.map(({ name, type }) => `${pg.escapeIdentifier(name)} ${type}`);
    await client.query(
      `CREATE TABLE ${table} (${[...definitions, `${TAG_COLUMN} bigint NOT NULL`].join(", ")})`,
    );
    await markUntyped(client, table, wanted);
    return { table, created: true, columns, markingColumn: file.markingColumn?.name, notes: [] };
  }

  const { types, markingColumn } = existing;
  requireSameMarkingColumn(table, markingColumn, file);
  const { columns, notes } = await fitColumns(client, { table, types }, wanted, file.path);
  if (markingColumn !== undefined && file.markingColumn === undefined) {
    columns.push({ name: markingColumn, type: "text", source: "marking" });
  }
  return { table, created: false, columns, markingColumn, notes };
}

interface Existing {
  readonly types: ReadonlyMap<string, string>;
  readonly markingColumn: string | undefined;
}

export async function describe(client: ClientBase, table: string): Promise<Existing | undefined> {
  const columns = await client.query<{ name: string; type: string }>(
    `SELECT attname AS name, format_type(atttypid, atttypmod) AS type FROM pg_attribute
     WHERE attrelid = to_regclass($1) AND NOT attisdropped`,
    [table],
  );
  if (columns.rowCount === 0) return undefined;
  const { rows } = await client.query<{ marking_column: string | null }>(
    "SELECT marking_column FROM ibac_private.protected_tables WHERE relation = $1::regclass",
    [table],
  );
  if (rows[0] === undefined) {
    await client.query("SELECT ibac.refuse_sharded($1)", [table]);
    throw new IbacError("unprotected-table", `${table} exists, and has no labels`, {
      hint: "Run `ibac protect` on it first, or load into a new table.",
    });
  }
  const types = new Map(columns.rows.map(({ name, type }) => [name, type]));
  return { types, markingColumn: rows[0].marking_column ?? undefined };
}

/** A second column of markings would come to disagree with the tag. */
function requireSameMarkingColumn(table: string, kept: string | undefined, file: LabelledFile): void {
  const given = file.markingColumn?.name;
  if (given === kept || (given === undefined && !file.columns.some((column) => column.name === kept))) return;
  const message =
    kept === undefined ? "has no marking column" : `keeps its markings in the column ${quote(kept)}`;
  const flag = kept === undefined ? "--marking" : `--marking-column ${quote(kept)}`;
  throw new IbacError("other-marking-column", `${table} ${message}`, {
    hint: `Use ${flag}, or load into a new table.`,
  });
}
