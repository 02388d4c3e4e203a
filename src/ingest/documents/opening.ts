import { isShouted, undecorated } from "./decoration.ts";
import { isMarkingField, isRelatedField } from "./fields.ts";
import { MAX_OPENING_CELLS, MAX_TABLE_CELLS, tooIntricate } from "./limits.ts";
import { OPENING_LINES, OPENING_ROWS, type Table } from "./tables.ts";
import type { Clue, Extracted } from "./types.ts";

const WHERE = "a line near the top";
const IMAGE =
  /\[?!\[([^[\]]{0,200})\](?:\([^()]{0,500}\)|\[[^[\]]{0,200}\])(?:\](?:\([^()]{0,500}\)|\[[^[\]]{0,200}\]))?/g;
const ADMONITION = /^[\s>]*(?:\[!|(?:!!!|:::) ?)(?:note|tip|info|important|warning|caution|danger)\b\]?/i;
const LIST_ITEM = /^(?:[-*+•]|\d[\d.]*[.)]?)\s/;
const LINK = /\[[^[\]]{0,200}\]\([^()]{0,500}\)/g;
const BETWEEN_CELLS = /[|\t·•]/;

export interface Opening {
  /** The first lines that hold words. */
  readonly lines: readonly Clue[];
  /** The cells and named values of those lines, and of the tables that start among them. */
  readonly parts: readonly Clue[];
}

export function openingOf(body: readonly string[], found: Extracted): Opening {
  const lines: Clue[] = [];
  const parts: Clue[] = [];
  const tables = [...(found.tables ?? [])];
  const inCells = new Set(tables.flat(2).flatMap((cell) => cell.split("\n").map((line) => line.trim())));
  let tableEnd = 0;
  for (const [index, raw] of body.entries()) {
    if (lines.length >= OPENING_LINES) break;
    const line = raw.trim();
    const heading = found.headings.has(line);
    for (const [, text = ""] of line.matchAll(IMAGE))
      parts.push({ text, where: "an image's text", role: "opening" });
    const words = line.replace(IMAGE, "").replace(ADMONITION, "").trim();
    if (!hasWords(words)) continue;

    const split = cellsOf(words).length > 1;
    if (split && index >= tableEnd) {
      const rows = rowsFrom(body, index);
      tables.push(rows.map(cellsOf).filter((cells) => cells.some(hasWords)));
      tableEnd = index + rows.length;
    }
    const listed = heading || split || LIST_ITEM.test(line) || inCells.has(line) || found.items?.has(line);
    for (const text of found.paged ? words.split("\t").filter(hasWords) : [words]) {
      if (lines.length === 0 && !found.paged)
        lines.push({ text, where: "the first line", role: "banner", heading });
      else if (split) lines.push({ text, where: WHERE, role: "nearby", heading });
      else lines.push({ text, where: WHERE, role: listed ? "entry" : "opening", heading });
    }
  }
  const size = tables.flat().reduce((sum, row) => sum + row.length, 0);
  if (size > MAX_TABLE_CELLS) throw tooIntricate("the first rows of its tables have over 100,000 cells");
  const cells = tables.flatMap(tableClues);
  if (cells.length > MAX_OPENING_CELLS) throw tooIntricate("over 2,000 cells near its top may be markings");
  return { lines, parts: [...parts, ...cells] };
}

export function hasWords(line: string): boolean {
  return line !== "" && /[\p{L}\p{N}]/u.test(undecorated(line));
}

/** The text of a link names another place, as in a table of contents. */
export function withoutLinks(line: string): string {
  return line.replace(LINK, "link");
}

function cellsOf(line: string): string[] {
  return line.replace(/^[ >]*\||^ *[•·]|\|$/g, "").split(BETWEEN_CELLS);
}

function rowsFrom(body: readonly string[], start: number): string[] {
  const rows = body.slice(start, start + OPENING_ROWS);
  const end = rows.findIndex((row) => !BETWEEN_CELLS.test(row));
  return end < 0 ? rows : rows.slice(0, end);
}

function tableClues(table: Table): Clue[] {
  return table.flatMap((cells, row) => {
    const within = cells.map((cell) => cell.trim()).join(" | ");
    const clues = (cell: string | undefined, role: Clue["role"]): Clue[] =>
      (cell?.trim().split("\n", OPENING_LINES) ?? []).map((text) => ({ text, where: WHERE, role, within }));
    // One row is a letterhead. In more, a word such as "Secret" is likely to be a column's name or data.
    const letterhead = table.length === 1;
    const capitalsStandOut = row < 2 && !isColumnName(table, row);
    const each = cells.flatMap((cell, column) => {
      const name = undecorated(cell).replace(/\s*:$/, "");
      if (namesMarking(name))
        return [cells[column + 1], table[row + 1]?.[column]].flatMap((value) => clues(value, "value"));
      const stated = name.includes(":") && namesMarking(name.slice(0, name.indexOf(":")));
      return letterhead || stated || (capitalsStandOut && isShouted(name)) ? clues(cell, "opening") : [];
    });
    return letterhead ? [...clues(within, "entry"), ...each] : each;
  });
}

/** Capitals single a cell out only if its neighbours have none. */
function isColumnName(table: Table, row: number): boolean {
  const cells = table[row]?.filter(hasWords) ?? [];
  return row === 0 && cells.length > 1 && cells.every(isShouted);
}

function namesMarking(name: string): boolean {
  return isMarkingField(name) || isRelatedField(name);
}
