import { AsyncLocalStorage } from "node:async_hooks";
import { codeOf, IbacError } from "../../errors.ts";
import { checkedSubject, type NamedSubject } from "../../policy/named-subject.ts";
import type { CompiledPolicy } from "../../policy/policy.ts";
import type { Guest } from "../../tokens/federation/assertion.ts";
import type { UnsealEntry } from "../../tokens/sealed/unseal.ts";
import { isDenial, type Kept, recordKept, recordUse, type Use } from "./audit/record.ts";
import { type Admitted, guestTicket, namesOfGuest, onlyReading, verifiedGuest } from "./federation/guests.ts";
import { AppliedPolicy } from "./policy/applied-policy.ts";
import { requireCurrentSchema } from "./schema.ts";
import {
  runSession,
  type SessionOptions,
  type SubjectTransaction,
  type Transaction,
} from "./session/session.ts";
import { issueTicket, RecentTickets, ticketKey } from "./session/tickets.ts";
import type { Store } from "./store.ts";
import { withClient } from "./transaction.ts";

/** A partner's user, by the assertion that the partner signed. */
export interface GuestSubject {
  readonly assertion: string;
}

export type AnySubject = NamedSubject | GuestSubject | { readonly ticket: string };

export interface Database {
  /** Runs `work` in one transaction as the subject. It commits if `work` returns and rolls back if it throws. */
  as<T>(subject: AnySubject, work: (tx: Transaction) => T | Promise<T>): Promise<T>;
  /** A ticket for `ibac.enter` or `as`. It lasts 15 minutes unless told otherwise, and a guest's no longer than its assertion. */
  ticket(
    subject: NamedSubject | GuestSubject,
    options?: { readonly ttlSeconds?: number | undefined },
  ): Promise<string>;
  /** Keeps an entry for `unseal`, which takes this database as its `log`. Throws if it cannot. */
  logUnseal(entry: UnsealEntry): Promise<void>;
  /** Closes what `connect` opened. A pool that was passed in stays open. */
  close(): Promise<void>;
}

export async function sessionOptions(
  store: Store,
  timeoutMs: number = store.embedded ? 30_000 : 0,
): Promise<SessionOptions> {
  if (!(timeoutMs >= 0 && timeoutMs < 2 ** 31)) {
    throw new IbacError("bad-timeout", "the timeout is out of range", {
      hint: "Give 0 for none, or up to 24 days.",
    });
  }
  const { rows } = await withClient(store.pool, async (client) => {
    await requireCurrentSchema(client);
    return client.query<{ privileged: boolean }>("SELECT ibac.login_is_privileged() AS privileged");
  });
  return { sandboxed: rows[0]?.privileged !== false, timeoutMs, interrupt: store.embedded?.interrupt };
}

export class StoreDatabase implements Database {
  readonly #store: Store;
  readonly #session: SessionOptions;
  readonly #issuer: Store;
  readonly #follow: (() => Promise<void>) | undefined;
  readonly #inside = new AsyncLocalStorage<{ open: boolean }>();
  readonly #tickets = new RecentTickets();
  readonly #applied = new AppliedPolicy();
  #closing: Promise<unknown> | undefined;

  constructor(store: Store, session: SessionOptions, issuer: Store = store, follow?: () => Promise<void>) {
    this.#store = store;
    this.#session = session;
    this.#issuer = issuer;
    this.#follow = follow;
  }

