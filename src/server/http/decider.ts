// Decisions for callers, who must not learn from a refusal what they lack or which labels exist.
import { IbacError } from "../../errors.ts";
import { type Tag, tagOf } from "../../lattice/tag.ts";
import { subjectForCaller } from "../../policy/caller.ts";
import type { NamedSubject } from "../../policy/named-subject.ts";
import { guestClearance, guestReads } from "../../policy/partners.ts";
import type { CompiledPolicy } from "../../policy/policy.ts";
import type { PolicySubject } from "../../policy/subject.ts";
import type { GuestSubject } from "../../stores/postgres/database.ts";
import { type Guest, readAssertion } from "../../tokens/federation/assertion.ts";
import { Recent } from "../recent.ts";

export interface Question {
  readonly marking?: string | undefined;
  readonly tag?: string | undefined;
  readonly write?: boolean | undefined;
}

export interface Decision {
  readonly allowed: boolean;
  readonly stepUp?: true;
}

type Asker = Pick<PolicySubject, "canRead" | "canWrite" | "needsStepUp">;

const ABOUT_THE_CALLER = ["unknown-user", "no-grant", "step-up"];
const LONGEST_REMEMBERED = 200;
/** Making a tag takes time as the square of its any-of clauses. */
export const MOST_CLAUSES = 256;

export class Decider {
  readonly policy: CompiledPolicy;
  readonly #subjects = new Recent<PolicySubject>(1000);
  readonly #keys = new WeakMap<NamedSubject, string>();
  readonly #guests = new Recent<Guest>(1000);
  /** Null for a marking that is not valid. */
  readonly #tags = new Recent<Tag | null>(20_000);

  constructor(policy: CompiledPolicy) {
    this.policy = policy;
  }

  subject(named: NamedSubject): PolicySubject {
    // One user has few subjects without `at`, so nobody can fill the memory with theirs.
    if (named.at !== undefined) return this.#newSubject(named);
    let key = this.#keys.get(named);
    if (key === undefined) {
      key = JSON.stringify(named);
      this.#keys.set(named, key);
    }
    return this.#subjects.get(key) ?? this.#subjects.set(key, this.#newSubject(named));
  }

  async guest(assertion: string): Promise<Guest> {
    const known = this.#guests.get(assertion);
    if (known !== undefined) return known;
    const guest = await readAssertion(assertion, this.policy);
    return this.#guests.set(assertion, guest, guest.expires.getTime());
  }

  async asker(subject: NamedSubject | GuestSubject): Promise<Asker> {
    if ("user" in subject) return this.subject(subject);
    const { labels } = this.policy;
    const guest = await this.guest(subject.assertion);
    const clearance = guestClearance(guest.partner, guest.labels, labels);
    return {
      canRead(value) {
        const tag = labels.known(value);
        return tag !== undefined && guestReads(clearance, tag, labels);
      },
      canWrite: () => false,
      needsStepUp: () => false,
    };
  }

  decide(subject: Asker, { marking, tag: given, write }: Question): Decision {
    const tag = marking === undefined ? given : this.#tagOf(marking);
    if (write ? subject.canWrite(tag) : subject.canRead(tag)) return { allowed: true };
    return subject.needsStepUp(tag, write) ? { allowed: false, stepUp: true } : { allowed: false };
  }

  #newSubject(named: NamedSubject): PolicySubject {
    try {
      return subjectForCaller(this.policy, named);
    } catch (error) {
      if (!(error instanceof IbacError) || ABOUT_THE_CALLER.includes(error.code)) throw error;
      const details = { kind: "denied", hint: error.hint } as const;
      if (error.code === "unknown-process") {
        throw new IbacError("no-grant", `${named.user} has no grant to act via ${named.via}`, details);
      }
      throw new IbacError(
        "not-held",
        `\`at\` is not valid, or ${named.user} does not hold its labels`,
        details,
      );
    }
  }

  #tagOf(marking: string): Tag | null {
    let tag = this.#tags.get(marking);
    if (tag !== undefined) return tag;
    try {
      const formula = this.policy.names.read(marking);
      // Denied, not refused: how far a marking expands tells which of its labels exist.
      tag = formula.filter((clause) => clause.length > 1).length > MOST_CLAUSES ? null : tagOf(formula);
    } catch (error) {
      if (!(error instanceof IbacError)) throw error;
      tag = null;
    }
    return marking.length > LONGEST_REMEMBERED ? tag : this.#tags.set(marking, tag);
  }
}
