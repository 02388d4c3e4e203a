import { IbacError, quote } from "../errors.ts";
import { addLabel, removeLabel } from "../lattice/products.ts";
import { joinTags, Tag, type TagLike, tagOf } from "../lattice/tag.ts";
import {
  NATIVE_PREFIX,
  PRINTED_SYNTAXES,
  requireSyntax,
  SYNTAXES,
  type Syntax,
} from "../markings/syntaxes.ts";
import { declareLabels, readSections } from "./declarations.ts";
import { type Grants, readGrants } from "./grants.ts";
import { Labels } from "./labels.ts";
import { type Lock, parseLock, printLock, updateLock } from "./lock.ts";
import { Names } from "./names.ts";
import { type Partners, readPartners } from "./partners.ts";
import { PolicySubject, type Subject, type SubjectOptions } from "./subject.ts";

export interface MarkingOptions {
  /** Without one, a marking is read in whichever syntax it is, and refused if two give it different tags. */
  readonly syntax?: Syntax | undefined;
}

export interface PrintOptions {
  readonly syntax?: (typeof PRINTED_SYNTAXES)[number] | undefined;
}

export interface Policy {
  /** The tag of a marking. Throws if it is empty or names anything that the policy does not. */
  tag(marking: string, options?: MarkingOptions): Tag;
  /** The marking of a tag. Throws if the given syntax cannot express it. */
  marking(tag: TagLike, options?: PrintOptions): string;
  /** The tag for data derived from objects with these tags. */
  join(tags: Iterable<TagLike>): Tag;
  /** Throws if the user is unknown, has no grant for `via`, or does not hold `at`. */
  subject(user: string, options?: SubjectOptions): Subject;
}

export class CompiledPolicy implements Policy {
  readonly text: string;
  /** The lock that this policy needs: the one given, brought up to date. */
  readonly lock: Lock;
  readonly labels: Labels;
  readonly names: Names;
  readonly grants: Grants;
  readonly partners: Partners;

  constructor(text: string, lock: Lock = [], file = "ibac.yaml") {
    const sections = readSections(text, file);
    const declarations = declareLabels(sections);
    this.text = text;
    this.lock = updateLock(lock, declarations);
    this.labels = new Labels(declarations, this.lock);
    this.names = new Names(this.labels, this.lock, sections);
    this.grants = readGrants(sections, this.labels, this.names);
    this.partners = readPartners(sections.federation, this.labels, this.names);
  }

  tag(marking: string, { syntax }: MarkingOptions = {}): Tag {
    const text = typeof marking === "string" ? marking : "";
    if (syntax === undefined) return tagOf(this.names.recognise(text));
    requireSyntax(syntax, SYNTAXES, "a marking syntax");
    // The one way to tag 1. A missing marking is not the empty expression.
    return syntax === "accumulo" && marking === "" ? new Tag(1n) : tagOf(this.names.read(text, syntax));
  }

  marking(value: TagLike, { syntax }: PrintOptions = {}): string {
    const tag = this.requireKnown(value);
    if (syntax === undefined) return this.names.print(tag);
    requireSyntax(syntax, PRINTED_SYNTAXES, "a syntax that prints");
    const text = this.names.print(tag, syntax);
    if (String(this.tagIfAny(text, { syntax })) === String(tag)) return text;
    const what = text === "" && tag.clauses.length === 0 ? `the tag ${tag}` : quote(this.names.print(tag));
    throw new IbacError("inexpressible", `the ${syntax} syntax cannot express ${what}`, {
      hint:
        syntax === "oracle"
          ? "A label string has one level, compartments, and one list of groups (projects), with no colon or comma in a name."
          : "A marking has at most one level, and only Accumulo's can be empty.",
    });
  }

  /** Text for a marking column: in its syntax if that can print the tag, and otherwise marked as native. */
  spell(tag: Tag, { syntax }: MarkingOptions): string {
    const text = this.names.print(tag, syntax === "oracle" || syntax === "accumulo" ? syntax : "native");
    const reads = syntax === "native" || String(this.tagIfAny(text, { syntax })) === String(tag);
    return reads ? text : NATIVE_PREFIX + this.names.print(tag);
  }

  /** As `tag`, but undefined for a marking that the policy cannot read. */
  tagIfAny(marking: string, options?: MarkingOptions): Tag | undefined {
    try {
      return this.tag(marking, options);
    } catch (error) {
      if (error instanceof IbacError) return undefined;
      throw error;
    }
  }

  join(tags: Iterable<TagLike>): Tag {
    const known = Array.from(tags, (tag) => this.requireKnown(tag));
    if (known.length === 0) {
      throw new IbacError("empty-marking", "there are no tags to join", { hint: "Pass at least one." });
    }
    const joined = known.reduce(joinTags);
    const lowerLevels = this.labels
      .in(joined.product)
      .filter((label) => label.kind === "level")
      .slice(0, -1);
    let all = lowerLevels.reduce((rest, level) => removeLabel(rest, level.prime), joined.product);
    const least = known.reduce((rank, tag) => Math.min(rank, this.labels.integrityOf(tag.product)), Infinity);
    const trust = this.labels.integrity[least];
    const plain = this.labels.withoutIntegrity(all);
    if (trust !== undefined && plain !== all) all = addLabel(plain, trust.prime);
    return new Tag(all, joined.clauses);
  }

  subject(user: string, options: SubjectOptions = {}): PolicySubject {
    return new PolicySubject(this, user, options);
  }

  requireKnown(value: TagLike): Tag {
    const tag = this.labels.known(value);
    if (tag !== undefined) return tag;
    throw new IbacError("unknown-tag", `${quote(String(value))} is not a tag of this policy`, {
      hint: "A tag is a product of distinct primes from ibac.lock, none of them retired.",
    });
  }
}

/** Compiles a policy against a lock that must already hold all of its labels. */
export function compileLocked(
  text: string,
  lockText: string,
  file = "ibac.yaml",
  lockFile = "ibac.lock",
): CompiledPolicy {
  const lock = parseLock(lockText, lockFile);
  const policy = new CompiledPolicy(text, lock, file);
  if (printLock(policy.lock) === printLock(lock)) return policy;
  throw new IbacError("stale-lock", "the lock does not match the policy's labels", {
    place: lockFile,
    hint: "Run `ibac apply` to bring it up to date, and commit it.",
  });
}

/** The policy and the lock that a store has kept. */
export function compileStored(text: string, lockText: string): CompiledPolicy {
  return compileLocked(text, lockText, "the store's policy", "the store's lock");
}

/** Does no I/O. Without a lock, primes follow the order of the file: do not store those tags. */
export function parsePolicy(text: string, lockText?: string): Policy {
  return lockText === undefined ? new CompiledPolicy(text) : compileLocked(text, lockText);
}
