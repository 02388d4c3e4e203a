// A load may open a stored row to more readers only if the file itself says so, for all that the row holds.
import pg, { type ClientBase } from "pg";
import { IbacError, quote } from "../../../errors.ts";
import type { LabelledFile } from "../../../ingest/labelled-file.ts";
import { counted } from "../../../words.ts";
import { ASSUMED_COLUMN, isAbsent, LINE_COLUMN } from "./rows.ts";
import { type Key, STAGE, sameKey } from "./stage.ts";
import { findOverridden, logOverridden, OVERRIDDEN } from "./store-relabels.ts";
import { CHANGES, findChanges, logChanges, type Relabel, type Totals } from "./tag-changes.ts";
import { TAG_COLUMN, type Target } from "./target.ts";

const NAMED = 3;

export interface Relabels extends Totals {
  /** For the load's audit entry. */
  readonly relabels: readonly Relabel[];
  readonly notes: readonly string[];
}

export const NO_RELABELS: Relabels = { relabels: [], relabelled: 0, opened: 0, notes: [] };

interface OpenedRow {
  readonly line: string;
  readonly key: string;
  readonly from: string;
  readonly to: string;
  /** A column whose stored value the file does not replace. */
  readonly kept: string | null;
  readonly overridden: boolean;
  /** How many such rows there are. */
  readonly total: number;
}

/** Judges the staged rows' changes of tag. `downgrade` is a reason that allows them all. Run as the maintenance role. */
export async function reviewRelabels(
  client: ClientBase,
  target: Target,
  key: Key,
  file: LabelledFile,
  downgrade: string | undefined,
): Promise<Relabels> {
  const totals = await findChanges(client, target.table, key);
  if (totals === undefined) return NO_RELABELS;
  await findOverridden(client, target.table, key);
  const notes: string[] = [];
  if (totals.opened > 0) {
    const [refused] = downgrade === undefined ? await openedRows(client, target, key, "doubtful") : [];
    if (refused !== undefined) throw refusal(refused, file);
    const keys = (await openedRows(client, target, key, "all")).map((row) => row.key);
    const rest = totals.opened - keys.length;
    const more = rest > 0 ? ` and ${rest.toLocaleString("en")} more` : "";
    notes.push(`${counted(totals.opened, file.unit)} became more open: ${keys.join(", ")}${more}`);
  }
  await logOverridden(client, target.table, downgrade);
  return { ...totals, relabels: await logChanges(client, target.table), notes };
}

/** The first few rows that gain readers: all of them, or those that need a reason. */
async function openedRows(
  client: ClientBase,
  target: Target,
  key: Key,
  which: "all" | "doubtful",
): Promise<OpenedRow[]> {
  const { rows } = await client.query<OpenedRow>(
    `SELECT *, count(*) OVER ()::integer AS total FROM (
       SELECT staged.${LINE_COLUMN} AS line, pair."from", pair."to", staged.${ASSUMED_COLUMN} AS assumed,
              concat_ws(', ', ${key.map(({ name }) => `was.${pg.escapeIdentifier(name)}`).join(", ")}) AS key,
              ${await keptColumn(client, target)} AS kept, overridden.line IS NOT NULL AS overridden
       FROM ${STAGE} staged JOIN ${target.table} was ON ${sameKey(key)}
       JOIN ${CHANGES} pair
         ON pair.opens AND pair.was = was.${TAG_COLUMN} AND pair.becomes = staged.${TAG_COLUMN}
       LEFT JOIN ${OVERRIDDEN} overridden ON overridden.line = staged.${LINE_COLUMN}) opened
     WHERE $1 OR assumed OR overridden OR kept IS NOT NULL ORDER BY line LIMIT ${NAMED}`,
    [which === "all"],
  );
  return rows;
}

/** SQL for the first column in which the row `was` holds a value that the row `staged` does not replace. */
async function keptColumn(client: ClientBase, { table, columns }: Target): Promise<string> {
  const { rows } = await client.query<{ name: string }>(
    `SELECT attname AS name FROM pg_attribute
     WHERE attrelid = $1::regclass AND attnum > 0 AND NOT attisdropped AND attgenerated = '' AND attname <> $2 ORDER BY attnum`,
    [table, TAG_COLUMN],
  );
  const cases = rows.map(({ name }) => {
    const index = columns.findIndex((column) => column.name === name);
    const unsupplied = index < 0 ? "true" : isAbsent(index);
    return `WHEN ${unsupplied} AND was.${pg.escapeIdentifier(name)}::text <> '' THEN ${pg.escapeLiteral(name)}`;
  });
  return `CASE ${cases.join(" ")} END`;
}

function refusal(row: OpenedRow, { unit, path }: LabelledFile): IbacError {
  const { from, to } = row;
  const first = `${unit === "row" ? "the key " : ""}${quote(row.key)} would go from ${quote(from)} to ${quote(to)}`;
  const [why, fix] = objection(row);
  return new IbacError(
    "would-downgrade",
    `nothing was loaded: ${counted(row.total, unit)} would be opened to more readers\n${first}, but ${why}`,
    {
      place: unit === "row" ? `${path}:${row.line}` : row.key,
      hint: `${fix} If you mean to open ${row.total === 1 ? "it" : "them"}, say why with --downgrade REASON.`,
    },
  );
}

function objection({ overridden, kept, to }: OpenedRow): [why: string, fix: string] {
  if (overridden) return ["it was relabelled in the store", "Give it the store's marking in the file."];
  if (kept === null && to === "1") return ["its new marking is empty", "State its marking in the file."];
  if (kept === null)
    return ["its new marking comes only from the command line", "State its marking in the file."];
  return [
    `it keeps a value in ${quote(kept)} that the file does not supply`,
    "Keep its marking, or supply the whole row.",
  ];
}
