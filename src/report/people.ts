// What a policy says of its subjects, worked out once.
import { Tag } from "../lattice/tag.ts";
import { extentOf, type Right, rightsOf } from "../policy/diff/rights.ts";
import { rightInWords } from "../policy/diff/sentences.ts";
import { highestOf, type Label } from "../policy/labels.ts";
import { guestClearance, guestReads } from "../policy/partners.ts";
import type { CompiledPolicy } from "../policy/policy.ts";
import { writeRefusal } from "../policy/rules.ts";
import type { Standing } from "../policy/standing.ts";
import type { PolicySubject } from "../policy/subject.ts";
import { waysToAct } from "../policy/who.ts";
import { Crowd, type Factor } from "./crowd.ts";

export interface Access {
  readonly read: boolean;
  /** Without working `at` less. "down" takes a `writes-down-to`. */
  readonly write: "own" | "down" | undefined;
  /** Without two-factor it could not read, or, if it only inserts, not do that. */
  readonly twoFactor: boolean;
}

export interface RightsHolder {
  readonly subject: PolicySubject;
  readonly rights: readonly { readonly kind: Right["kind"]; readonly words: string }[];
}

export class People {
  readonly policy: CompiledPolicy;
  /** By name: each user alone, and then via each process. All have two-factor. */
  readonly subjects: readonly PolicySubject[];
  readonly users: readonly PolicySubject[];
  /** The users alone. A process only narrows, so nobody else reads more. */
  readonly crowd: Crowd;
  readonly processes: ReadonlyMap<string, { readonly users: number; readonly crowd: Crowd }>;
  /** The most that each partner can give its guests. */
  readonly guests: readonly { readonly name: string; readonly clearance: bigint }[];
  /** Those who act through a process come first. */
  readonly rightsHolders: readonly RightsHolder[];
  readonly #factors = new Map<bigint, readonly Label[]>();
  readonly #withoutProof = new Map<PolicySubject, PolicySubject>();

  constructor(policy: CompiledPolicy) {
    const { grants } = policy;
    this.policy = policy;
    this.subjects = [...grants.users.keys()]
      .sort(byName)
      .flatMap((user) =>
        waysToAct(grants, user).map((via) => policy.subject(user, { via, twoFactor: true })),
      );
    const acting = (via?: string): PolicySubject[] => this.subjects.filter((each) => each.via === via);
    this.users = acting(undefined);
    this.crowd = new Crowd(this.users, this.factor);
    this.processes = new Map(
      [...grants.processes.keys()].sort(byName).map((name) => {
        const pairs = acting(name);
        return [name, { users: pairs.length, crowd: new Crowd(pairs, this.factor) }];
      }),
    );
    this.guests = [...policy.partners.values()].map((partner) => ({
      name: partner.name,
      clearance: guestClearance(partner, partner.labels.keys(), policy.labels),
    }));
    this.rightsHolders = this.subjects
      .map((subject) => ({ subject, rights: rightsOf(policy, subject).map((right) => this.#inWords(right)) }))
      .filter(({ rights }) => rights.length > 0)
      .sort((a, b) => Number(a.subject.via === undefined) - Number(b.subject.via === undefined));
  }

  /** Factoring tries every label, and most clearances and tags are asked about again. */
  readonly factor: Factor = (integer) => {
    const labels = this.#factors.get(integer) ?? this.policy.labels.in(integer);
    this.#factors.set(integer, labels);
    return labels;
  };

  /** The labels of a clearance that no other of them gives. */
  highest(clearance: bigint): Label[] {
    return highestOf(this.factor(clearance));
  }

  /** The partners whose guests can read the tag. */
  partnersReading(tag: Tag): string[] {
    return this.guests.flatMap(({ name, clearance }) =>
      guestReads(clearance, tag, this.policy.labels) ? name : [],
    );
  }

  /** The partners whose guests can hold the label. They read at every integrity. */
  partnersHolding({ kind, prime }: Label): string[] {
    return this.guests.flatMap(({ name, clearance }) =>
      kind === "integrity" || clearance % prime === 0n ? name : [],
    );
  }

  /** A column's marking names no integrity, and that keeps nobody out. This is the row's tag that has the same readers. */
  asColumn({ product, clauses }: Tag): Tag {
    return new Tag(product * (this.policy.labels.integrity.at(-1)?.prime ?? 1n), clauses);
  }

  /** The markings that subjects work at. */
  ownTags(): Tag[] {
    const products = this.subjects.map(({ ownTag }) => ownTag.product);
    return [...new Set(products)].filter((product) => product > 1n).map((product) => new Tag(product));
  }

  /** The tag must name only live labels. */
  access(subject: PolicySubject, tag: Tag): Access {
    const plain = this.#plain(subject);
    // Without the proof it holds less, and so may write lower.
    const standings = [...new Set([subject.standing, plain.standing])];
    const ways = standings.map((standing) => this.writing(standing, tag));
    const read = subject.readsKnown(tag);
    return {
      read,
      write: ways.includes("own") ? "own" : ways.find(Boolean),
      twoFactor: read ? !plain.readsKnown(tag) : ways[0] !== undefined && ways.at(-1) === undefined,
    };
  }

  writing(standing: Standing, tag: Tag): Access["write"] {
    if (writeRefusal(standing, tag, this.policy.labels)) return undefined;
    return writeRefusal({ ...standing, lowerFloors: [] }, tag, this.policy.labels) ? "down" : "own";
  }

  #plain(subject: PolicySubject): PolicySubject {
    if (this.policy.grants.guarded === 1n) return subject;
    const plain = this.#withoutProof.get(subject) ?? this.policy.subject(subject.user, { via: subject.via });
    this.#withoutProof.set(subject, plain);
    return plain;
  }

  #inWords(right: Right): RightsHolder["rights"][number] {
    const { kind } = right;
    return { kind, words: rightInWords({ kind, ...extentOf(this.policy.labels, right) }) };
  }
}

const byName = new Intl.Collator("en", { numeric: true }).compare;
