import { distance } from "fastest-levenshtein";
import { IbacError, quote } from "../errors.ts";
import type { Formula } from "../lattice/tag.ts";

/** The names that a marking may use. An ignored word means the empty formula. */
export interface Vocabulary {
  lookup(name: string): Formula | undefined;
  /** As `lookup`, but without the looser spellings. */
  exact(name: string): Formula | undefined;
  names(): Iterable<string>;
  kindOf(prime: bigint): string | undefined;
  /** Whether any label is of this kind. */
  hasAny(kind: string): boolean;
}

/** The looser spelling that is tried when no name matches exactly. "Case 1-12" is not "Case 11-2". */
export function fold(name: string): string {
  return name
    .toLowerCase()
    .normalize("NFC")
    .replace(/[\s_-]+/g, "-")
    .replace(/(?<!\d)-|-(?!\d)/g, "");
}

export function nearest(name: string, known: Iterable<string>): string | undefined {
  const wanted = fold(name);
  let best: string | undefined;
  let limit = Math.max(1, Math.floor(wanted.length / 3)) + 1;
  for (const candidate of known) {
    const folded = fold(candidate);
    if (Math.abs(folded.length - wanted.length) >= limit) continue;
    const apart = distance(wanted, folded);
    if (apart < limit) [best, limit] = [candidate, apart];
  }
  return best;
}

/** `did you mean "x"? `, or nothing, to put before a hint. */
export function didYouMean(name: string, known: Iterable<string>): string {
  const guess = nearest(name, known);
  return guess === undefined ? "" : `did you mean ${quote(guess)}? `;
}

const MOST_NAMED = 20;

export class UnknownNames extends IbacError {
  readonly names: readonly string[];

  constructor(names: readonly string[], vocabulary: Vocabulary, marking: string) {
    const more = names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : "";
    const listed = names.slice(0, MOST_NAMED).map(quote).join(", ") + more;
    super("unknown-label", `${listed} ${names.length > 1 ? "are" : "is"} not in the policy`);
    this.names = names;
    // The hint costs a search of every name, and most of the syntaxes that are tried on a text never show theirs.
    let hint: string | undefined;
    const get = (): string => {
      hint ??= `${advice(names[0] ?? "", vocabulary, marking)}If it restricts nothing, list it under \`ignore\`.`;
      return hint;
    };
    Object.defineProperty(this, "hint", { get, enumerable: true });
  }
}

function advice(unknown: string, vocabulary: Vocabulary, marking: string): string {
  const split = [...vocabulary.names()].find(
    (name) => /[,;&/|()]/.test(name) && name.includes(unknown) && marking.includes(name),
  );
  if (split) return `Put double quotes around ${split}, which holds a separator. `;
  return didYouMean(unknown, vocabulary.names()) || "Add it to the policy as a label or an alias. ";
}
