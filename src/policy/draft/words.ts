// The names that a file's markings use, and what their places say of them.
import { IbacError, quote } from "../../errors.ts";
import { type Role, type Word, wordsOf } from "../../markings/expression.ts";
import { requireWithin } from "../../markings/limits.ts";
import { upperCase } from "../../markings/oracle.ts";
import { NATIVE_PREFIX, READERS, type Syntax } from "../../markings/syntaxes.ts";

const MOST_WORDS = 1_000_000;

export interface Found {
  /** Its commonest spelling. */
  readonly name: string;
  readonly otherSpellings: readonly string[];
  /** A `level` may be one. In native text that is a guess, from its standing first. */
  readonly role: Exclude<Role, "choice">;
  readonly rows: number;
}

export type Markings = ReadonlyMap<string, { readonly rows: number }>;

/** Equal for the spellings that the draft takes for one name. A gap counts: `SI-G` need not be `SIG`, nor `A-` be `A`. */
export function keyOf(name: string, syntax: Syntax): string {
  if (syntax === "accumulo") return name;
  if (syntax === "oracle") return upperCase(name);
  return name.toLowerCase().normalize("NFC").replace(/\s+|_/g, "-");
}

/** With no policy to try them on, only the form of the markings can tell. */
export function syntaxOf(texts: readonly string[]): Syntax {
  const some = (sign: RegExp): string | undefined => texts.find((text) => sign.test(text));
  const readable = (syntax: Syntax): string[] => texts.filter((text) => wordsIn(text, syntax) !== undefined);
  const all = (syntax: Syntax): boolean => texts.every((text) => wordsIn(text, syntax) !== undefined);
  // A few damaged rows must not make the whole file native, which reads nearly anything.
  const mostly = (syntax: Syntax, sign: RegExp): string | undefined => {
    const read = some(sign) === undefined ? [] : readable(syntax);
    return 2 * read.length > texts.length ? read.find((text) => sign.test(text)) : undefined;
  };
  if (some(/\bSEC *=/i)) return "pspf";
  if (some(/\/\//)) return "banner";
  if (all("selinux") || mostly("selinux", /:/)) return "selinux";
  if (some(/^[^:,;]+:[^:]*:[^:]*$/) && all("oracle")) return "oracle";
  // TLP:AMBER is one name, and S:FIN is two.
  const doubts = { accumulo: mostly("accumulo", /[&|]/), oracle: mostly("oracle", /:/) };
  const [other, example = ""] = Object.entries(doubts).find(([, text]) => text !== undefined) ?? [];
  if (other === undefined) return "native";
  throw new IbacError("ambiguous-marking", `markings such as ${quote(example)} could be native or ${other}`, {
    hint: `Say which with --syntax native or --syntax ${other}.`,
  });
}

/** Undefined if the text is not in that syntax, or holds something that cannot be a name. */
function wordsIn(text: string, syntax: Syntax): Word[] | undefined {
  try {
    requireWithin("length", text.length);
    const prefixed = syntax !== "native" && text.startsWith(NATIVE_PREFIX);
    const words = wordsOf(
      prefixed ? READERS.native(text.slice(NATIVE_PREFIX.length)) : READERS[syntax](text),
    );
    return words.every(({ name }) => isName(name)) ? words : undefined;
  } catch (error) {
    if (error instanceof IbacError) return undefined;
    throw error;
  }
}

export function isName(text: string): boolean {
  return text !== "" && text === text.trim() && !/[\p{Cc}\p{Cs}]/u.test(text);
}

/** In the order of the alphabet, which suggests no order of levels. */
export function findWords(markings: Markings, syntax: Syntax): Found[] {
  const seen = new Map<string, { role: Found["role"]; spellings: Map<string, number> }>();
  let count = 0;
  for (const [text, { rows }] of markings) {
    // Another syntax may write a bare level in a way of its own.
    const bare: Word[] =
      syntax === "pspf" && /^[^=[\]]+$/.test(text) ? [{ name: text.trim(), role: "level" }] : [];
    const words = wordsIn(text, syntax) ?? bare;
    count += words.length;
    if (count > MOST_WORDS) {
      const message = `the distinct markings hold more than ${MOST_WORDS.toLocaleString("en")} names in all`;
      throw new IbacError("too-many-markings", message, {
        hint: "Draft the policy from a part of the file.",
      });
    }
    for (const [place, word] of words.entries()) {
      const placed = word.role === "choice" ? undefined : word.role;
      const role = placed ?? (syntax === "native" && place === 0 ? "level" : "compartment");
      // Only Oracle has a namespace for each kind.
      const key = `${syntax === "oracle" ? role : ""} ${keyOf(word.name, syntax)}`;
      const entry = seen.get(key) ?? { role, spellings: new Map<string, number>() };
      const name = syntax === "oracle" ? upperCase(word.name) : word.name;
      entry.spellings.set(name, (entry.spellings.get(name) ?? 0) + rows);
      if (role === "level") entry.role = role;
      seen.set(key, entry);
    }
  }
  const found = Array.from(seen.values(), ({ role, spellings }) => {
    const [name] = [...spellings].reduce((best, each) => (each[1] > best[1] ? each : best));
    const otherSpellings = [...spellings.keys()].filter((each) => each !== name);
    return { name, otherSpellings, role, rows: [...spellings.values()].reduce((sum, rows) => sum + rows) };
  });
  const { compare } = new Intl.Collator("en", { numeric: true });
  return found.sort((a, b) => compare(a.name, b.name));
}
