// Access expressions, as the specification of Apache Accumulo Access defines them.
import { type IbacError, quote } from "../errors.ts";
import { parseTokens, printClauses, readQuoted, type Token } from "./brackets.ts";
import { type Expression, malformed, quoted } from "./expression.ts";

const TOKEN = /([&|()"])|[\w.:/-]+/y;
const HINT =
  "Write it like `a&(b|c)`, with no white space. Put a name in double quotes if it holds more than letters, digits and _-.:/";

/** Reads `a&(b|c)`. Its names match only exactly. */
export function readAccumulo(text: string): Expression {
  if (text === "") return { all: [] };
  const refuse = (problem: string): IbacError => malformed(text, problem, HINT);
  const tokens: Token[] = [];
  for (let at = 0; at < text.length; ) {
    TOKEN.lastIndex = at;
    const [bare, sign] = TOKEN.exec(text) ?? [];
    if (bare === undefined) {
      throw refuse(`has ${quote(String.fromCodePoint(text.codePointAt(at) ?? 0))} outside quotes`);
    }
    at = TOKEN.lastIndex;
    if (sign === '"') {
      const [name, end] = readQuoted(text, at, refuse);
      if (name === "") throw refuse("has an empty name");
      tokens.push({ name, match: "exact" });
      at = end;
    } else tokens.push(sign === undefined ? { name: bare, match: "exact" } : { sign });
  }
  return parseTokens(tokens, refuse);
}

export function printAccumulo(clauses: readonly (readonly string[])[]): string {
  const protect = (name: string): string => (/^[\w.:/-]+$/.test(name) ? name : quoted(name));
  return printClauses(
    clauses.map((names) => names.map(protect)),
    "&",
    "|",
  );
}
