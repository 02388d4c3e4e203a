import type { IbacError } from "../errors.ts";
import type { Formula } from "../lattice/tag.ts";
import { parseTokens, printClauses, readQuoted, type Token } from "./brackets.ts";
import { type Expression, malformed, quoted } from "./expression.ts";
import { requireWithin } from "./limits.ts";
import { resolve } from "./resolve.ts";
import type { Vocabulary } from "./vocabulary.ts";

const TOKEN = /\s*(?:([,;&/|()"])|([^,;&/|()"]+))/y;
const HINT =
  "Write it like `Secret, (USA | GBR)`, put a name that holds a separator in double quotes, or list the whole text under `aliases`.";

/** Reads `Secret, (USA | GBR)`. */
export function readNative(given: string): Expression {
  const text = given.trim();
  const refuse = (problem: string): IbacError => malformed(text, problem, HINT);
  const tokens: Token[] = [];
  for (let at = 0; at < text.length; ) {
    TOKEN.lastIndex = at;
    const [, sign, name = ""] = TOKEN.exec(text) ?? [];
    at = TOKEN.lastIndex;
    if (sign === '"') {
      const [inner, end] = readQuoted(text, at, refuse);
      tokens.push({ name: inner });
      at = end;
    } else tokens.push(sign === undefined ? { name: name.trim() } : { sign });
  }
  return parseTokens(tokens, refuse);
}

/** The result is empty if the text holds nothing but ignored words. */
export function parseNative(text: string, vocabulary: Vocabulary): Formula {
  requireWithin("length", text.length);
  const trimmed = text.trim();
  if (trimmed === "") return [];
  return vocabulary.lookup(trimmed) ?? resolve(readNative(trimmed), vocabulary, trimmed);
}

export function nativeName(name: string): string {
  return /[,;&/|()"]/.test(name) ? quoted(name) : name;
}

/** Prints clauses of names so that `parseNative` reads them back. */
export function printNative(clauses: readonly (readonly string[])[], vocabulary: Vocabulary): string {
  const print = (protect: (name: string) => string): string =>
    printClauses(
      clauses.map((names) => names.map(protect)),
      ", ",
      " | ",
    );
  const plain = print(nativeName);
  // The whole text could be the name of something else.
  return clauses.flat().length > 1 && vocabulary.lookup(plain) !== undefined ? print(quoted) : plain;
}
