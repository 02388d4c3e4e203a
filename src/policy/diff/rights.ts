import { covers, meet } from "../../lattice/products.ts";
import type { Label, Labels } from "../labels.ts";
import type { CompiledPolicy } from "../policy.ts";
import { grantsThrough } from "../standing.ts";
import type { PolicySubject } from "../subject.ts";
import { type Change, change, type RightKind } from "./change.ts";
import { namesOf, type Side } from "./side.ts";

/** A right that a subject has at its full clearance, or by working `at` less. */
export interface Right {
  readonly kind: RightKind;
  /** It holds while this covers the clearance that the subject works at. */
  readonly limit: bigint;
  /** Whether `limit` is the subject's whole clearance. */
  readonly always: boolean;
  /** The marking of `writes-down-to`, expanded; 1 for any other right. */
  readonly floor: bigint;
}

/** Each right that `standingOf` gives the subject at some `at`, unless it allows nothing or another includes it. */
export function rightsOf(
  { grants, labels }: CompiledPolicy,
  { user, via, standing }: PolicySubject,
): Right[] {
  const own = grants.users.get(user);
  if (own === undefined) return [];
  const process = via === undefined ? undefined : grants.processes.get(via);
  const sources = process
    ? grantsThrough(process, user, own)
    : [own, ...own.roles.flatMap((role) => grants.roles.get(role) ?? [])];

  const rights = sources.flatMap((grant): Right[] => {
    const { writesDownTo: floor, relabel, briefs } = grant;
    if (floor === undefined && relabel.length === 0 && !briefs) return [];
    const limit = grant === own ? standing.clearance : meet(grant.clearance, standing.clearance);
    const always = limit === standing.clearance;
    // At no labels there is nothing to use a right on, but for markings of integrity alone.
    if (limit === 1n && labels.integrity.length === 0) return [];
    const kinds: readonly RightKind[] = briefs ? [...relabel, "briefs"] : relabel;
    const plain = kinds.map((kind) => ({ kind, limit, always, floor: 1n }));
    if (floor === undefined || covers(floor, limit)) return plain;
    return [{ kind: "writes-down-to", limit, always, floor }, ...plain];
  });
  const includes = (wide: Right, narrow: Right): boolean =>
    wide.kind === narrow.kind &&
    covers(wide.limit, narrow.limit) &&
    covers(narrow.floor, meet(wide.floor, narrow.limit));
  return rights.reduce<Right[]>(
    (kept, right) =>
      kept.some((other) => includes(other, right))
        ? kept
        : [...kept.filter((other) => !includes(right, other)), right],
    [],
  );
}

export function rightChanges(
  before: Side,
  after: Side,
  had: readonly Right[],
  has: readonly Right[],
): Change[] {
  const gained = has.filter((right) => !had.some((old) => allowedBy(after, right, old)));
  const lost = had.filter((old) => !has.some((right) => allowedBy(before, old, right)));
  // "Loses the right" alone would mislead where a narrower one is left.
  const kept = has.filter((right) => !gained.includes(right) && lost.some((old) => old.kind === right.kind));
  return [
    ...gained.map((right) => change("gain", right.kind, extentOf(after.policy.labels, right))),
    ...lost.map((right) => change("loss", right.kind, extentOf(before.policy.labels, right))),
    ...kept.map((right) => change("none", right.kind, extentOf(after.policy.labels, right))),
  ];
}

/**
 * Whether the other side's right allows all that this side's does. One that always holds follows the
 * clearance, whose own change is reported.
 */
function allowedBy(side: Side, mine: Right, theirs: Right): boolean {
  if (mine.kind !== theirs.kind) return false;
  const usableAt = side.labelsIn(mine.limit);
  if (!theirs.always && side.missingFrom(theirs.limit, usableAt).length > 0) return false;
  if (mine.kind !== "writes-down-to") return true;

  // Label by label, because the hierarchy decides which part of a floor binds someone who works at that label.
  const binding = (where: Side, label: Label, { floor }: Right): Label[] =>
    where.givenBy(label).filter((lower) => covers(floor, lower.prime));
  return usableAt.every((label) => {
    const twin = side.twin(label);
    const demanded = twin === undefined ? [] : binding(side.other, twin, theirs);
    if (demanded.length === 0) return true;
    const kept = side.other.policy.labels.expand(
      binding(side, label, mine).flatMap((each) => side.twin(each) ?? []),
    );
    return demanded.every((each) => covers(kept, each.prime));
  });
}

export function extentOf(labels: Labels, { limit, always, floor }: Right): Pick<Change, "labels" | "upTo"> {
  const marking = (clearance: bigint): string[] => namesOf(labels.highest(clearance));
  return { labels: floor === 1n ? [] : marking(meet(floor, limit)), upTo: always ? null : marking(limit) };
}
