// The order of levels, which only a person can give.
import { IbacError, quote } from "../../errors.ts";
import { readQuoted } from "../../markings/brackets.ts";
import type { Syntax } from "../../markings/syntaxes.ts";
import { didYouMean, fold, nearest } from "../../markings/vocabulary.ts";
import { listed } from "../../words.ts";
import { type Found, isName, keyOf } from "./words.ts";

/** A level's name, and then its other spellings. */
export type Level = readonly [name: string, ...aliases: string[]];

export const LEVELS_FORM =
  'List them from the lowest, like "Public, Secret=S, Top Secret=TS", where = gives another spelling.';

/** Reads `Public, Secret=S`, or false for none, and checks it against the names in the file. */
export function readLevels(text: string | false, found: readonly Found[], syntax: Syntax): Level[] {
  const levels = text === false ? [] : split(text);
  const given = new Set<string>();
  for (const name of levels.flat()) {
    if (given.has(keyOf(name, syntax))) throw refused(`${quote(name)} is listed twice`);
    given.add(keyOf(name, syntax));
  }
  const keys = new Set(found.map(({ name }) => keyOf(name, syntax)));
  const unlisted = found.filter(({ name }) => !given.has(keyOf(name, syntax)));
  const left = unlisted.filter(({ role }) => role === "level").map(({ name }) => quote(name));
  if (syntax !== "native") {
    if (left.length === 0) return levels;
    throw refused(`the file has levels that are not in the list: ${listed(left, "and", 20)}`);
  }
  // In native text a level may stand anywhere, and whatever is not listed becomes a compartment.
  const loosely = new Map(levels.flat().map((name) => [fold(name), name]));
  for (const { name } of unlisted) {
    const level = loosely.get(fold(name));
    if (level === undefined) continue;
    throw new IbacError(
      "bad-levels",
      `the file has ${quote(name)}, which is nearly the level ${quote(level)}`,
      {
        hint: "List it too: after = if it is another spelling of that level, or else in its own place.",
      },
    );
  }
  // A level that no row has yet is allowed, but one that is nearly a name in the file is a slip.
  const standFirst = found.some(({ name, role }) => role === "level" && given.has(keyOf(name, syntax)));
  const names = unlisted.filter(({ role }) => role === "level" || !standFirst).map(({ name }) => name);
  const slip = levels.flat().find((name) => !keys.has(keyOf(name, syntax)) && nearest(name, names));
  if (slip === undefined) return levels;
  throw new IbacError("bad-levels", `no marking in the file has the level ${quote(slip)}`, {
    hint: `${didYouMean(slip, names)}If it is a level all the same, add it to the policy afterwards.`,
  });
}

function split(text: string): Level[] {
  const levels: [string, ...string[]][] = [];
  let sign = ",";
  for (let rest = text; sign !== ""; ) {
    rest = rest.trimStart();
    const bare = /^[^,=]*/.exec(rest)?.[0] ?? "";
    const [name, end] = rest.startsWith('"')
      ? readQuoted(rest, 1, (problem) => refused(`the list of levels ${problem}`))
      : [bare.trim(), bare.length];
    if (!isName(name)) throw refused(`${quote(name)} cannot be the name of a level`);
    if (sign === ",") levels.push([name]);
    else if (sign === "=") levels.at(-1)?.push(name);
    else throw refused("the list of levels lacks a comma");
    rest = rest.slice(end).trimStart();
    [sign, rest] = [rest.slice(0, 1), rest.slice(1)];
  }
  return levels;
}

function refused(message: string): IbacError {
  return new IbacError("bad-levels", message, { hint: LEVELS_FORM });
}
