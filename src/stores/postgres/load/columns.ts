// The types of a table's columns: chosen by the first values, and widened for later ones.
import pg, { type ClientBase } from "pg";
import { codeOf, IbacError, quote } from "../../../errors.ts";
import { type ColumnType, widen } from "../../../ingest/column-types.ts";
import { placeOf } from "../../../ingest/limits.ts";
import type { Column } from "../../../ingest/types.ts";
import { alterColumns } from "../columns/upkeep.ts";
import { cannotWiden } from "./failures.ts";
import { asRole } from "./roles.ts";

const INFERRED: readonly ColumnType[] = ["boolean", "integer", "bigint", "numeric", "date", "jsonb", "text"];

/** The types that hold a value, and not its spelling. */
const TYPED = /^(boolean|date|smallint|integer|bigint|numeric(\(.*\))?|real|double precision)$/;

/** The comment that tells a column which is text for want of values from one that someone made text. */
const UNTYPED = "ibac load chooses the type when the first values come";

export interface TargetColumn {
  readonly name: string;
  /** As SQL. */
  readonly type: string;
  /** The file's column that fills it, or the row's marking. */
  readonly source: number | "marking";
  /** Turns the file's spelling of a value into PostgreSQL's. */
  readonly respell?: ((cell: string) => string) | undefined;
  /** A key that this load turns from numbers into text. */
  readonly wasNumber?: boolean;
}

export interface WantedColumn extends Omit<TargetColumn, "type"> {
  /** Undefined if the file has no value for it. */
  readonly type: ColumnType | undefined;
  readonly inKey: boolean;
  readonly doubt?: Column["doubt"];
}

export function keepsSpelling(type: string): boolean {
  return !TYPED.test(type);
}

export function isInferred(type: string): type is ColumnType {
  return INFERRED.some((inferred) => inferred === type);
}

export async function markUntyped(
  client: ClientBase,
  table: string,
  added: readonly WantedColumn[],
): Promise<void> {
  for (const { name, type } of added) {
    if (type === undefined)
      await client.query(`COMMENT ON COLUMN ${table}.${pg.escapeIdentifier(name)} IS '${UNTYPED}'`);
  }
}

/** Adds and changes columns until the table holds the values of the file at `path` unchanged. Run as its owner. */
export async function fitColumns(
  client: ClientBase,
  { table, types }: { readonly table: string; readonly types: ReadonlyMap<string, string> },
  wanted: readonly WantedColumn[],
  path: string,
): Promise<{ columns: TargetColumn[]; notes: string[] }> {
  const untyped = await untypedColumns(client, table);
  const columns: TargetColumn[] = [];
  const notes: string[] = [];
  const changes: string[] = [];
  const widened: string[] = [];
  for (const column of wanted) {
    const name = pg.escapeIdentifier(column.name);
    const has = types.get(column.name);
    let type = has ?? column.type ?? "text";
    if (has === undefined) {
      changes.push(`ADD ${name} ${type}`);
      notes.push(`added the column ${quote(column.name)}`);
    } else if (column.type !== undefined && untyped.includes(column.name)) {
      if (await giveFirstType(client, table, name, column.type)) type = column.type;
    } else if (column.type !== undefined && isInferred(has)) {
      const mayMergeKeys =
        column.inKey && has === "numeric" && (await anyRow(client, table, `scale(${name}) > 0`));
      type = mayMergeKeys ? "text" : widen(has, column.type);
      if (type !== has) {
        changes.push(`ALTER ${name} TYPE ${type} USING ${name}::${type}`);
        widened.push(`the column ${quote(column.name)} from ${has} to ${type}`);
      }
    }
    const typed = has !== undefined && !keepsSpelling(has);
    if (typed) requireSameSpelling(column, has, type, path);
    if (column.respell && column.type !== "text" && keepsSpelling(type))
      notes.push(`${quote(column.name)} is ${type} in the table, so its values stay as written`);
    const wasNumber = column.inKey && typed && type === "text";
    columns.push({ name: column.name, type, source: column.source, respell: column.respell, wasNumber });
  }
  if (changes.length > 0) {
    const alter = () => client.query(`ALTER TABLE ${table} ${changes.join(", ")}`);
    await alterColumns(client, table, widened.length > 0, alter).catch((cause: unknown) => {
      throw widened.length > 0 && isInUse(cause) ? cannotWiden(widened, path, cause) : cause;
    });
  }
  await markUntyped(
    client,
    table,
    wanted.filter(({ name }) => !types.has(name)),
  );
  return {
    columns,
    notes: [...widened.map((what) => `widened ${what}, to hold the new values unchanged`), ...notes],
  };
}

/** Stored values would turn into text in one spelling, and the file's arrive in another. */
function requireSameSpelling(
  { name, doubt, inKey, respell }: WantedColumn,
  has: string,
  type: string,
  path: string,
): void {
  if (doubt !== undefined) {
    throw new IbacError("ambiguous-value", `the table's column is ${has}, and ${doubt.problem}`, {
      place: placeOf(path, doubt.line, name),
      hint: `Say how to read it: ${doubt.flags}.`,
    });
  }
  if (!inKey || type !== "text" || !(respell || has === "date" || has === "boolean")) return;
  throw keyWouldChange(name, has, path);
}

export function keyWouldChange(name: string, has: string, place: string): IbacError {
  const message = `the key ${quote(name)} is ${has} in the table, but would have to become text`;
  return new IbacError("key-would-change", message, {
    place,
    hint: "Its stored rows might not be found again. Write every key as the table prints it, or alter the column to text.",
  });
}

async function untypedColumns(client: ClientBase, table: string): Promise<string[]> {
  const { rows } = await client.query<{ name: string }>(
    `SELECT attname AS name FROM pg_attribute
     WHERE attrelid = $1::regclass AND atttypid = 'text'::regtype AND col_description(attrelid, attnum) = $2`,
    [table, UNTYPED],
  );
  return rows.map(({ name }) => name);
}

/** Text holds anything, so a column that has gained a value, or that something relies on, stays text. */
async function giveFirstType(
  client: ClientBase,
  table: string,
  name: string,
  type: ColumnType,
): Promise<boolean> {
  await client.query(`COMMENT ON COLUMN ${table}.${name} IS NULL`);
  if (type === "text") return false;
  await client.query(`LOCK TABLE ${table}`);
  if (await anyRow(client, table, `${name} <> ''`)) return false;
  await client.query("SAVEPOINT retype");
  try {
    await client.query(`ALTER TABLE ${table} ALTER ${name} TYPE ${type} USING NULL; RELEASE retype`);
    return true;
  } catch (error) {
    if (!isInUse(error)) throw error;
    await client.query("ROLLBACK TO retype; RELEASE retype");
    return false;
  }
}

/** Whether a view, a constraint, an index or a default stopped a change of type. */
function isInUse(error: unknown): error is Error {
  return /^(0A000|2BP01|42804|42883|42P16|2[23]\w{3})$/.test(codeOf(error) ?? "");
}

async function anyRow(client: ClientBase, table: string, condition: string): Promise<boolean> {
  const { rows } = await asRole(client, "ibac_maintenance", () =>
    client.query(`SELECT FROM ${table} WHERE ${condition} LIMIT 1`),
  );
  return rows.length > 0;
}
