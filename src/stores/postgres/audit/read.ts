import type { ClientBase, Pool } from "pg";
import { requireCurrentSchema } from "../schema.ts";
import { administer } from "../transaction.ts";

export interface AuditFilter {
  readonly user?: string | undefined;
  /** Its guests, and what was sent to it or came from it. */
  readonly partner?: string | undefined;
  readonly event?: string | undefined;
  readonly since?: Date | undefined;
  /** Exclusive. */
  readonly until?: Date | undefined;
  /** Only the chained entries up to this `seq`. */
  readonly upTo?: number | undefined;
  /** Only this many of the newest. */
  readonly last?: number | undefined;
}

export interface StoredEntry {
  /** Null, as is the hash, while the entry waits to be chained. */
  readonly seq: string | null;
  readonly hash: string | null;
  /** The exact text that was hashed. */
  readonly line: string;
}

/** Chains the entries that are waiting, and then lends an administrator's transaction. */
export async function withAudit<T>(pool: Pool, work: (client: ClientBase) => Promise<T>): Promise<T> {
  await administer(pool, async (client) => {
    await requireCurrentSchema(client);
    await client.query(`SET LOCAL ROLE ibac_admin;
      SELECT ibac_private.chain_audit() WHERE current_setting('transaction_read_only') = 'off'`);
  });
  return administer(pool, async (client) => {
    await client.query("SET LOCAL ROLE ibac_admin");
    return work(client);
  });
}

/** Oldest first, from one snapshot, in bounded memory. */
export async function* auditEntries(
  client: ClientBase,
  filter: AuditFilter = {},
): AsyncGenerator<StoredEntry> {
  const { user, partner, event, since, until, upTo, last } = filter;
  const matching = `
    SELECT * FROM (SELECT seq, 0 AS id, hash, entry FROM ibac_private.audit
                   UNION ALL SELECT NULL, id, NULL, entry FROM ibac_private.audit_inbox) entries
    WHERE ($1::text IS NULL OR entry ->> 'user' = $1) AND ($2::text IS NULL OR regexp_replace(entry ->> 'event', '^(briefing|login)-.*', '\\1') = $2)
      AND ($3::text IS NULL OR entry ->> 'time' >= $3 COLLATE "C") AND ($4::text IS NULL OR entry ->> 'time' < $4 COLLATE "C")
      AND ($5::text IS NULL OR $5 IN (entry #>> '{details,partner}', entry #>> '{details,guest,partner}')) AND ($6::bigint IS NULL OR seq <= $6)`;
  const newest = last === undefined ? "" : `ORDER BY seq DESC, id DESC LIMIT ${Math.trunc(last)}`;
  await client.query(
    `DECLARE entries NO SCROLL CURSOR FOR
     SELECT seq, hash, entry::text AS line FROM (${matching} ${newest}) chosen ORDER BY seq, id`,
    [user, event, since?.toISOString(), until?.toISOString(), partner, upTo],
  );
  for (;;) {
    const { rows } = await client.query<StoredEntry>("FETCH 1000 FROM entries");
    if (rows.length === 0) break;
    yield* rows;
  }
  await client.query("CLOSE entries");
}
