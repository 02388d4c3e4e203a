import { subjectForCaller } from "../../../policy/caller.ts";
import type { NamedSubject } from "../../../policy/named-subject.ts";
import { ASSERTION, makeAssertion } from "../../../tokens/federation/assertion.ts";
import type { SigningKey } from "../../../tokens/federation/key.ts";
import { requireLifetime, requirePartner, type Signed } from "../../../tokens/federation/signed.ts";
import { denialOf, isDenial } from "../audit/record.ts";
import type { StoreDatabase } from "../database.ts";

export interface Addressed {
  readonly partner: string;
  readonly key: SigningKey;
  readonly ttlSeconds: number;
}

/** An assertion for one of our subjects, by the policy that the store enforces. It is logged before it is given. */
export async function vouch(db: StoreDatabase, subject: NamedSubject, request: Addressed): Promise<Signed> {
  requireLifetime(ASSERTION, request.ttlSeconds);
  const policy = await db.policy();
  try {
    const signing = { ...request, partner: requirePartner(policy.partners, request.partner) };
    const { labels, ...signed } = await makeAssertion(policy, subjectForCaller(policy, subject), signing);
    const { id, expires } = signed;
    await db.record("assertion", subject, { partner: request.partner, id, expires, labels });
    return signed;
  } catch (error) {
    if (isDenial(error))
      await db.record("denial", subject, { ...denialOf(error).details, action: "assertion" });
    throw error;
  }
}