  async as<T>(subject: AnySubject, work: (tx: SubjectTransaction) => T | Promise<T>): Promise<T> {
    if ("assertion" in subject) return this.as(await this.#admit(subject), work);
    if ("ticket" in subject && ["user", "via", "at", "twoFactor"].some((name) => name in subject)) {
      const hint = "A ticket already fixes the user, `via`, `at` and `twoFactor`. Pass it alone.";
      throw new IbacError("bad-subject", "the subject has both a ticket and names", { hint });
    }
    await this.#ready();
    const kept: Kept = [];
    let entered = false;
    const run = (ticket: string): Promise<T> =>
      runSession(this.#store.pool, ticket, this.#session, kept, (tx) => {
        entered = true;
        const whole = "guest" in subject ? onlyReading(work) : work;
        return this.#store.embedded ? this.#alone(whole, tx) : whole(tx);
      });
    try {
      if ("ticket" in subject) return await run(subject.ticket);
      const named = checkedSubject(subject);
      const key = await ticketKey(this.#issuer.pool, named);
      const recent = this.#tickets.get(key);
      try {
        if (recent !== undefined) return await run(recent);
      } catch (error) {
        // The store has a new key, as after a restore. That is no denial of the subject.
        if (entered || codeOf(error) !== "bad-ticket") throw error;
        kept.length = 0;
      }
      return await run(await this.#tickets.renew(key, () => this.ticket(named)));
    } finally {
      await recordKept(this.#issuer.pool, subject, kept);
    }
  }

  /** As `as`, for IBAC's own commands: the request is in the audit log before its result can be seen. */
  async audited<T>(
    subject: AnySubject,
    request: object,
    work: (tx: SubjectTransaction) => Promise<T>,
    countRows: (result: T) => number,
    hasWritten: (tx: SubjectTransaction) => boolean | Promise<boolean> = askIfWritten,
  ): Promise<T> {
    if ("assertion" in subject)
      return this.audited(await this.#admit(subject), request, work, countRows, hasWritten);
    let wrote = false;
    const result = await this.as(subject, async (tx) => {
      const value = await work(tx);
      wrote = await hasWritten(tx);
      return value;
    }).catch(async (error: unknown) => {
      // An error's text can quote a row, so it is a read too. A replica has refused before any was read.
      if (!isDenial(error) && codeOf(error) !== "replica")
        await recordUse(this.#issuer.pool, "error", subject, { ...request, code: codeOf(error) });
      throw error;
    });
    await recordUse(this.#issuer.pool, wrote ? "write" : "read", subject, {
      ...request,
      rows: countRows(result),
    });
    return result;
  }

  async ticket(
    subject: NamedSubject | GuestSubject,
    options: { readonly ttlSeconds?: number | undefined } = {},
  ): Promise<string> {
    if ("assertion" in subject)
      return guestTicket(this.#issuer.pool, await this.#guest(subject), options.ttlSeconds);
    const named = checkedSubject(subject);
    await this.#ready();
    return issueTicket(this.#issuer.pool, named, options.ttlSeconds);
  }

  /** The policy that the store enforces. */
  async policy(): Promise<CompiledPolicy> {
    await this.#ready();
    return this.#applied.read(this.#issuer.pool);
  }

  logUnseal({ event, subject, details }: UnsealEntry): Promise<void> {
    return this.record(event, subject, details);
  }

  /** Throws if the entry cannot be kept. */
  async record(event: Use, subject: object, details: object): Promise<void> {
    await this.#ready();
    await recordUse(this.#issuer.pool, event, subject, details);
  }

  async close(): Promise<void> {
    this.#closing ??= Promise.all([...new Set([this.#store, this.#issuer])].map((store) => store.close()));
    await this.#closing;
  }

  async #guest(subject: GuestSubject): Promise<Guest> {
    return verifiedGuest(subject, await this.policy());
  }

  async #admit(subject: GuestSubject): Promise<Admitted> {
    const guest = await this.#guest(subject);
    const key = `guest ${subject.assertion}`;
    const ticket =
      this.#tickets.get(key) ?? (await this.#tickets.renew(key, () => guestTicket(this.#issuer.pool, guest)));
    return { ticket, guest: namesOfGuest(guest) };
  }

  /** Notes that the embedded store's one connection is taken. */
  async #alone<T>(work: (tx: SubjectTransaction) => T | Promise<T>, tx: SubjectTransaction): Promise<T> {
    const state = { open: true };
    try {
      return await this.#inside.run(state, work, tx);
    } finally {
      state.open = false;
    }
  }

  async #ready(): Promise<void> {
    if (this.#inside.getStore()?.open) {
      const hint =
        "The embedded store has one connection, so this would wait for ever. Finish the first call.";
      throw new IbacError("nested-transaction", "the database was called from inside `db.as`", { hint });
    }
    await this.#follow?.();
  }
}

async function askIfWritten(tx: SubjectTransaction): Promise<boolean> {
  const { rowCount } = await tx.query("SELECT WHERE pg_catalog.pg_current_xact_id_if_assigned() IS NOT NULL");
  return rowCount > 0;
}
