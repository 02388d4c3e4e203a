import { factoring } from "../lattice/factoring.ts";
import { covers, join, meet, product } from "../lattice/products.ts";
import { type Tag, toTag } from "../lattice/tag.ts";
import type { Declarations, LabelKind } from "./declarations.ts";
import type { Lock } from "./lock.ts";

export interface Label {
  readonly name: string;
  readonly kind: LabelKind;
  readonly prime: bigint;
  readonly position: number;
  /** The labels that holding this one gives directly. */
  readonly below: Label[];
}

/** A policy's live labels, and the arithmetic that needs their hierarchy. */
export class Labels {
  /** Levels from the lowest, compartments, projects, then integrity from the least trusted. */
  readonly all: readonly Label[];
  readonly integrity: readonly Label[];
  /** The labels that need two-factor, and all that include one. */
  readonly guarded: readonly Label[];
  private readonly byPrime: ReadonlyMap<bigint, Label>;
  private readonly factorsOf: (integer: bigint) => Label[];
  private readonly everyIntegrity: bigint;
  /** A report asks about one tag for thousands of subjects. */
  private readonly common = new WeakMap<Tag, bigint>();

  constructor(declarations: Declarations, lock: Lock) {
    const byName = new Map<string, Label>();
    for (const { name, prime, position, retired } of lock) {
      const kind = declarations.get(name)?.kind;
      if (!retired && kind) byName.set(name, { name, kind, prime: BigInt(prime), position, below: [] });
    }
    const named = (names: Iterable<string>): Label[] => [...names].flatMap((name) => byName.get(name) ?? []);
    for (const { name, below } of declarations.values()) byName.get(name)?.below.push(...named(below));
    this.all = named(declarations.keys());
    this.integrity = this.all.filter((label) => label.kind === "integrity");
    this.byPrime = new Map(this.all.map((label) => [label.prime, label]));
    this.factorsOf = factoring(this.all, (label) => label.prime);
    this.everyIntegrity = productOf(this.integrity);
    const guarded = new Set(this.all.filter(({ name }) => declarations.get(name)?.twoFactor));
    const above = new Map<Label, Label[]>(guarded.size === 0 ? [] : this.all.map((label) => [label, []]));
    for (const label of this.all) for (const lower of label.below) above.get(lower)?.push(label);
    for (const label of guarded) for (const higher of above.get(label) ?? []) guarded.add(higher);
    this.guarded = this.all.filter((label) => guarded.has(label));
  }

  withPrimes(primes: readonly bigint[]): Label[] {
    return primes.flatMap((prime) => this.byPrime.get(prime) ?? []);
  }

  withPrime(prime: bigint): Label | undefined {
    return this.byPrime.get(prime);
  }

  /** The live labels whose primes divide the integer. */
  in(integer: bigint): Label[] {
    const single = this.byPrime.get(integer);
    return single ? [single] : this.factorsOf(integer);
  }

  /** Whether the integer is a product of distinct live labels, and nothing else. */
  knows(integer: bigint): boolean {
    return integer > 0n && productOf(this.in(integer)) === integer;
  }

  knowsClause(clause: bigint): boolean {
    return this.knows(clause) && meet(clause, this.everyIntegrity) === 1n;
  }

  /** The tag, if it is well formed and names only live labels. */
  known(value: unknown): Tag | undefined {
    const tag = toTag(value);
    return tag && this.knows(tag.product) && tag.clauses.every((each) => this.knowsClause(each))
      ? tag
      : undefined;
  }

  /** The labels with every lower level and every sub-project multiplied in. */
  expand(labels: Iterable<Label>): bigint {
    const reached = new Set(labels);
    for (const label of reached) for (const lower of label.below) reached.add(lower);
    return productOf(reached);
  }

  /** The labels of an expanded clearance that no other of them gives. */
  highest(clearance: bigint): Label[] {
    return highestOf(this.in(clearance));
  }

  withoutIntegrity(integer: bigint): bigint {
    return integer / meet(integer, this.everyIntegrity);
  }

  /** The place of a tag's integrity, from 0. A tag without one counts as least trusted. */
  integrityOf(integer: bigint): number {
    return Math.max(
      0,
      this.integrity.findIndex((label) => integer % label.prime === 0n),
    );
  }

  /** The labels that every possible reader of the tag holds, integrity aside. */
  heldByEveryReader(tag: Tag): bigint {
    const held =
      this.common.get(tag) ??
      tag.clauses
        .map((clause) => this.alternatives(clause).reduce(meet))
        .reduce(join, this.expand(this.in(this.withoutIntegrity(tag.product))));
    this.common.set(tag, held);
    return held;
  }

  /** Whether every possible reader of `a` can read `b`, integrity aside. */
  implies(a: Tag, b: Tag): boolean {
    const held = this.heldByEveryReader(a);
    const choices = a.clauses.map((clause) => this.alternatives(clause));
    const met = (clause: bigint): boolean =>
      meet(held, clause) > 1n || choices.some((each) => each.every((choice) => meet(choice, clause) > 1n));
    return covers(held, this.withoutIntegrity(b.product)) && b.clauses.every(met);
  }

  private alternatives(clause: bigint): bigint[] {
    return this.in(clause).map((label) => this.expand([label]));
  }
}

export function productOf(labels: Iterable<Label>): bigint {
  return product(Array.from(labels, (label) => label.prime));
}

export function highestOf(held: readonly Label[]): Label[] {
  const given = new Set(held.flatMap((label) => label.below));
  return held.filter((label) => !given.has(label));
}
