// The order of levels, which only a person can give.
import { IbacError, quote } from "../../errors.ts";
import { readQuoted } from "../../markings/brackets.ts";
import type { Syntax } from "../../markings/syntaxes.ts";
import { didYouMean, nearest } from "../../markings/vocabulary.ts";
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
  const left = found.filter(({ name, role }) => role === "level" && !given.has(keyOf(name, syntax)));
  const names = left.map(({ name }) => name);
  if (syntax !== "native" && left.length > 0) {
    throw refused(`the file has levels that are not in the list: ${listed(names.map(quote), "and", 20)}`);
  }
  // A level that no row has yet is allowed, but one that is nearly a name in the file is a slip.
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
