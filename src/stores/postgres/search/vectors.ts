import type { ClientBase, Pool } from "pg";
import { embedderFor, embedWhatItTakes } from "../../../embedders/embedder.ts";
import { IbacError, quote } from "../../../errors.ts";
import { asMaintenance } from "../policy/row-counts.ts";
import { administer } from "../transaction.ts";
import type { Built } from "./build.ts";
import { type StoredIndex, storedIndex } from "./definition.ts";

/** The most that pgvector's HNSW index takes. */
const MOST_DIMENSIONS = 2000;

export interface EmbedOptions {
  readonly batch?: number | undefined;
  readonly progress?: ((done: number, total: number) => void) | undefined;
}

export interface Vectors {
  /** Passages that got a vector in this run. */
  readonly embedded: number;
  /** Passages above the embedder's grant, which have none. */
  readonly withheld: number;
  readonly notes: readonly string[];
}

interface Passage {
  readonly key: string;
  readonly place: number;
  readonly text: string;
  /** Whether its row still has its tag. It may not, if the triggers were off. */
  readonly current: boolean;
}

/** Embeds the passages that have no vector, and indexes the vectors. Each batch commits, so a rerun goes on from there. */
export async function completeVectors(
  pool: Pool,
  built: Built,
  { batch = 32, progress }: EmbedOptions = {},
): Promise<Vectors> {
  const step = <T>(work: (client: ClientBase, index: StoredIndex) => Promise<T>): Promise<T> =>
    administer(pool, async (client) => {
      await client.query("SET LOCAL ROLE ibac_admin");
      const index = await storedIndex(client, built.table);
      if (index?.id === built.id) return work(client, index);
      throw new IbacError("index-changed", `the index of ${built.table} was replaced meanwhile`, {
        hint: "Run `ibac index` again.",
      });
    });
  const { embedder } = await step(async (_, index) => index);
  if (embedder === null) return { embedded: 0, withheld: 0, notes: await step(indexVectors) };
  const missing = async (sendable: boolean): Promise<number> => {
    const sql = `SELECT count(*) FROM ibac_private.passages_${built.id}
                 WHERE embedding IS NULL AND (sec_tag = ANY ((SELECT ibac_private.embeddable($1))::bigint[])) = $2`;
    const { rows } = await step((client) =>
      client.query<{ count: string }>(sql, [embedder.process, sendable]),
    );
    return Number(rows[0]?.count);
  };

  const [embed, total] = [embedderFor(embedder), await missing(true)];
  const refused = new Set<string>();
  let embedded = 0;
  for (let after: Passage | undefined; ; ) {
    const found: Passage[] = await step((client) => nextBatch(client, built, embedder.process, after, batch));
    if (found.length === 0) break;
    after = found.at(-1);
    const sent = found.filter((passage) => passage.current);
    const vectors =
      sent.length === 0
        ? []
        : await embedWhatItTakes(
            embed,
            sent.map(({ text }) => text),
          );
    const done = sent.flatMap((passage, place) => {
      const vector = vectors[place];
      if (vector === undefined) refused.add(passage.key);
      return vector === undefined ? [] : { ...passage, vector };
    });
    if (done.length > 0) embedded += await step((client) => storeVectors(client, built.id, done));
    progress?.(embedded, total);
  }
  const notes = await step(indexVectors);
  if (refused.size > 0) {
    const keys = [...refused].slice(0, 10).map(quote).join(", ");
    notes.push(
      `the embedder refused text in ${refused.size} of the rows, perhaps as too long; only a text search finds it: ${keys}`,
    );
  }
  return { embedded, withheld: await missing(false), notes };
}

/** The grant is read anew for each batch, so that lowering it counts at once. */
async function nextBatch(
  client: ClientBase,
  { id, table }: Built,
  process: string,
  after: Passage | undefined,
  size: number,
): Promise<Passage[]> {
  const { rows } = await client.query<{ allowed: string; parts: string; readable: string }>(
    "SELECT ibac_private.embeddable($1)::text AS allowed, * FROM ibac_private.row_check($2)",
    [process, table],
  );
  const { allowed, parts, readable } = rows[0] ?? {};
  const batch = await asMaintenance(client, () =>
    client.query<Passage>(
      `SELECT key, place, text, ${readable} AS current FROM (
         SELECT p.*, ${parts} FROM ibac_private.passages_${id} p
         WHERE embedding IS NULL AND (key, place) > ($2, $3) AND sec_tag + 0 = ANY ($1::bigint[]) ORDER BY key, place LIMIT $4
       ) p ORDER BY key, place`,
      [allowed, after?.key ?? "", after?.place ?? 0, size],
    ),
  );
  return batch.rows;
}

async function storeVectors(
  client: ClientBase,
  id: number,
  rows: readonly (Passage & { readonly vector: readonly number[] })[],
): Promise<number> {
  const size = rows[0]?.vector.length;
  const agreed = await client.query(
    "UPDATE ibac_private.search_indexes SET dimensions = $2 WHERE id = $1 AND coalesce(dimensions, $2) = $2",
    [id, size],
  );
  if (agreed.rowCount === 0) {
    throw new IbacError(
      "bad-embeddings",
      `the embedder now returns ${size} numbers, unlike the stored vectors`,
      {
        kind: "system",
        hint: "If its model has changed, drop the index with --drop and make it again.",
      },
    );
  }
  // Only where the text is still the one that was sent. A passage that is being written waits for the next run.
  const { rowCount } = await client.query(
    `UPDATE ibac_private.passages_${id} p SET embedding = ibac_private.unit(sent.vector)
     FROM (SELECT found.ctid AS passage, vector FROM jsonb_to_recordset($1) AS each (key text, place integer, text text, vector real[])
           JOIN ibac_private.passages_${id} found USING (key, place, text) FOR UPDATE OF found SKIP LOCKED) sent
     WHERE p.ctid = sent.passage`,
    [JSON.stringify(rows)],
  );
  return rowCount ?? 0;
}

/** The vectors stay plain arrays, so that the data does not depend on the extension. Gives notes. */
async function indexVectors(client: ClientBase, { id, dimensions }: StoredIndex): Promise<string[]> {
  if (dimensions === null) return [];
  await client.query("SET LOCAL ROLE NONE; SET LOCAL search_path TO DEFAULT; SAVEPOINT extension");
  // It may be absent, or need a superuser.
  await client
    .query("CREATE EXTENSION IF NOT EXISTS vector")
    .catch(() => client.query("ROLLBACK TO extension"));
  await client.query("SET LOCAL search_path = pg_catalog, pg_temp; SET LOCAL ROLE ibac_admin");
  const { rows } = await client.query<{ schema: string | null; indexed: boolean }>(
    "SELECT ibac_private.pgvector()::text AS schema, to_regclass($1) IS NOT NULL AS indexed",
    [`ibac_private.passages_${id}_hnsw`],
  );
  const { schema, indexed } = rows[0] ?? {};
  if (!schema)
    return ["pgvector 0.8 or later is not installed, so a vector search compares every visible vector"];
  if (dimensions > MOST_DIMENSIONS) {
    return [
      `HNSW takes at most ${MOST_DIMENSIONS} dimensions, so a vector search compares every visible vector`,
    ];
  }
  if (indexed) return [];
  await client.query(`
    SET LOCAL maintenance_work_mem = '256MB';
    CREATE INDEX passages_${id}_hnsw ON ibac_private.passages_${id}
    USING hnsw ((embedding::${schema}.vector(${dimensions})) ${schema}.vector_ip_ops);
    ANALYZE ibac_private.passages_${id}`);
  return [];
}
