// Reads a marking in a given syntax, or recognises its form. The twin of syntaxes.sql.
import { IbacError, quote } from "../errors.ts";
import { type Formula, tagOf } from "../lattice/tag.ts";
import { readAccumulo } from "./accumulo.ts";
import { readBanner } from "./banner.ts";
import type { Expression } from "./expression.ts";
import { requireWithin } from "./limits.ts";
import { hasLevel } from "./meaning.ts";
import { parseNative, readNative } from "./native.ts";
import { readOracle } from "./oracle.ts";
import { readPspf } from "./pspf.ts";
import { resolve } from "./resolve.ts";
import { readSelinux } from "./selinux.ts";
import type { Vocabulary } from "./vocabulary.ts";

export const SYNTAXES = ["native", "oracle", "banner", "accumulo", "selinux", "pspf"] as const;
export const PRINTED_SYNTAXES = ["native", "oracle", "accumulo"] as const;
export type Syntax = (typeof SYNTAXES)[number];

/** Before a native marking, where another syntax is expected. A store writes it when that one cannot say a tag. */
export const NATIVE_PREFIX = "native: ";

export const READERS: Readonly<Record<Syntax, (text: string) => Expression>> = {
  native: readNative,
  oracle: readOracle,
  banner: readBanner,
  accumulo: readAccumulo,
  selinux: readSelinux,
  pspf: readPspf,
};

/** Without its sign, a text is in that syntax only if it is one name, which reads the same as a native one. */
const SIGNS: readonly (readonly [Syntax, RegExp])[] = [
  ["oracle", /:/],
  ["banner", /\/|^\s*\(/],
  ["accumulo", /^[^\s,;&|("]*[&|("]/],
  ["selinux", /:/],
  ["pspf", /=/],
];

/** The text that stands for a missing marking. Accumulo's empty expression is open to all, so it is not that. */
export function unmarked(syntax: Syntax | undefined): string {
  return syntax === "accumulo" ? " " : "";
}

export function requireSyntax<S extends Syntax>(syntax: S, among: readonly S[], what: string): void {
  if (among.includes(syntax)) return;
  throw new IbacError("unknown-syntax", `${quote(String(syntax))} is not ${what}`, {
    hint: `Use one of: ${among.join(", ")}.`,
  });
}

/** The result is empty if the text holds nothing but ignored words. */
export function parseIn(syntax: Syntax, text: string, vocabulary: Vocabulary): Formula {
  if (syntax === "native") return parseNative(text, vocabulary);
  requireWithin("length", text.length);
  if (text.startsWith(NATIVE_PREFIX)) return parseNative(text.slice(NATIVE_PREFIX.length), vocabulary);
  // A level's own name may hold a sign, as TLP:AMBER does, and an alias may stand for a whole marking.
  const whole = syntax === "accumulo" ? undefined : wholeName(syntax, text.trim(), vocabulary);
  if (whole !== undefined && hasLevel(whole, vocabulary)) return whole;
  return resolve(READERS[syntax](text), vocabulary, text);
}

function wholeName(syntax: Syntax, name: string, vocabulary: Vocabulary): Formula | undefined {
  // Oracle has its own way to match a plain name.
  const exactOnly = syntax === "oracle" && !/[:,]/.test(name);
  return exactOnly ? vocabulary.exact(name) : vocabulary.lookup(name);
}

/** The one meaning that the text has in whichever syntaxes `read` can read it. */
export function recognise(text: string, read: (syntax: Syntax) => Formula, vocabulary: Vocabulary): Formula {
  requireWithin("length", text.length);
  const others = SIGNS.filter(([, sign]) => sign.test(text)).map(([syntax]) => syntax);
  if (others.length === 0) return read("native");
  const readings = new Map<string, { syntax: Syntax; formula: Formula }>();
  const errors = new Map<Syntax, IbacError>();
  for (const syntax of ["native" as const, ...others]) {
    try {
      const formula = read(syntax);
      const tag = String(tagOf(formula));
      if (!readings.has(tag)) readings.set(tag, { syntax, formula });
    } catch (error) {
      if (!(error instanceof IbacError)) throw error;
      errors.set(syntax, error);
    }
  }
  const [first, second] = readings.values();
  if (first === undefined) throw errors.get(likeliest(text, vocabulary)) ?? errors.get("native");
  if (second === undefined) return first.formula;
  throw new IbacError(
    "ambiguous-marking",
    `${quote(text)} means one thing in the ${first.syntax} syntax, and another in the ${second.syntax} syntax`,
    { hint: "Say which it is with --syntax, or with the option `syntax` in the library." },
  );
}

/** Whose error to report, when no syntax reads the text. */
function likeliest(text: string, vocabulary: Vocabulary): Syntax {
  if (/SEC *=/i.test(text)) return "pspf";
  if (text.includes("//")) return "banner";
  if (/^\s*s\d+:c\d/i.test(text)) return "selinux";
  const level = vocabulary.exact(text.split(":", 1)[0]?.trim() ?? "");
  const isOracle = text.includes("::") || (level !== undefined && hasLevel(level, vocabulary));
  return isOracle || text.startsWith(NATIVE_PREFIX) ? "oracle" : "native";
}
