// SQL cannot check an Ed25519 signature, so the issuer does, against the keys in the store's own policy.
import type { Pool } from "pg";
import { codeOf, IbacError } from "../../../errors.ts";
import type { CompiledPolicy } from "../../../policy/policy.ts";
import type { Guest } from "../../../tokens/federation/assertion.ts";
import { denialOf, isDenial, recordKept } from "../audit/record.ts";
import type { SubjectTransaction } from "../session/session.ts";
import { ownError, withClient } from "../transaction.ts";

/** A guest's ticket, with its names for the log, which must outlast the ticket. */
export interface Admitted {
  readonly ticket: string;
  readonly guest: { readonly partner: string; readonly user: string };
}

export async function verifiedGuest(
  { assertion, ...rest }: { readonly assertion: string },
  policy: CompiledPolicy,
): Promise<Guest> {
  if (Object.keys(rest).length > 0) {
    const hint = "An assertion already fixes who the guest is, and what they hold. Pass it alone.";
    throw new IbacError("bad-subject", "the subject has both an assertion and other keys", { hint });
  }
  // Loaded late: most programs have no guests, and start sooner without it.
  const { readAssertion } = await import("../../../tokens/federation/assertion.ts");
  return readAssertion(assertion, policy);
}

export function namesOfGuest({ partner, user }: Guest): Admitted["guest"] {
  return { partner: partner.name, user };
}

/** The ticket ends with the assertion, or sooner. */
export async function guestTicket(issuer: Pool, guest: Guest, ttlSeconds = Infinity): Promise<string> {
  const seconds = Math.min(ttlSeconds, Math.max(0.001, (guest.expires.getTime() - Date.now()) / 1000));
  try {
    const { rows } = await withClient(issuer, (client) =>
      client.query<{ ticket: string }>(
        "SELECT ibac.issue_guest($1, $2, $3, $4, pg_catalog.make_interval(secs => $5)) AS ticket",
        [guest.partner.name, guest.key, guest.user, guest.labels, seconds],
      ),
    );
    return rows[0]?.ticket ?? "";
  } catch (cause) {
    const error = ownError(cause);
    if (isDenial(error)) await recordKept(issuer, { guest: namesOfGuest(guest) }, [denialOf(error)]);
    throw error;
  }
}

/** The store makes a guest's transaction read-only. PostgreSQL's refusal of a write becomes a denial, and is logged. */
export function onlyReading<T>(
  work: (tx: SubjectTransaction) => T | Promise<T>,
): (tx: SubjectTransaction) => Promise<T> {
  return async (tx) => {
    try {
      return await work(tx);
    } catch (cause) {
      if (codeOf(cause) !== "25006") throw cause;
      const hint = "Send records with `ibac federation export`.";
      throw tx.refusal(
        new IbacError("guest-reads-only", "a guest only reads", { kind: "denied", hint, cause }),
      );
    }
  };
}
