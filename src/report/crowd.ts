// Which of thousands of subjects read a tag, without asking each of them.
import type { Tag } from "../lattice/tag.ts";
import type { Label } from "../policy/labels.ts";
import type { PolicySubject } from "../policy/subject.ts";

export type Factor = (integer: bigint) => readonly Label[];

/** Subjects who read exactly the same. */
interface Peers {
  readonly subject: PolicySubject;
  size: number;
}

export class Crowd {
  readonly #factor: Factor;
  readonly #groups: readonly Peers[];
  /** A bit for each group that holds the label. It only shortens the search: the subject's own rule decides. */
  readonly #holders = new Map<Label, Uint32Array>();

  constructor(subjects: Iterable<PolicySubject>, factor: Factor) {
    const groups = new Map<bigint, Peers>();
    for (const subject of subjects) {
      const peers = groups.get(subject.clearance) ?? { subject, size: 0 };
      peers.size++;
      groups.set(subject.clearance, peers);
    }
    this.#factor = factor;
    this.#groups = [...groups.values()];
    for (const [place, { subject }] of this.#groups.entries()) {
      for (const label of factor(subject.clearance)) {
        const bits = this.#holders.get(label) ?? this.#nobody();
        bits[place >>> 5] = (bits[place >>> 5] ?? 0) | (1 << place);
        this.#holders.set(label, bits);
      }
    }
  }

  /** The labels that at least one of them holds. */
  get held(): ReadonlySet<Label> {
    return new Set(this.#holders.keys());
  }

  countHolders(label: Label): number {
    return sizeOf(this.#among(this.#holders.get(label) ?? this.#nobody()));
  }

  countReaders(tag: Tag): number {
    return sizeOf(this.#readers(tag));
  }

  anyReads(tag: Tag): boolean {
    return this.#readers(tag).next().done !== true;
  }

  *#readers(tag: Tag): Generator<Peers> {
    const needs = [...this.#factor(tag.product).map((label) => [label]), ...tag.clauses.map(this.#factor)];
    const candidates = this.#nobody().fill(-1);
    for (const choices of needs) {
      const holders = choices.flatMap((label) => this.#holders.get(label) ?? []);
      for (let word = 0; word < candidates.length; word++) {
        let held = 0;
        for (const bits of holders) held |= bits[word] ?? 0;
        candidates[word] = (candidates[word] ?? 0) & held;
      }
    }
    for (const peers of this.#among(candidates)) if (peers.subject.readsKnown(tag)) yield peers;
  }

  *#among(bits: Uint32Array): Generator<Peers> {
    for (let word = 0; word < bits.length; word++) {
      for (let rest = bits[word] ?? 0; rest !== 0; rest &= rest - 1) {
        const peers = this.#groups[word * 32 + 31 - Math.clz32(rest & -rest)];
        if (peers !== undefined) yield peers;
      }
    }
  }

  #nobody(): Uint32Array {
    return new Uint32Array(Math.ceil(this.#groups.length / 32));
  }
}

function sizeOf(groups: Iterable<Peers>): number {
  let total = 0;
  for (const { size } of groups) total += size;
  return total;
}
