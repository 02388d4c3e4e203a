// How a record's labels cross. The receiver's map gives them their meaning, and the sender's map must allow it.
import { IbacError, quote } from "../../errors.ts";
import { covers } from "../../lattice/products.ts";
import type { Tag, TagLike } from "../../lattice/tag.ts";
import { printNative } from "../../markings/native.ts";
import type { Label } from "../../policy/labels.ts";
import { guestClearance, type Partner } from "../../policy/partners.ts";
import type { CompiledPolicy } from "../../policy/policy.ts";
import { refused } from "./signed.ts";

export interface SentLabel {
  /** The sender's name for it, and then its former names. */
  readonly names: readonly string[];
  /** The receiver's labels whose holders, as the sender's guests, would hold it. */
  readonly readers: readonly string[];
}

/** All of these, and of each at least one. */
export type Clauses<T> = readonly (readonly T[])[];

/** A partner's map may still use a name from before a rename. No other label can take one over. */
export function everyName({ lock }: CompiledPolicy, label: Label): string[] {
  return [label.name, ...(lock[label.position]?.formerly ?? [])];
}

export function clausesOf({ labels }: CompiledPolicy, tag: Tag): Clauses<Label> {
  return [...labels.in(tag.product).map((label) => [label]), ...tag.clauses.map((each) => labels.in(each))];
}

export function sendLabels(policy: CompiledPolicy, partner: Partner, labels: readonly Label[]): SentLabel[] {
  const guests = [...partner.labels.keys()].map((name) => {
    return { name, clearance: guestClearance(partner, [name], policy.labels) };
  });
  return labels.map((label) => ({
    names: everyName(policy, label),
    readers: guests.filter(({ clearance }) => covers(clearance, label.prime)).map(({ name }) => name),
  }));
}

/** Our labels for one of the partner's. Whoever holds them could have read the original as a guest. */
export function receiveLabel(
  policy: CompiledPolicy,
  partner: Partner,
  { names, readers }: SentLabel,
): Label[] {
  const theirs = `the label ${quote(names[0] ?? "")} of ${partner.name}`;
  const section = `\`federation.partners.${partner.name}.labels\``;
  const ours = [...new Set(names.flatMap((name) => partner.labels.get(name) ?? []))];
  if (ours.length === 0) {
    throw refused(
      "unmapped-label",
      `${theirs} is not mapped`,
      `Map it under ${section}, and run \`ibac apply\`.`,
    );
  }
  const held = policy.labels.in(policy.labels.expand(ours)).flatMap((label) => everyName(policy, label));
  if (readers.some((name) => held.includes(name))) return ours;
  throw refused(
    "would-lower",
    `${theirs} maps to ${quote(ours.map(({ name }) => name).join(", "))}, but is released only to holders of ${readers.map(quote).join(" or ")}`,
    `Make the two agreements match: map it to one of those under ${section}, or ask the partner.`,
  );
}

/** Our marking for a record, given our labels for each of the partner's. */
export function receiveMarking(policy: CompiledPolicy, clauses: Clauses<readonly Label[]>): string {
  const bracketed = (labels: readonly Label[]): string =>
    `(${labels.map(({ name }) => printNative([[name]], policy.names)).join(", ")})`;
  try {
    // Joined one by one, because several labels may bring a level.
    const tags = clauses.flatMap((clause): TagLike[] =>
      clause.length > 1
        ? [policy.tag(clause.map(bracketed).join(" | "), { syntax: "native" })]
        : clause.flat().map((label) => label.prime),
    );
    const marking = policy.marking(policy.join(tags));
    policy.tag(marking, { syntax: "native" });
    return marking;
  } catch (cause) {
    if (!(cause instanceof IbacError)) throw cause;
    throw new IbacError(cause.code, `a record's labels map to no marking of ours: ${cause.message}`, {
      hint: 'Map each label that stands beside "|" to compartments or projects alone.',
    });
  }
}
