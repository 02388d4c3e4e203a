// What a new policy must not do to the rows that are already stored.
import pg, { type ClientBase } from "pg";
import { IbacError, quote } from "../../../errors.ts";
import { fold } from "../../../markings/vocabulary.ts";
import { lostLabels } from "../../../policy/lost-tags.ts";
import type { CompiledPolicy } from "../../../policy/policy.ts";
import { columnsCarrying } from "../columns/catalog.ts";
import { asMaintenance, type ProtectedTable, wholeTables } from "./row-counts.ts";

/** A removed label would close its rows for good, and one that crosses to or from integrity would open them. */
export async function refuseRemovingCarried(
  client: ClientBase,
  before: CompiledPolicy,
  after: CompiledPolicy,
): Promise<void> {
  const removed = lostLabels(before, after);
  if (removed.length === 0) return;
  const carried = await columnsCarrying(client, removed);
  await forEachStillTable(client, async (table) => {
    const { rows } = await client.query<{ prime: number; count: string }>(
      `SELECT prime, sum(count) AS count FROM (SELECT sec_tag AS id, count(*) FROM ${table.name} GROUP BY 1) used
       JOIN (SELECT DISTINCT id, unnest(primes) AS prime FROM ibac_private.tags) parts USING (id)
       WHERE prime = ANY ($1) GROUP BY prime ORDER BY prime`,
      [removed.map((label) => label.prime)],
    );
    for (const { prime, count } of rows) {
      carried.push(onRows(before.labels.withPrimes([BigInt(prime)])[0]?.name ?? "", count, table));
    }
  });
  if (carried.length === 0) return;
  const crossing = removed.some(({ prime }) => after.labels.knows(prime))
    ? ", or move it in or out of `integrity`"
    : "";
  throw new IbacError(
    "label-in-use",
    `cannot remove a label that rows still carry${crossing}: ${carried.join("; ")}`,
    {
      hint: "Put the label back (or under `renamed`), and relabel or delete those rows (or unlabel those columns) first. If ibac.lock has already retired it, then run `ibac apply --recover-lock`.",
    },
  );
}

/** Refuses if stored marking text would come to mean something other than its tag, or spells it out. Gives the rows rewritten. */
export async function keepMarkingsTrue(
  client: ClientBase,
  before: CompiledPolicy,
  after: CompiledPolicy,
  respell: boolean,
): Promise<number> {
  if (!meaningsMayChange(before, after)) return 0;
  const stale: string[] = [];
  let rewritten = 0;
  await forEachStillTable(client, async (table) => {
    if (table.markingColumn === null) return;
    const column = pg.escapeIdentifier(table.markingColumn);
    const { rows } = await client.query<{ text: string; count: string }>(
      `SELECT ${column}::text AS text, count(*) FROM ${table.name} WHERE ${column} IS NOT NULL GROUP BY 1 ORDER BY 2 DESC, 1`,
    );
    const options = { syntax: table.syntax ?? undefined };
    const spellings = new Map<string, string>();
    for (const { text, count } of rows) {
      const tag = before.tagIfAny(text, options);
      if (tag === undefined || String(tag) === String(after.tagIfAny(text, options))) continue;
      const spelling = after.spell(tag, options);
      if (spelling === text) continue;
      spellings.set(text, spelling);
      stale.push(onRows(text, count, table));
    }
    if (!respell || spellings.size === 0) return;
    await client.query("SET LOCAL ibac.loading = on");
    const { rowCount } = await client.query(
      `UPDATE ${table.name} stored SET ${column} = spelling.new
       FROM unnest($1::text[], $2::text[]) spelling (old, new) WHERE stored.${column} = spelling.old`,
      [[...spellings.keys()], [...spellings.values()]],
    );
    rewritten += rowCount ?? 0;
  });
  if (respell || stale.length === 0) return rewritten;
  const listed = [...stale.slice(0, 20), ...(stale.length > 20 ? [`and ${stale.length - 20} more`] : [])];
  throw new IbacError(
    "marking-in-use",
    `stored markings would no longer say what their tags mean: ${listed.join("; ")}`,
    {
      hint: "Keep the alias or ignored word as it was, or run `ibac apply --respell-markings` to spell those markings out in labels. Their tags stay the same.",
    },
  );
}

/** Spares the scan of every table for the usual changes: grants, new labels, renames and moves. */
function meaningsMayChange(before: CompiledPolicy, after: CompiledPolicy): boolean {
  const [old, next] = [new Set(before.names.names()), new Set(after.names.names())];
  const folded = new Set(Array.from(old, fold));
  const meaning = ({ names }: CompiledPolicy, name: string): string | undefined =>
    names.lookup(name)?.join(";");
  return (
    [...old].some((name) => !next.has(name) || meaning(before, name) !== meaning(after, name)) ||
    [...next].some((name) => !old.has(name) && (folded.has(fold(name)) || /[,;&/|()":=]/.test(name))) ||
    // Oracle's groups may be compartments while there are no projects, and the other way round.
    ["compartment", "project"].some((kind) => before.names.hasAny(kind) !== after.names.hasAny(kind)) ||
    before.labels.all.some(({ prime, kind }) => after.labels.withPrimes([prime])[0]?.kind !== kind)
  );
}

/** Waits for each table's writers, whose rows would otherwise escape the count. */
async function forEachStillTable(
  client: ClientBase,
  work: (table: ProtectedTable) => Promise<void>,
): Promise<void> {
  const tables = await wholeTables(client);
  await asMaintenance(client, async () => {
    for (const table of tables) {
      await client.query(`LOCK TABLE ${table.name} IN SHARE MODE`);
      await work(table);
    }
  });
}

function onRows(text: string, count: string, table: ProtectedTable): string {
  return `${quote(text)} is on ${count} ${count === "1" ? "row" : "rows"} of ${table.name}`;
}
