// A first policy for a file's markings. Whatever it does not know of a name, it treats as restricting.
import { nativeName } from "../../markings/native.ts";
import { PREFIXES } from "../../markings/oracle.ts";
import type { Syntax } from "../../markings/syntaxes.ts";
import { fold } from "../../markings/vocabulary.ts";
import { counted } from "../../words.ts";
import { CompiledPolicy } from "../policy.ts";
import type { Level } from "./levels.ts";
import { type Found, isName, keyOf, type Markings } from "./words.ts";

export interface DraftRequest {
  readonly markings: Markings;
  readonly found: readonly Found[];
  readonly syntax: Syntax;
  readonly levels: readonly Level[];
  /** How many rows need a default marking. */
  readonly unmarked: number;
}

export interface Draft {
  readonly text: string;
  readonly policy: CompiledPolicy;
  /** The compartment for the rows that have no marking. */
  readonly fallback: string | undefined;
}

const MOST_SPELLINGS = 5;

type Line = readonly [name: string, comment: string];

export function draftFrom(request: DraftRequest): Draft {
  const { markings, syntax } = request;
  const first = write(request, new Map());
  if (syntax !== "native") return first;
  // A native marking is tried as one name first, so even a sentence can be a label, which nobody holds yet.
  const unread = new Map<string, number>();
  for (const [text, { rows }] of markings) {
    const name = text.trim();
    const stuck = isName(name) && first.policy.tagIfAny(text, { syntax }) === undefined;
    if (stuck) unread.set(name, rows + (unread.get(name) ?? 0));
  }
  return unread.size === 0 ? first : write(request, unread);
}

/** `unread` has the number of rows of each text that is kept whole. */
function write(
  { found, syntax, levels, unmarked }: DraftRequest,
  unread: ReadonlyMap<string, number>,
): Draft {
  const keys = new Set(levels.flat().map((name) => keyOf(name, syntax)));
  const aliases = levels.flatMap(([name, ...others]) => others.map((other) => [other, name] as const));
  const sections: Record<"compartment" | "group", Line[]> = { compartment: [], group: [] };
  const rest = (role: Found["role"]): Found[] => found.filter((each) => each.role === role);
  for (const { name, otherSpellings, role, rows } of [
    ...rest("level"),
    ...rest("compartment"),
    ...rest("group"),
  ]) {
    const taken = keys.has(keyOf(name, syntax));
    if (taken && (syntax !== "oracle" || role === "level")) continue;
    const own = taken ? `${name} ${role}` : name;
    if (taken) aliases.push([`${PREFIXES[role]}${name}`, own]);
    keys.add(keyOf(name, syntax));
    const doubt = role === "level" ? "; it begins a marking, and may be a level" : "";
    const shown = otherSpellings.slice(0, MOST_SPELLINGS).map(scalar);
    const also = shown.length > 0 ? `; also spelt ${shown.join(", ")}` : "";
    sections[role === "group" ? role : "compartment"].push([own, counted(rows, "row") + also + doubt]);
  }
  for (const [name, rows] of unread) {
    sections.compartment.push([name, `${counted(rows, "row")}; not understood, so kept whole`]);
  }
  let fallback = unmarked > 0 ? "Unmarked" : undefined;
  while (fallback !== undefined && keys.has(keyOf(fallback, syntax))) fallback += " row";
  if (fallback)
    sections.compartment.push([
      fallback,
      `for --default-marking: ${counted(unmarked, "row")} with no marking`,
    ]);

  if (syntax !== "oracle" && syntax !== "accumulo") {
    const names = [...levels.flat(), ...sections.compartment.map(([name]) => name)];
    for (const alias of spellingsInDoubt(found, names, syntax)) aliases.push(alias);
  }

  const highest = [levels.at(-1), sections.compartment[0]].flatMap((each) =>
    each ? [nativeName(each[0])] : [],
  );
  const text = [
    ["# Drafted from a file's markings. Nobody can read anything until you add users.", "version: 1"],
    block("levels: # lowest first; each includes those before it", levels, ([name]) => `- ${scalar(name)}`),
    block(
      "compartments: # a reader must hold every one that a row names",
      sections.compartment,
      ([name, comment]) => `- ${scalar(name)} # ${comment}`,
    ),
    block(
      "projects: # Oracle's groups. The file does not say which is whose parent: list each one's children",
      sections.group,
      ([name, comment]) => `${scalar(name)}: [] # ${comment}`,
    ),
    ["# Move a name here if it is another spelling, such as `Noforn: No Foreign Dissem`.", "aliases:"].concat(
      aliases.map(([alias, name]) => `  ${scalar(alias)}: ${scalar(nativeName(name))}`),
    ),
    ["# Move a name here if it restricts nothing.", "ignore: []"],
    ["users:", `  # alice: ${scalar(highest.join(", "))}`],
  ]
    .filter((lines) => lines.length > 0)
    .map((lines) => `${lines.join("\n")}\n`)
    .join("\n");
  return { text, policy: new CompiledPolicy(text, [], "the draft"), fallback };
}

/** Beside both `SI-G` and `SIG`, the file's `si-g` would match either, and so needs an alias. */
function spellingsInDoubt(
  found: readonly Found[],
  names: readonly string[],
  syntax: Syntax,
): (readonly [alias: string, name: string])[] {
  const byKey = new Map(names.map((name) => [keyOf(name, syntax), name]));
  const alike = new Map<string, number>();
  for (const name of names) alike.set(fold(name), (alike.get(fold(name)) ?? 0) + 1);
  return found.flatMap(({ name, otherSpellings }) => {
    const own = byKey.get(keyOf(name, syntax));
    if (own === undefined || alike.get(fold(own)) === 1) return [];
    return [name, ...otherSpellings].filter((each) => each !== own).map((each) => [each, own] as const);
  });
}

function block<T>(head: string, items: readonly T[], line: (item: T) => string): string[] {
  return items.length === 0 ? [] : [head, ...items.map((item) => `  ${line(item)}`)];
}

/** Quoted unless every YAML reader would take it for the same text. */
function scalar(text: string): string {
  const plain =
    /^[A-Za-z][\w-]*(?: [\w-]+)*$/.test(text) && !/^(?:y|n|yes|no|on|off|true|false|null)$/i.test(text);
  const escaped = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return plain
    ? text
    : JSON.stringify(text).replace(/[\u2028-\u202e\u2066-\u2069\ufeff\ufffd-\uffff]/g, escaped);
}
