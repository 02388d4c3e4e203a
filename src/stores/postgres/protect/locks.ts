// Changing a table that is in use. Whoever waits for a strong lock holds up everyone behind it, so these wait only
// briefly, and try again. That also makes them, not the application, give way in a deadlock.
import { setTimeout as sleep } from "node:timers/promises";
import type { ClientBase, Pool } from "pg";
import { codeOf, IbacError } from "../../../errors.ts";
import { POLICY_LOCK } from "../advisory-locks.ts";
import { administer } from "../transaction.ts";

const GAVE_WAY = new Set(["55P03", "40P01"]);

export class LiveTable {
  readonly pool: Pool;
  readonly #name: string;
  readonly #patienceMs: number;

  constructor(pool: Pool, name: string, waitSeconds = 60) {
    this.pool = pool;
    this.#name = name;
    this.#patienceMs = waitSeconds * 1000;
  }

  /** One short transaction, in which the policy cannot change. */
  async briefly<T>(work: (client: ClientBase) => Promise<T>): Promise<T> {
    const deadline = performance.now() + this.#patienceMs;
    for (;;) {
      try {
        return await administer(this.pool, async (client) => {
          await client.query(`SELECT pg_advisory_xact_lock_shared(${POLICY_LOCK});
            SET LOCAL lock_timeout = 200; SET LOCAL statement_timeout = 0`);
          return work(client);
        });
      } catch (error) {
        if (!GAVE_WAY.has(codeOf(error) ?? "")) throw error;
        if (performance.now() >= deadline) throw await this.#busy(error);
        await sleep(300);
      }
    }
  }

  /** As `briefly`, for work that alters the table. */
  altering<T>(work: (client: ClientBase) => Promise<T>): Promise<T> {
    return this.briefly(async (client) => {
      await outwaitVacuum(client, this.#name);
      return work(client);
    });
  }

  async #busy(cause: unknown): Promise<IbacError> {
    const { rows } = await this.pool.query<{ pid: number }>(
      "SELECT DISTINCT pid FROM pg_catalog.pg_locks WHERE relation = $1::regclass AND granted ORDER BY 1 LIMIT 10",
      [this.#name],
    );
    return new IbacError("table-busy", `${this.#name} is held by other transactions`, {
      kind: "system",
      place: rows.length > 0 ? `server processes ${rows.map(({ pid }) => pid).join(", ")}` : undefined,
      hint: "Let them end, or allow longer with --wait. Running this again goes on from here.",
      cause,
    });
  }
}

/** Autovacuum yields only to someone who has waited a second. Waiting for this lock holds up no reader or writer. */
export async function outwaitVacuum(client: ClientBase, table: string): Promise<void> {
  await client.query(`SET LOCAL lock_timeout = '5s'; LOCK TABLE ${table} IN SHARE UPDATE EXCLUSIVE MODE;
    SET LOCAL lock_timeout = 200`);
}
