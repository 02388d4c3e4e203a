import { factoring } from "../../lattice/factoring.ts";
import { product } from "../../lattice/products.ts";
import { Tag } from "../../lattice/tag.ts";
import type { Label } from "../labels.ts";
import type { Lock } from "../lock.ts";
import type { PolicySubject } from "../subject.ts";
import type { Change } from "./change.ts";
import { matchPrimes, type Side } from "./side.ts";

export interface StoredRows {
  /** The store's own lock, whose primes the tags use. */
  readonly lock: Lock;
  readonly counts: readonly { readonly table: string; readonly tag: Tag; readonly rows: number }[];
}

export type RowTally = Readonly<Record<"gain" | "loss", number>>;

/** The rows under one stored tag. A policy that lacks one of its labels has no tag for them. */
interface Batch {
  readonly before: Tag | undefined;
  readonly after: Tag | undefined;
  readonly rows: number;
}

/** Counts the stored rows that a subject reads under only one of two policies. */
export class RowCounter {
  private readonly batches: readonly Batch[];
  private readonly oneSided: readonly Batch[];
  /** By the name, on either side, of each label in the tag. */
  private readonly byLabel = new Map<string, Set<Batch>>();
  private readonly tallies = new Map<string, RowTally>();

  constructor(before: Side, after: Side, { lock, counts }: StoredRows) {
    const toBefore = matchPrimes(lock, before.policy.lock);
    const toAfter = matchPrimes(lock, after.policy.lock);
    // A store that is a rename behind or ahead may share a name with only one of the policies.
    extend(toAfter, toBefore, before);
    extend(toBefore, toAfter, after);

    const totals = new Map<string, { tag: Tag; rows: number }>();
    for (const { tag, rows } of counts) {
      totals.set(String(tag), { tag, rows: rows + (totals.get(String(tag))?.rows ?? 0) });
    }
    const [asBefore, asAfter] = [translator(toBefore), translator(toAfter)];
    this.batches = [...totals.values()].map(({ tag, rows }) => {
      const old = before.policy.labels.known(asBefore(tag));
      return { before: old, after: after.policy.labels.known(asAfter(tag)), rows };
    });
    this.oneSided = this.batches.filter((batch) => !batch.before !== !batch.after);
    for (const batch of this.batches) {
      for (const { name } of [...labelsOf(before, batch.before), ...labelsOf(after, batch.after)]) {
        this.byLabel.set(name, (this.byLabel.get(name) ?? new Set<Batch>()).add(batch));
      }
    }
  }

  /** `reading` is all that differs in what the subject holds for reading. */
  count(was: PolicySubject | undefined, is: PolicySubject | undefined, reading: readonly Change[]): RowTally {
    const key = [was, is]
      .map((subject) => `${subject?.clearance.toString(16)} ${subject?.standing.readsFrom}`)
      .join();
    const known = this.tallies.get(key);
    if (known !== undefined) return known;
    const tally = { gain: 0, loss: 0 };
    for (const { before, after, rows } of this.touchedBy(reading)) {
      const [could, can] = [was?.canRead(before) ?? false, is?.canRead(after) ?? false];
      if (could !== can) tally[can ? "gain" : "loss"] += rows;
    }
    this.tallies.set(key, tally);
    return tally;
  }

  /** Testing every tag for every subject would take too long, and a label affects only the tags that name it. */
  private touchedBy(reading: readonly Change[]): Iterable<Batch> {
    if (reading.some(({ kind }) => kind !== "labels")) return this.batches;
    const named = reading
      .flatMap(({ labels }) => labels)
      .flatMap((name) => [...(this.byLabel.get(name) ?? [])]);
    return new Set([...this.oneSided, ...named]);
  }
}

function labelsOf(side: Side, tag: Tag | undefined): Label[] {
  return tag ? [tag.product, ...tag.clauses].flatMap((integer) => side.labelsIn(integer)) : [];
}

/** Adds to `matches` the stored primes that reach the other side by way of `side`. */
function extend(matches: Map<bigint, bigint>, toSide: ReadonlyMap<bigint, bigint>, side: Side): void {
  const taken = new Set(matches.values());
  for (const [stored, prime] of toSide) {
    const twin = side.primes.get(prime);
    if (twin !== undefined && !matches.has(stored) && !taken.has(twin)) matches.set(stored, twin);
  }
}

/** A function that puts a tag in other primes, and gives undefined if one of its own has no match. */
function translator(primes: ReadonlyMap<bigint, bigint>): (tag: Tag) => Tag | undefined {
  const matchesIn = factoring([...primes], ([stored]) => stored);
  return (tag) => {
    const parts: bigint[] = [];
    for (const integer of [tag.product, ...tag.clauses]) {
      const matches = matchesIn(integer);
      if (product(matches.map(([stored]) => stored)) !== integer) return undefined;
      parts.push(product(matches.map(([, prime]) => prime)));
    }
    const [all = 1n, ...clauses] = parts;
    return new Tag(all, clauses);
  };
}
