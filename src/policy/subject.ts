import { IbacError } from "../errors.ts";
import { Answers } from "../lattice/answers.ts";
import { covers } from "../lattice/products.ts";
import { dominates, Tag, type TagLike } from "../lattice/tag.ts";
import { type Explanation, explain } from "./explain.ts";
import { type Grants, holding } from "./grants.ts";
import { type Labels, productOf } from "./labels.ts";
import type { Names } from "./names.ts";
import { mayRelabel, writeRefusal } from "./rules.ts";
import { describeSubject, type Standing, standingOf } from "./standing.ts";

export interface SubjectOptions {
  /** The process (an AI agent, a printer, a room) that the user acts through. */
  readonly via?: string | undefined;
  /** A marking to work at, within the clearance. */
  readonly at?: string | undefined;
  /** The caller has seen the user prove a second factor. Without it, the labels that need one are left out. */
  readonly twoFactor?: boolean | undefined;
}

/** A missing or malformed tag is denied, never thrown. */
type MaybeTag = TagLike | null | undefined;

export interface Subject {
  readonly clearance: bigint;
  canRead(tag: MaybeTag): boolean;
  /** Whether it may insert an object with this tag. To change or delete one, it must also be able to read it. */
  canWrite(tag: MaybeTag): boolean;
  /** Whether it may change an object's tag, and nothing else of it. */
  canRelabel(from: MaybeTag, to: MaybeTag): boolean;
  explain(tag: MaybeTag, options?: { readonly write?: boolean }): Explanation;
  /** The rows that it may read. */
  filter<Row>(rows: Iterable<Row>, tagOf: (row: Row) => MaybeTag): Row[];
  /** The tags that it may read, as they were given. */
  visible<Given extends MaybeTag>(tags: Iterable<Given>): Given[];
  /** Where the tags that it may read are in a column of stored tags, in order. A negative digest is denied. */
  positions(tags: BigInt64Array): Uint32Array;
}

/** What a subject needs of its policy. */
interface Rules {
  readonly labels: Labels;
  readonly names: Names;
  readonly grants: Grants;
  subject(user: string, options: SubjectOptions): PolicySubject;
}

export class PolicySubject implements Subject {
  readonly user: string;
  readonly via: string | undefined;
  readonly at: string | undefined;
  readonly standing: Standing;
  readonly clearance: bigint;
  private readonly policy: Rules;
  private readonly reads = new Answers((tag) => this.decideRead(tag));
  private proven: PolicySubject | undefined;

  constructor(policy: Rules, user: string, { via, at, twoFactor }: SubjectOptions) {
    const { labels, names, grants } = policy;
    this.policy = policy;
    this.user = user;
    this.via = via;
    this.at = at;
    const held = at === undefined ? at : holding(names.readHeld(at), labels);
    this.standing = standingOf(grants, user, { via, at: held, twoFactor });
    this.clearance = this.standing.clearance * productOf(labels.integrity.slice(this.standing.readsFrom));
  }

  /** The tag of what it writes without naming one. */
  get ownTag(): Tag {
    const { labels } = this.policy;
    const trust = labels.integrity[this.standing.writesUpTo]?.prime ?? 1n;
    return new Tag(productOf(labels.highest(this.standing.clearance)) * trust);
  }

  /** Whether two-factor would turn a denial into an allowance. */
  needsStepUp(tag: MaybeTag, write = false): boolean {
    if (this.standing.withheld === 1n) return false;
    this.proven ??= this.policy.subject(this.user, { via: this.via, twoFactor: true });
    const may = (subject: Subject): boolean => (write ? subject.canWrite(tag) : subject.canRead(tag));
    return !may(this) && may(this.proven);
  }

  canRead(value: MaybeTag): boolean {
    return this.reads.to(value);
  }

  /** As `canRead`, for a tag that names only live labels. It remembers nothing, so it suits many subjects. */
  readsKnown(tag: Tag): boolean {
    return dominates(this.clearance, tag) && this.trusts(tag.product);
  }

  canWrite(value: MaybeTag): boolean {
    const tag = this.policy.labels.known(value);
    return tag !== undefined && writeRefusal(this.standing, tag, this.policy.labels) === undefined;
  }

  canRelabel(from: MaybeTag, to: MaybeTag): boolean {
    const { labels } = this.policy;
    const [was, becomes] = [labels.known(from), labels.known(to)];
    if (was === undefined || becomes === undefined) return false;
    return this.canRead(was) && mayRelabel(this.standing, was, becomes, labels);
  }

  explain(tag: MaybeTag, options: { readonly write?: boolean } = {}): Explanation {
    return explain(this, tag, options.write ?? false, this.policy);
  }

  filter<Row>(rows: Iterable<Row>, tagOf: (row: Row) => MaybeTag): Row[] {
    const readable: Row[] = [];
    for (const row of rows) if (this.canRead(tagOf(row))) readable.push(row);
    return readable;
  }

  visible<Given extends MaybeTag>(tags: Iterable<Given>): Given[] {
    return this.filter(tags, (tag) => tag);
  }

  positions(tags: BigInt64Array): Uint32Array {
    if (tags instanceof BigInt64Array) return this.reads.among(tags);
    throw new IbacError("not-a-column", "`positions` takes a BigInt64Array", {
      hint: "For tags in any other form, use `filter` or `visible`.",
    });
  }

  toString(): string {
    return describeSubject(this.user, this.via, this.at);
  }

  /** The rule whose answers `canRead` remembers. */
  private decideRead(tag: Tag | bigint): boolean {
    if (typeof tag === "bigint") return covers(this.clearance, tag) && this.trusts(tag);
    // An unknown prime fails the modulo by itself, but could hide in a clause.
    return this.readsKnown(tag) && tag.clauses.every((clause) => this.policy.labels.knowsClause(clause));
  }

  /** The modulo alone would pass a tag with no integrity label, which counts as least trusted. */
  private trusts(labels: bigint): boolean {
    return this.standing.readsFrom === 0 || this.policy.labels.integrityOf(labels) > 0;
  }
}
