// From an expression to clauses of primes, within the limits.
import { product } from "../lattice/products.ts";
import type { Formula } from "../lattice/tag.ts";
import { type Expression, malformed, type Word, wordsOf } from "./expression.ts";
import { requireWithin } from "./limits.ts";
import { meaningOf } from "./meaning.ts";
import { UnknownNames, type Vocabulary } from "./vocabulary.ts";

/** Fewer clauses than this are not worth simplifying. */
const FEW = 16;

type Clause = Set<bigint>;

/** `text` is for errors. */
export function resolve(expression: Expression, vocabulary: Vocabulary, text: string): Formula {
  const words = wordsOf(expression);
  requireWithin("names", words.length);
  const meanings = new Map<Word, Formula | undefined>();
  let steps = 0;
  for (const word of words) {
    const meaning = meaningOf(word, vocabulary, text);
    meanings.set(word, meaning);
    for (const clause of meaning ?? []) steps += clause.length;
    requireWithin("steps", steps);
  }
  const unknown = words.filter((word) => meanings.get(word) === undefined).map(({ name }) => name);
  if (unknown.length > 0) throw new UnknownNames([...new Set(unknown)], vocabulary, text);
  const clauses = new Normaliser(meanings, text, steps).clauses(expression);
  // Each use of a name gives the same clauses again.
  const formula = clauses.length > FEW ? [...new Set(clauses)] : clauses;
  const choices = formula.filter((clause) => clause.length > 1);
  if (choices.length > FEW) requireWithin("clauses", new Set(choices.map(product)).size);
  return formula;
}

class Normaliser {
  readonly #meanings: ReadonlyMap<Word, Formula | undefined>;
  readonly #text: string;
  #steps: number;

  constructor(meanings: ReadonlyMap<Word, Formula | undefined>, text: string, steps: number) {
    this.#steps = steps;
    this.#meanings = meanings;
    this.#text = text;
  }

  clauses(expression: Expression): Formula {
    if ("all" in expression) {
      // Several times faster than flatMap.
      const all: Formula[number][] = [];
      for (const part of expression.all) for (const clause of this.clauses(part)) all.push(clause);
      return all;
    }
    if ("any" in expression) return this.#anyOf(expression.any);
    return this.#meanings.get(expression) ?? [];
  }

  #anyOf(alternatives: readonly Expression[]): Formula {
    const options = alternatives.map((each) => this.clauses(each).map((clause) => new Set(clause)));
    if (options.length > 1 && options.some((option) => option.length === 0)) {
      // An ignored word is true for everyone, and would open the whole clause.
      const hint = "Take the word out of the marking, or make it a label.";
      throw malformed(this.#text, "has an ignored word among its alternatives", hint);
    }
    return options.reduce((a, b) => this.#either(a, b)).map((clause) => [...clause]);
  }

  /** May change the clauses of `a`, so that a long list is not copied for each of its names. */
  #either(a: Clause[], b: Clause[]): Clause[] {
    requireWithin("clausesOfOneChoice", Math.max(a.length, b.length));
    const [only] = b;
    if (only !== undefined && b.length === 1) {
      this.#spend(a.length * only.size);
      for (const clause of a) for (const prime of only) clause.add(prime);
      return a;
    }
    const [left, right] = a.length * b.length > FEW ? [this.#needed(a), this.#needed(b)] : [a, b];
    requireWithin("clausesOfOneChoice", left.length * right.length);
    this.#spend(sizeOf(left) * right.length + sizeOf(right) * left.length);
    return left.flatMap((one) => right.map((other) => new Set([...one, ...other])));
  }

  /** Without the clauses that another demands, so that `(a&b)|(a&c)|…` stays small. */
  #needed(clauses: readonly Clause[]): Clause[] {
    this.#spend(sizeOf(clauses) * clauses.length);
    const kept: Clause[] = [];
    for (const clause of [...clauses].sort((a, b) => a.size - b.size)) {
      if (!kept.some((other) => [...other].every((prime) => clause.has(prime)))) kept.push(clause);
    }
    return kept;
  }

  #spend(steps: number): void {
    this.#steps += steps;
    requireWithin("steps", this.#steps);
  }
}

function sizeOf(clauses: readonly Clause[]): number {
  return clauses.reduce((sum, clause) => sum + clause.size, 0);
}
