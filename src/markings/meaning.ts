// What one word of a marking means, and whether that fits its place.
import { IbacError, quote } from "../errors.ts";
import type { Formula } from "../lattice/tag.ts";
import type { Role, Word } from "./expression.ts";
import { PREFIXES, upperCase } from "./oracle.ts";
import { CAVEAT_TYPE } from "./pspf.ts";
import type { Vocabulary } from "./vocabulary.ts";

/** Undefined for a name that the policy lacks. `text` is for errors. */
export function meaningOf(
  { name, role, match }: Word,
  vocabulary: Vocabulary,
  text: string,
): Formula | undefined {
  if (match === "exact") return vocabulary.exact(name);
  const inAnyCase = (spelling: string): Formula | undefined =>
    match === "oracle" ? (vocabulary.exact(spelling) ?? vocabulary.exact(upperCase(spelling))) : undefined;
  const prefix = role && PREFIXES[role];
  const declared = prefix && inAnyCase(prefix + name);
  const formula =
    (declared || inAnyCase(name)) ??
    vocabulary.lookup(name) ??
    (match === "caveat" ? untyped(name, vocabulary) : undefined);
  if (formula === undefined || role === undefined) return formula;

  const misplaced = (problem: string, hint: string): IbacError =>
    new IbacError("misplaced-label", `in ${quote(text)}, ${quote(name)} ${problem}`, { hint });
  if (role === "level" && !hasLevel(formula, vocabulary)) {
    throw misplaced("is not a level", "Begin the marking with a level, or list this name under `levels`.");
  }
  if ((role === "group" || role === "choice") && formula.length > 1) {
    throw misplaced("is one alternative, but means all of several labels", "Write its alias with `|`.");
  }
  if (prefix && !declared && !fits(formula, role, vocabulary)) {
    const section = role === "group" ? "projects" : "compartments";
    throw misplaced(
      `stands among the ${role}s, but is not under \`${section}\``,
      `Move it there. If two labels share the name, give the ${role} another, and the alias ${quote(prefix + upperCase(name))}.`,
    );
  }
  return formula;
}

/** A caveat under its name without the type. Taken for the level, `FG:SECRET` would add nothing to `SEC=SECRET`. */
function untyped(caveat: string, vocabulary: Vocabulary): Formula | undefined {
  const formula = vocabulary.lookup(caveat.replace(CAVEAT_TYPE, ""));
  return formula && hasLevel(formula, vocabulary) ? undefined : formula;
}

export function hasLevel(formula: Formula, vocabulary: Vocabulary): boolean {
  return formula.some(([prime, other]) => other === undefined && vocabulary.kindOf(prime ?? 0n) === "level");
}

/** A group taken for the compartment of the same name would open its rows to that compartment's holders. */
function fits(formula: Formula, role: Role, vocabulary: Vocabulary): boolean {
  const [wanted, other] = role === "group" ? ["project", "compartment"] : ["compartment", "project"];
  const kind = vocabulary.hasAny(wanted) ? wanted : other;
  return formula.every((clause) => clause.every((prime) => vocabulary.kindOf(prime) === kind));
}
