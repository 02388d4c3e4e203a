// What a base table looks like, and whether labels can hold on it.
import { IbacError, quote } from "../../errors.ts";
import { didYouMean } from "../../markings/vocabulary.ts";
import type { MarkingOptions } from "../../policy/policy.ts";
import type { Column, Table } from "./columns.ts";
import type { Store } from "./connection.ts";
import { insertView, triggerNames } from "./objects.ts";
import type { Protected } from "./schema.ts";

export const ADDED_COLUMNS = ["sec_tag", "sec_set"];
export const ADDED_MARKING = "sec_marking";

export interface TableRequest extends MarkingOptions {
  readonly table: string;
  readonly markingColumn?: string | undefined;
  readonly marking?: string | undefined;
}

/** information_schema compares names without their case, unless it looks one table up. */
const THE_TABLE = "table_schema = ? AND table_name = ?";

export function columnsOf(store: Store, table: string): Promise<Column[]> {
  return store.query(
    `SELECT column_name AS name, data_type AS type, extra FROM information_schema.columns
     WHERE ${THE_TABLE} ORDER BY ordinal_position`,
    [store.database, table],
  );
}

export function hasColumn(columns: readonly Column[], wanted: string): boolean {
  return columns.some((column) => column.name.toLowerCase() === wanted.toLowerCase());
}

/** The tables that are protected already, and the requested one. Throws if labels would not hold on any. */
export async function inspectTables(
  store: Store,
  known: readonly Protected[],
  request?: TableRequest,
): Promise<Table[]> {
  const all = [...known];
  if (request !== undefined) {
    const { table, markingColumn = ADDED_MARKING, marking = null } = request;
    const same = known.find((each) => each.name === table);
    const syntax = request.syntax ?? same?.syntax ?? "native";
    if (same === undefined)
      all.push({ name: table, markingColumn, fixedMarking: marking, syntax, labelled: 0 });
    else if (
      same.markingColumn !== markingColumn ||
      same.fixedMarking !== marking ||
      same.syntax !== syntax
    ) {
      throw unfit(
        table,
        "is already labelled another way",
        "To start again, run `ibac mariadb remove` on it.",
      );
    }
  }
  const tables: Table[] = [];
  for (const table of all) {
    const columns = await columnsOf(store, table.name);
    if (columns.length === 0) {
      const hint = known.includes(table)
        ? "If it was renamed, rename it back. If it is gone for good, run `ibac mariadb remove` on it."
        : "Name a table of the database in the URL, in its exact case.";
      throw new IbacError("unknown-table", `there is no table ${quote(table.name)}`, { hint });
    }
    if (table.name.length > 57 || all.some((other) => insertView(other.name) === table.name)) {
      throw unfit(
        table.name,
        "has a name that is too long, or is that of another table's view",
        "Rename it.",
      );
    }
    checkColumns(table, columns, !known.includes(table));
    await checkSurroundings(store, table.name);
    // A table that was made again under the same name has lost its tags.
    tables.push({ ...table, columns, labelled: hasColumn(columns, "sec_tag") ? table.labelled : 0 });
  }
  return tables;
}

function checkColumns(table: Protected, columns: readonly Column[], isNew: boolean): void {
  const added = table.fixedMarking === null ? ADDED_COLUMNS : [...ADDED_COLUMNS, ADDED_MARKING];
  const taken = isNew ? added.find((column) => hasColumn(columns, column)) : undefined;
  if (taken !== undefined) {
    const or = taken === ADDED_MARKING ? `, or use --marking-column ${ADDED_MARKING}` : "";
    throw unfit(table.name, `already has a column ${taken}`, `Rename that column${or}.`);
  }
  const virtual = columns.find(({ extra }) => extra.includes("VIRTUAL"));
  if (virtual !== undefined) {
    const problem = `has the virtual column ${quote(virtual.name)}, whose warnings could quote hidden rows`;
    throw unfit(table.name, problem, "Make the column STORED.");
  }
  if (table.fixedMarking !== null) return;
  const marking = columns.find((column) => column.name === table.markingColumn);
  if (marking === undefined) {
    const guess = didYouMean(
      table.markingColumn,
      columns.map(({ name }) => name),
    );
    throw unfit(
      table.name,
      `has no column ${quote(table.markingColumn)}`,
      `${guess}Name its column of markings.`,
    );
  }
  if (!/char$|text$|^enum$/.test(marking.type) || marking.extra.includes("GENERATED")) {
    throw unfit(
      table.name,
      "has a marking column that is not plain text",
      "Copy the markings to a TEXT column.",
    );
  }
}

async function checkSurroundings(store: Store, table: string): Promise<void> {
  const place = [store.database, table];
  const [kind] = await store.query<{ type: string; engine: string | null }>(
    `SELECT table_type AS type, engine FROM information_schema.tables WHERE ${THE_TABLE}`,
    place,
  );
  if (kind?.type !== "BASE TABLE" || kind.engine !== "InnoDB") {
    const hint = "A refused statement must roll back whole. Use ENGINE=InnoDB, without system versioning.";
    throw unfit(table, "is not a plain InnoDB table", hint);
  }
  const [trigger] = await store.query<{ name: string }>(
    `SELECT trigger_name AS name FROM information_schema.triggers
     WHERE event_object_schema = ? AND event_object_table = ? AND trigger_name NOT IN (?)`,
    [...place, Object.values(triggerNames(table))],
  );
  if (trigger !== undefined) {
    const problem = `has the trigger ${quote(trigger.name)}, which could copy or relabel rows unchecked`;
    throw unfit(table, problem, "Drop the trigger.");
  }
  const [key] = await store.query<{ name: string }>(
    `SELECT constraint_name AS name FROM information_schema.referential_constraints
     WHERE ((constraint_schema = ? AND table_name = ?) OR (unique_constraint_schema = ? AND referenced_table_name = ?))
       AND NOT (update_rule IN ('RESTRICT', 'NO ACTION') AND delete_rule IN ('RESTRICT', 'NO ACTION'))`,
    [...place, ...place],
  );
  if (key !== undefined) {
    const problem = `is part of the foreign key ${quote(key.name)}, whose cascade would skip the write test`;
    throw unfit(table, problem, "Make the key ON DELETE RESTRICT ON UPDATE RESTRICT.");
  }
}

function unfit(table: string, problem: string, hint: string): IbacError {
  return new IbacError("unfit-table", `nothing was changed: the table ${quote(table)} ${problem}`, { hint });
}
