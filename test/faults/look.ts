// What a store holds, and what each kind of reader gets from it.
import { expect } from "vitest";
import { withAudit } from "../../src/stores/postgres/audit/read.ts";
import { verifyAudit } from "../../src/stores/postgres/audit/verify.ts";
import { StoreDatabase, sessionOptions } from "../../src/stores/postgres/database.ts";

const PUBLIC = "(SELECT oid FROM pg_class WHERE relnamespace = 'public'::regnamespace)";

const DEFINITIONS = `
  SELECT concat_ws(' ', relname, relrowsecurity, relforcerowsecurity, relacl) FROM pg_class WHERE oid IN ${PUBLIC}
  UNION ALL SELECT concat_ws(' ', attrelid::regclass, attname, attnotnull, atthasdef) FROM pg_attribute WHERE attrelid IN ${PUBLIC} AND attnum > 0
  UNION ALL SELECT concat_ws(' ', indexrelid::regclass, indisvalid) FROM pg_index JOIN pg_class c ON c.oid = indexrelid
    WHERE relnamespace::regnamespace::text IN ('public', 'ibac_private')
  UNION ALL SELECT concat_ws(' ', conrelid::regclass, pg_get_constraintdef(oid)) FROM pg_constraint WHERE conrelid IN ${PUBLIC}
  UNION ALL SELECT concat_ws(' ', tgrelid::regclass, tgname, tgenabled) FROM pg_trigger WHERE tgrelid IN ${PUBLIC} AND NOT tgisinternal
  UNION ALL SELECT concat_ws(' ', polrelid::regclass, polname) FROM pg_policy
  UNION ALL SELECT count(*) || ' functions' FROM pg_proc WHERE pronamespace::regnamespace::text LIKE 'ibac%'`;

const TABLES = `SELECT oid::regclass::text FROM pg_class WHERE relkind IN ('r', 'p') AND (oid IN ${PUBLIC}
  OR relnamespace::regnamespace::text = 'ibac_private' AND relname ~ '^(store|labels|names|grants|passages_.*)$') ORDER BY 1`;

const textsOf = (table) => `SELECT concat_ws(' ', '${table}', id, body) FROM ${table}`;
const column = async (client, sql) => (await client.query(sql)).rows.map((row) => Object.values(row)[0]);

/** An index's number comes from a sequence, which a rollback does not put back. */
const unnumbered = (line) => line.replace(/passages_\d+/, "passages");

/** Refusals that are right for a table or an index that is not there yet. */
function nothingIfRefused(error) {
  if (["42501", "no-index", "no-vectors"].includes(error.code)) return [];
  throw error;
}

async function seenBy(read, tables) {
  const searches = ["'report', 1000", "'', 1000, mode => 'vector', vector => '{1,0,0,0.1}', exact => true"];
  const queries = [
    ...tables.map(textsOf),
    ...searches
      .filter(() => tables.includes("docs"))
      .map(
        (rest, mode) => `SELECT concat_ws(' ', 'hit', ${mode}, key, text) FROM ibac.search('docs', ${rest})`,
      ),
  ];
  const seen = [];
  for (const sql of queries) seen.push(...(await read(sql).catch(nothingIfRefused)));
  return seen.sort();
}

async function withoutTicket(pool, sql) {
  await pool.query("SET ROLE ibac_app");
  const client = await pool.connect();
  return column(client, sql).finally(() => client.query("RESET ROLE").finally(() => client.release()));
}

/** `pool` is the superuser's, and has one connection. */
export async function look(pool) {
  const tables = await column(pool, TABLES);
  const stored = await column(pool, DEFINITIONS);
  for (const table of tables)
    stored.push(...(await column(pool, `SELECT '${table} ' || t::text FROM ${table} t`)));
  const state = { stored: stored.map(unnumbered).sort(), texts: [], seen: { low: [], mid: [], nobody: [] } };
  if (tables.length === 0) return state;

  const own = tables.filter((name) => !name.includes("."));
  for (const table of own) state.texts.push(...(await column(pool, `${textsOf(table)} ORDER BY 1`)));
  const db = new StoreDatabase({ pool }, await sessionOptions({ pool }));
  for (const user of ["low", "mid"]) {
    state.seen[user] = await seenBy((sql) => db.as({ user }, (tx) => column(tx, sql)), own);
  }
  state.seen.nobody = await seenBy((sql) => withoutTicket(pool, sql), own);
  expect((await withAudit(pool, verifyAudit)).findings).toEqual([]);
  const loads = "SELECT count(*)::int FROM ibac_private.audit WHERE entry ->> 'event' = 'load'";
  return { ...state, loads: (await column(pool, loads))[0] };
}
