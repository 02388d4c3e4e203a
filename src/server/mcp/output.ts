// Results as JSON text of a bounded size.
import { IbacError } from "../../errors.ts";
import type { Excerpt } from "../../stores/postgres/session/bounded.ts";
import { toJson } from "../../stores/postgres/session/cells.ts";

export interface Limits {
  readonly rows: number;
  readonly bytes: number;
}

/** Values keep this many characters for as long as a row can be left out instead. */
const SHORT = 500;
/** Even if all are escaped, two such texts fit the smallest result. */
const ERROR_CHARACTERS = 280;

/** The fullest rendering that fits: of the first `count` items, with at most `characters` of each value. */
export function fit(
  bytes: number,
  items: number,
  render: (count: number, characters: number) => string,
): string {
  const fits = (count: number, characters: number): boolean =>
    Buffer.byteLength(render(count, characters)) <= bytes;
  const count = largest(Math.min(1, items), items, (each) => fits(each, bytes) || fits(each, SHORT));
  const characters = largest(0, bytes, (each) => fits(count, each));
  if (fits(count, characters)) return render(count, characters);
  throw new IbacError("too-wide", "not even one row fits in a result", {
    hint: "Ask for fewer columns. If the statement wrote, that was saved.",
  });
}

/** By bisection; `least` if none passes. */
function largest(least: number, most: number, passes: (count: number) => boolean): number {
  if (passes(most)) return most;
  let [low, high] = [least, most];
  while (high - low > 1) {
    const middle = Math.floor((low + high) / 2);
    if (passes(middle)) low = middle;
    else high = middle;
  }
  return low;
}

/** The first characters, counted as PostgreSQL counts them. */
export function head(text: string, characters: number): string {
  if (text.length <= characters) return text;
  let end = 0;
  for (let count = 0; count < characters && end < text.length; count++) {
    end += (text.codePointAt(end) ?? 0) > 0xffff ? 2 : 1;
  }
  return text.slice(0, end);
}

export function shorten(text: string, characters: number): string {
  const kept = head(text, characters);
  return kept === text ? text : `${kept}…`;
}

/** Each row's values as JSON, and the columns in which one was cut. */
export function jsonCells(excerpt: Excerpt, characters: number): { rows: string[][]; shortened: string[] } {
  const shortened = new Set<string>();
  const rows = excerpt.rows.map((row) =>
    excerpt.fields.map(({ name, dataTypeID }, place) => {
      const cell = row[place] ?? null;
      const most = Math.min(characters, excerpt.characters);
      if (cell === null || head(cell, most) === cell) return toJson(cell, dataTypeID);
      shortened.add(name);
      return JSON.stringify(shorten(cell, most));
    }),
  );
  return { rows, shortened: [...shortened] };
}

/** Adds a member that is JSON already: parsing it would round the numbers in a jsonb value. */
export function withJson(
  members: { readonly marking: string | null; readonly [name: string]: unknown },
  name: string,
  json: string,
): string {
  return `${JSON.stringify(members).slice(0, -1)},"${name}":${json}}`;
}

/** An error can quote a row, so it has a marking too. Only a place in the agent's own SQL is given. */
export function errorJson({ code, message, hint, place }: IbacError, marking: string | null): string {
  return JSON.stringify({
    marking,
    error: code,
    message: shorten(message, ERROR_CHARACTERS),
    hint: hint && shorten(hint, ERROR_CHARACTERS),
    place: code.startsWith("sql-") ? place : undefined,
  });
}
