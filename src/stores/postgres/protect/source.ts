// Where a table's labels come from, as SQL over its rows.
import pg, { type ClientBase } from "pg";
import { codeOf, IbacError, quote } from "../../../errors.ts";
import { type Syntax, unmarked } from "../../../markings/syntaxes.ts";
import { didYouMean } from "../../../markings/vocabulary.ts";
import { linkToParent, type ParentLink } from "./parent.ts";
import type { Source, Table } from "./table.ts";

export interface Labeller {
  /** SQL over the row `source`: its marking, which is empty if it has none, and a tag that counts before that. */
  readonly marking: string;
  readonly tag?: string | undefined;
  /** For errors. */
  readonly place: string;
  readonly markingColumn?: string | undefined;
  /** The statement that makes `ibac.label_of`, which keeps the label up. */
  readonly rule?: string | undefined;
  readonly link?: ParentLink | undefined;
}

export async function labellerOf(
  client: ClientBase,
  table: Table,
  source: Source | undefined,
  { defaultMarking, syntax }: { defaultMarking: string | undefined; syntax: Syntax | undefined },
): Promise<Labeller> {
  const { name } = table;
  const fallback = pg.escapeLiteral(defaultMarking ?? unmarked(syntax));
  // Accumulo's empty expression is a marking, where NULL and white space are not.
  const orElse = (text: string): string =>
    syntax === "accumulo" && defaultMarking === undefined
      ? `coalesce(${text}, ${fallback})`
      : `coalesce(nullif(btrim(${text}), ''), ${fallback})`;
  const constant = { marking: `${fallback}::text`, place: name };
  if (source === undefined) {
    if (table.markingColumn !== null)
      return labellerOf(client, table, { column: table.markingColumn }, { defaultMarking, syntax });
    if (table.rule === "text") return { marking: orElse("ibac.label_of(source.*)"), place: name };
    return table.rule === null ? constant : { ...constant, tag: "ibac.label_of(source.*)" };
  }
  if ("marking" in source)
    return { marking: `${pg.escapeLiteral(source.marking)}::text`, place: "--marking" };
  if ("column" in source) {
    const column = await requireColumn(client, name, source.column);
    const marking = orElse(`${pg.escapeIdentifier(column)}::text`);
    return { marking, markingColumn: column, place: `${name}, column ${quote(column)}` };
  }
  const rule = (type: string, body: string): string =>
    `CREATE OR REPLACE FUNCTION ibac.label_of(${name}) RETURNS ${type} LANGUAGE sql STABLE\nRETURN ${body}`;
  if ("parent" in source) {
    const link = await linkToParent(client, name, source.parent);
    const place = `${name}, the rows that have no parent`;
    return { ...constant, place, link, tag: link.tagOf("source"), rule: rule("bigint", link.tagOf("($1)")) };
  }
  const { expression, columns } = await readExpression(client, name, source.sql);
  const marking = orElse(expression);
  const parts = columns.map((column) => `($1).${pg.escapeIdentifier(column)}`).join(", ");
  const body = `(SELECT ${marking} FROM (SELECT ${parts}) source)`;
  return { marking, place: `${name}, --marking-sql`, rule: rule("text", body) };
}

/** The column of exactly that name, or else of that name in any case. */
async function requireColumn(client: ClientBase, table: string, given: string): Promise<string> {
  const { rows } = await client.query<{ name: string; generated: boolean }>(
    `SELECT attname AS name, attgenerated <> '' AS generated FROM pg_attribute
     WHERE attrelid = $1::regclass AND attnum > 0 AND NOT attisdropped AND attname <> 'sec_tag' ORDER BY attnum`,
    [table],
  );
  const alike = rows.filter(
    ({ name }) => name.toLowerCase() === given.toLowerCase() || pg.escapeIdentifier(name) === given,
  );
  const column = rows.find(({ name }) => name === given) ?? (alike.length === 1 ? alike[0] : undefined);
  if (column === undefined) {
    const names = rows.map(({ name }) => name);
    throw new IbacError("unknown-column", `${table} has no column ${quote(given)}`, {
      place: "--marking-column",
      hint: `${didYouMean(given, names)}Its columns are: ${names.join(", ")}.`,
    });
  }
  if (column.generated) throw generatedColumn(column.name, "--marking-column");
  return column.name;
}

/**
 * Has PostgreSQL read the expression as a check constraint, which admits one row's columns and no subquery.
 * It gives the expression back with every name qualified.
 */
async function readExpression(
  client: ClientBase,
  table: string,
  sql: string,
): Promise<{ expression: string; columns: string[] }> {
  const copy = `pg_temp.${table.replace(/^("([^"]|"")*"|[^".]+)\./, "")}`;
  await client.query(`SAVEPOINT expression; CREATE TABLE ${copy} (LIKE ${table} INCLUDING GENERATED);
    ALTER TABLE ${copy} DROP IF EXISTS sec_tag; SET LOCAL search_path TO DEFAULT`);
  const check = { text: `ALTER TABLE ${copy} ADD CHECK ((${sql}\n)::text IS NULL)`, queryMode: "extended" };
  await client.query(check).catch((cause: Error) => {
    if (!/^(42|22|0A)/.test(codeOf(cause) ?? "")) throw cause;
    throw badExpression(cause.message.replace("check constraint", "a marking's expression"), cause);
  });
  await client.query("SET LOCAL search_path = pg_catalog, pg_temp");
  const { rows } = await client.query<{
    text: string;
    columns: string[];
    generated: string | null;
    whole: boolean;
  }>(
    `SELECT pg_get_expr(conbin, conrelid) AS text, 0 >= ANY (conkey) AS whole,
            ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = conrelid AND attnum = ANY (conkey)) AS columns,
            (SELECT min(attname::text) FROM pg_attribute
             WHERE attrelid = conrelid AND attnum = ANY (conkey) AND attgenerated <> '') AS generated
     FROM pg_constraint WHERE conrelid = $1::regclass AND contype = 'c'`,
    [copy],
  );
  await client.query("ROLLBACK TO expression");
  const [read] = rows;
  const expression = /^\((.*) IS NULL\)$/s.exec(read?.text ?? "")?.[1];
  if (read === undefined || expression === undefined || rows.length > 1 || read.whole) {
    throw badExpression("this is not one expression over named columns");
  }
  if (read.generated !== null) throw generatedColumn(read.generated, "--marking-sql");
  return { expression, columns: read.columns };
}

function badExpression(message: string, cause?: Error): IbacError {
  return new IbacError("bad-expression", message, {
    place: "--marking-sql",
    hint: "Write SQL over the row's own columns, such as level || ', ' || team. To follow another table, use --parent.",
    cause,
  });
}

function generatedColumn(column: string, place: string): IbacError {
  return new IbacError("generated-column", `${quote(column)} is generated after a row has been labelled`, {
    place,
    hint: "Give its expression to --marking-sql instead.",
  });
}
