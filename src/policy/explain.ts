import { quote } from "../errors.ts";
import { lacking, meet } from "../lattice/products.ts";
import { Tag } from "../lattice/tag.ts";
import { type Labels, productOf } from "./labels.ts";
import type { Names } from "./names.ts";
import { writeRefusal } from "./rules.ts";
import type { Standing } from "./standing.ts";

/** What an explanation asks of a subject. */
interface Explained {
  readonly user: string;
  readonly via: string | undefined;
  readonly clearance: bigint;
  readonly standing: Standing;
  canRead(tag: Tag): boolean;
  canWrite(tag: Tag): boolean;
  needsStepUp(tag: Tag, write: boolean): boolean;
}

/** A decision with its arithmetic. It names labels that the subject lacks: show it to administrators only. */
export interface Explanation {
  readonly allowed: boolean;
  /** The decision in a sentence, with the way out if there is one. */
  readonly reason: string;
  /** Integers are decimal strings. `tag` and `remainder` are null for a malformed tag. */
  readonly clearance: string;
  readonly tag: string | null;
  readonly remainder: string | null;
  /** The labels that the subject lacks, and each any-of clause that it does not meet. */
  readonly missing: readonly string[];
  /** Present when two-factor would allow it. */
  readonly stepUp?: true;
}

interface Context {
  readonly labels: Labels;
  readonly names: Names;
}

export function explain(subject: Explained, value: unknown, write: boolean, context: Context): Explanation {
  const { labels } = context;
  const clearance = String(subject.clearance);
  const tag = labels.known(value);
  if (tag === undefined) {
    const reason = "the tag is malformed, or holds a prime that no label has";
    return { allowed: false, reason, clearance, tag: null, remainder: null, missing: [] };
  }
  const names = (integer: bigint): string[] => labels.in(integer).map((label) => label.name);
  const missing = [
    ...names(labels.withoutIntegrity(lacking(subject.clearance, tag.product))),
    ...tag.clauses
      .filter((clause) => meet(subject.clearance, clause) === 1n)
      .map((each) => names(each).join(" | ")),
  ];
  const allowed = write ? subject.canWrite(tag) : subject.canRead(tag);
  const stepUp = subject.needsStepUp(tag, write);
  let reason: string;
  if (allowed) reason = `${subject} may ${write ? "write" : "read"} ${quote(context.names.print(tag))}`;
  else if (stepUp) reason = `${subject} must step up: ${missing.map(bracketed).join(", ")} needs two-factor`;
  else if (missing.length > 0) reason = `${subject} lacks ${missing.map(bracketed).join(", ")}`;
  else if (write) reason = whyNotWritable(subject, tag, context);
  else
    reason = `${subject} reads only what is ${labels.integrity[subject.standing.readsFrom]?.name} or more trusted`;
  const remainder = String(subject.clearance % tag.product);
  return { allowed, reason, clearance, tag: String(tag), remainder, missing, ...(stepUp && { stepUp }) };
}

function bracketed(name: string): string {
  return name.includes(" | ") ? `(${name})` : name;
}

function whyNotWritable(subject: Explained, tag: Tag, { labels, names }: Context): string {
  const refusal = writeRefusal(subject.standing, tag, labels);
  if (refusal === "integrity") {
    return `${subject} writes only what is ${labels.integrity[subject.standing.writesUpTo]?.name} or less trusted`;
  }
  if (refusal !== "write-down")
    return "nothing is written by a subject with no labels, or under a tag with none";
  const floor = names.print(new Tag(productOf(labels.highest(labels.heldByEveryReader(tag)))));
  const grant = subject.via === undefined ? "users" : `processes.${subject.via}.users`;
  const ways = [
    ...(tag.clauses.length === 0 ? [`work --at ${quote(names.print(tag))}`] : []),
    ...(floor === "" ? [] : [`give ${grant}.${subject.user} \`writes-down-to: ${quote(floor)}\``]),
  ];
  const wayOut = ways.length > 0 ? ways.join(", or ") : "add a level to the marking";
  return `${subject} would write down: not every reader of ${quote(names.print(tag))} holds its floor. To allow it, ${wayOut}`;
}
