// Names, signs and brackets: the grammar that the native syntax and Accumulo's share.
import type { IbacError } from "../errors.ts";
import type { Expression, Word } from "./expression.ts";
import { requireWithin } from "./limits.ts";

export type Token = Word | { readonly sign: string };
type Refusal = (problem: string) => IbacError;

const AND = new Set([",", ";", "&", "/"]);
const QUOTE_OR_ESCAPE = /["\\]/g;

/** The name that starts after the opening quote at `start`, and the place after its closing one. */
export function readQuoted(text: string, start: number, refuse: Refusal): [name: string, end: number] {
  QUOTE_OR_ESCAPE.lastIndex = start;
  for (let found = QUOTE_OR_ESCAPE.exec(text); found !== null; found = QUOTE_OR_ESCAPE.exec(text)) {
    if (found[0] === '"') return [text.slice(start, found.index).replace(/\\(.)/g, "$1"), found.index + 1];
    const escaped = text[QUOTE_OR_ESCAPE.lastIndex++];
    if (escaped !== '"' && escaped !== "\\") throw refuse('has an escape other than \\" and \\\\');
  }
  throw refuse("has a quote that is not closed");
}

export function parseTokens(tokens: readonly Token[], refuse: Refusal): Expression {
  let next = 0;
  const sign = (): string => {
    const token = tokens[next];
    return token !== undefined && "sign" in token ? token.sign : "";
  };

  /** `|` binds tighter than a list's `,` and `;`. Beside `&` or `/` people read it both ways. */
  const group = (depth: number): Expression => {
    requireWithin("depth", depth);
    const all: Expression[] = [];
    const signs = new Set<string>();
    for (let any: Expression[] = []; ; next++) {
      const latest = term(depth);
      any.push(latest);
      signs.add(sign());
      if (sign() === "|") continue;
      all.push(any.length === 1 ? latest : { any });
      any = [];
      if (!AND.has(sign())) break;
    }
    const rival = ["&", "/"].find((each) => signs.has(each));
    if (signs.has("|") && rival) throw refuse(`mixes "|" with "${rival}" without brackets`);
    return { all };
  };

  const term = (depth: number): Expression => {
    const token = tokens[next++];
    if (token !== undefined && "name" in token) return token;
    if (token?.sign !== "(") throw refuse("lacks a name beside a separator");
    const inner = group(depth + 1);
    if (sign() !== ")") throw refuse("has a bracket that is not closed");
    next++;
    return inner;
  };

  const whole = group(0);
  if (next < tokens.length) throw refuse("lacks a separator, or has a stray bracket");
  return whole;
}

/** Joins clauses of names that are ready to print. */
export function printClauses(clauses: readonly (readonly string[])[], and: string, or: string): string {
  return clauses
    .map((names) => (names.length > 1 && clauses.length > 1 ? `(${names.join(or)})` : names.join(or)))
    .join(and);
}
