// What every syntax reads its text into, before any name is looked up.
import { IbacError, quote } from "../errors.ts";

/** What a name's place in the text says of it. A `choice` is one of a list of alternatives. */
export type Role = "level" | "compartment" | "group" | "choice";

export interface Word {
  readonly name: string;
  readonly role?: Role;
  /** How it finds its name in the policy, if not in the usual way. */
  readonly match?: "exact" | "oracle" | "caveat";
}

export type Expression =
  Word | { readonly all: readonly Expression[] } | { readonly any: readonly Expression[] };

/** In the order of the text. */
export function wordsOf(expression: Expression): Word[] {
  if ("name" in expression) return [expression];
  return ("all" in expression ? expression.all : expression.any).flatMap(wordsOf);
}

export function malformed(text: string, problem: string, hint: string): IbacError {
  return new IbacError("malformed-marking", `the marking ${quote(text)} ${problem}`, { hint });
}

export function quoted(name: string): string {
  return `"${name.replace(/["\\]/g, "\\$&")}"`;
}
