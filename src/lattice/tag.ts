import { ascending, covers, join, meet, product } from "./products.ts";

/** An object's marking as integers. `String(tag)` is its text form: `85`, or `5:221` with an any-of clause. */
export class Tag {
  /** The labels that a reader must all hold. */
  readonly product: bigint;
  /** Further products, in ascending order; a reader must hold at least one label of each. */
  readonly clauses: readonly bigint[];
  /** The latest answer about this object, and whose it is. See answers.ts. */
  #note = 0;
  #text: string | undefined;

  /**
   * Drops each clause that the rest already demands, so that equal markings give equal text.
   * @internal
   */
  constructor(all: bigint, clauses: readonly bigint[] = []) {
    const open = [...new Set(clauses)].filter((clause) => meet(all, clause) === 1n);
    const needed = open.filter((clause) => !open.some((other) => other !== clause && covers(clause, other)));
    this.product = all;
    this.clauses = Object.freeze(needed.sort(ascending));
    Object.freeze(this);
  }

  /** @internal Undefined for an object that is not a tag, even if it borrows the prototype. */
  static noteOn(tag: object): number | undefined {
    // Reading a private field tests the object for free, where `in` would cost more than the decision.
    try {
      return (tag as Tag).#note;
    } catch {
      return undefined;
    }
  }

  /** @internal */
  static setNote(tag: Tag, note: number): void {
    tag.#note = note;
  }

  toString(): string {
    this.#text ??= [this.product, ...this.clauses].join(":");
    return this.#text;
  }

  toJSON(): string {
    return this.toString();
  }
}

/** What a decision accepts. Anything malformed is denied. */
export type TagLike = Tag | bigint | string;

/** "All of these, and of each at least one": a plain label is a clause of one prime. */
export type Formula = readonly (readonly bigint[])[];

export function tagOf(formula: Formula): Tag {
  const clauses = formula.map((clause) => new Set(clause));
  const all = new Set(clauses.filter((clause) => clause.size === 1).flatMap((clause) => [...clause]));
  return new Tag(product(all), clauses.filter((clause) => clause.size !== 1).map(product));
}

const MAX_TEXT_LENGTH = 1_000_000;
/** Each is compared with every other. A join may have more than one marking can. */
const MAX_CLAUSES = 4096;
const TAG_TEXT = /^[1-9]\d*(:[1-9]\d*)*$/;

/** Undefined for anything but a well-formed tag. A `number` is refused: it may already have been rounded. */
export function toTag(value: unknown): Tag | undefined {
  if (value instanceof Tag) return value;
  if (typeof value === "bigint") return value > 0n ? new Tag(value) : undefined;
  if (typeof value !== "string" || value.length > MAX_TEXT_LENGTH || !TAG_TEXT.test(value)) return undefined;
  const [all = 0n, ...clauses] = value.split(":").map(BigInt);
  if (clauses.length > MAX_CLAUSES) return undefined;
  return clauses.includes(1n) ? undefined : new Tag(all, clauses);
}

export function dominates(clearance: bigint, tag: Tag): boolean {
  return covers(clearance, tag.product) && tag.clauses.every((clause) => meet(clearance, clause) > 1n);
}

/** The least tag that only readers of both can read. */
export function joinTags(a: Tag, b: Tag): Tag {
  return new Tag(join(a.product, b.product), [...a.clauses, ...b.clauses]);
}
