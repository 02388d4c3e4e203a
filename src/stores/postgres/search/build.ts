import type { ClientBase, Pool } from "pg";
import { IbacError } from "../../../errors.ts";
import { INDEX_LOCK, POLICY_LOCK } from "../advisory-locks.ts";
import { logAct } from "../audit/record.ts";
import { refuseIndexingLabelled } from "../columns/obstacles.ts";
import { qualifiedName } from "../load/target.ts";
import { asMaintenance, protectedTables } from "../policy/row-counts.ts";
import { requireCurrentSchema } from "../schema.ts";
import { administer } from "../transaction.ts";
import {
  type Definition,
  define,
  type IndexRequest,
  type StoredIndex,
  sameDefinition,
  storedIndex,
} from "./definition.ts";

const TRIGGERS = ['"!ibac_search"', "ibac_search_totals"] as const;

export interface Built {
  /** Qualified and quoted. */
  readonly table: string;
  readonly id: number;
  readonly passages: number;
  readonly notes: readonly string[];
}

/** Makes or replaces a table's index in one transaction. An index that is already as requested is left alone. */
export function buildIndex(pool: Pool, request: IndexRequest): Promise<Built> {
  return changingIndex(pool, request.table, async (client, table, current) => {
    const notes: string[] = [];
    const wanted = await define(client, table, request, current, notes);
    await refuseIndexingLabelled(client, table, [
      ...wanted.columns,
      ...wanted.key_columns,
      wanted.vector_column,
    ]);
    if (wanted.embedder) await client.query("SELECT ibac_private.embeddable($1)", [wanted.embedder.process]);
    const keep = current !== undefined && sameDefinition(current, wanted) && !request.rebuild;
    const id = keep ? current.id : await replace(client, table, wanted, current);
    const { rows } = await client.query<{ passages: string | null }>(
      "SELECT sum(passages) AS passages FROM ibac_private.search_totals WHERE index = $1",
      [id],
    );
    return { table, id, passages: Number(rows[0]?.passages), notes };
  });
}

/** False if the table had none. */
export function dropIndex(pool: Pool, name: string): Promise<boolean> {
  return changingIndex(pool, name, async (client, table, current) => {
    if (current === undefined) return false;
    for (const trigger of TRIGGERS) await client.query(`DROP TRIGGER IF EXISTS ${trigger} ON ${table}`);
    await logAct(client, "index", { table, dropped: true });
    return true;
  });
}

function changingIndex<T>(
  pool: Pool,
  name: string,
  work: (client: ClientBase, table: string, current: StoredIndex | undefined) => Promise<T>,
): Promise<T> {
  return administer(pool, async (client) => {
    await client.query(
      `SELECT pg_advisory_xact_lock_shared(${POLICY_LOCK}), pg_advisory_xact_lock(${INDEX_LOCK})`,
    );
    await requireCurrentSchema(client);
    const table = await qualifiedName(client, name);
    const known = (await protectedTables(client)).map((each) => each.name);
    if (!known.includes(table)) {
      await client.query("SELECT ibac.refuse_sharded(to_regclass($1))", [table]);
      throw new IbacError("unprotected-table", `there is no protected table ${table}`, {
        hint:
          known.length > 0
            ? `The protected tables are: ${known.slice(0, 50).join(", ")}.`
            : "Make one with `ibac load` or `ibac protect`.",
      });
    }
    const result = await work(client, table, await storedIndex(client, table));
    await client.query("SET LOCAL ROLE ibac_admin; SELECT ibac_private.drop_unused_indexes()");
    return result;
  });
}

async function replace(
  client: ClientBase,
  table: string,
  wanted: Definition,
  current: StoredIndex | undefined,
): Promise<number> {
  const [was, becomes] = [current?.embedder, wanted.embedder];
  const keepsVectors = was && becomes && was.url === becomes.url && was.model === becomes.model;
  const { rows } = await client.query<{ id: number }>(
    `INSERT INTO ibac_private.search_indexes (id, columns, key_columns, language, vector_column, embedder, dimensions)
     VALUES (nextval('ibac_private.search_index_ids'), $1, $2, $3, $4, $5, $6) RETURNING id`,
    [
      wanted.columns,
      wanted.key_columns,
      wanted.language,
      wanted.vector_column,
      wanted.embedder,
      keepsVectors ? current?.dimensions : null,
    ],
  );
  const id = Number(rows[0]?.id);
  // Its name puts it before other triggers, which may change the row again. It also locks out writers.
  await client.query(`
    CREATE OR REPLACE TRIGGER ${TRIGGERS[0]} AFTER INSERT OR UPDATE OR DELETE ON ${table}
    FOR EACH ROW EXECUTE FUNCTION ibac_private.index_row(${id});
    CREATE OR REPLACE TRIGGER ${TRIGGERS[1]} AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE ON ${table}
    EXECUTE FUNCTION ibac_private.index_statement(${id});
    ALTER TABLE ${table} ${TRIGGERS.map((trigger) => `ENABLE ALWAYS TRIGGER ${trigger}`).join(", ")}`);
  await fill(client, table, id);
  if (keepsVectors) {
    await client.query(`
      UPDATE ibac_private.passages_${id} fresh SET embedding = old.embedding FROM ibac_private.passages_${current?.id} old
      WHERE (old.key, old.text) = (fresh.key, fresh.text) AND old.embedding IS NOT NULL`);
  }
  if (wanted.embedder !== null || wanted.vector_column !== null) {
    await client.query(`CREATE INDEX ON ibac_private.passages_${id} (key, place) WHERE embedding IS NULL`);
  }
  await logAct(client, "index", { table, ...wanted });
  return id;
}

/** The table's own policies would hide rows from the maintenance role too. Nobody else sees them lifted: readers wait. */
async function fill(client: ClientBase, table: string, id: number): Promise<void> {
  const { rowCount: narrowed } = await client.query("SELECT FROM ibac_private.narrowing_policies($1)", [
    table,
  ]);
  if (narrowed) await client.query(`ALTER TABLE ${table} DISABLE ROW LEVEL SECURITY`);
  await asMaintenance(client, () => client.query("SELECT ibac_private.fill_index($1, $2)", [table, id]));
  if (narrowed) await client.query(`SET LOCAL ROLE NONE; ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY`);
}
