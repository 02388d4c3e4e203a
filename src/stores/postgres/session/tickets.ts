// Asking the issuer for tickets, and using them again.
import { randomUUID } from "node:crypto";
import type { Pool } from "pg";
import type { NamedSubject } from "../../../policy/named-subject.ts";
import { denialOf, isDenial, recordKept } from "../audit/record.ts";
import { issuerError, withClient } from "../transaction.ts";

/** Short, because making a ticket also brings the subject's list of tags up to date. */
const REUSE_MS = 30_000;
const MOST_TICKETS = 20_000;

/** A refusal is logged. */
export function issueTicket(issuer: Pool, subject: NamedSubject, ttlSeconds?: number): Promise<string> {
  const { user, via, at, twoFactor = false } = subject;
  return withClient(issuer, async (client) => {
    try {
      const { rows } = await client.query<{ ticket: string }>(
        "SELECT ibac.issue($1, $2, $3, pg_catalog.make_interval(secs => $4), $5) AS ticket",
        [user, via, at, ttlSeconds ?? 900, twoFactor],
      );
      return rows[0]?.ticket ?? "";
    } catch (cause) {
      throw issuerError(cause);
    }
  }).catch(async (error: unknown) => {
    if (isDenial(error)) await recordKept(issuer, subject, [denialOf(error)]);
    throw error;
  });
}

/** Subjects with equal keys can share a ticket. */
export async function ticketKey(
  issuer: Pool,
  { user, via, at, twoFactor = false }: NamedSubject,
): Promise<string> {
  // A ticket holds `at` as primes, and another policy may read the same words differently.
  return JSON.stringify([user, via, at, twoFactor, at === undefined || (await policyDigest(issuer))]);
}

/** An issuer that fails here fails again, with a better message, when it is asked for the ticket. */
async function policyDigest(issuer: Pool): Promise<string> {
  const reply = await issuer
    .query<{ digest: string }>("SELECT ibac.policy_digest() AS digest")
    .catch(() => undefined);
  return reply?.rows[0]?.digest ?? randomUUID();
}

/** A ticket names only the subject, so using one again delays no revocation. */
export class RecentTickets {
  readonly #tickets = new Map<string, { readonly ticket: string; readonly made: number }>();

  get(key: string): string | undefined {
    const known = this.#tickets.get(key);
    return known && Math.abs(Date.now() - known.made) < REUSE_MS ? known.ticket : undefined;
  }

  async renew(key: string, make: () => Promise<string>): Promise<string> {
    const made = Date.now();
    const ticket = await make();
    if (this.#tickets.size >= MOST_TICKETS) this.#tickets.clear();
    this.#tickets.set(key, { ticket, made });
    return ticket;
  }
}
