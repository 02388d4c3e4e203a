import type { Options } from "csv-parse";
import { MAX_COLUMNS } from "../limits.ts";
import type { Merged } from "../types.ts";

export interface Dialect {
  readonly delimiter: string;
  /** White space before a cell is no part of it. */
  readonly spaced: boolean;
}

/** The reader checks widths and quotes itself, because it knows the line on which a record starts. */
export function parserOptions({ delimiter, spaced }: Dialect): Options {
  return {
    delimiter,
    record_delimiter: ["\r\n", "\n", "\r"],
    relax_column_count: true,
    relax_quotes: true,
    ltrim: spaced,
    // A line of spaces would be skipped too, and the next record would get its number.
    skip_empty_lines: !spaced,
    // Bounds the memory that a line of millions of delimiters takes.
    ignore_last_delimiters: MAX_COLUMNS + 1,
  };
}

export function isBlank(cells: readonly string[]): boolean {
  return cells.every((cell) => cell.trim() === "");
}

/**
 * The index of the first cell whose opening quote is not properly closed in the record's `source`, or -1.
 * Relaxed parsing admits `5" disk` and `"Hi" she said` as they are written, but it would also let a stray
 * quote swallow cells and rows up to the next quote, and give one row's text the marking of another.
 */
export function misquotedCell(cells: readonly string[], source: string, dialect: Dialect): number {
  return spellings(cells, source, dialect).indexOf("misquoted");
}

export function quotedEmptyCells(cells: readonly string[], source: string, dialect: Dialect): number[] {
  return spellings(cells, source, dialect).flatMap((spelling, index) =>
    spelling === "quoted" && cells[index] === "" ? [index] : [],
  );
}

function spellings(
  cells: readonly string[],
  source: string,
  { delimiter, spaced }: Dialect,
): ("bare" | "quoted" | "misquoted")[] {
  let at = 0;
  return cells.map((cell) => {
    while (spaced && /[^\S\r\n]/.test(source.charAt(at))) at++;
    const quoted = `"${cell.replaceAll('"', '""')}"`;
    const bare = !source.startsWith(quoted, at);
    if (bare && (!source.startsWith(cell, at) || cell.includes(delimiter) || /[\r\n]/.test(cell)))
      return "misquoted";
    at += (bare ? cell : quoted).length + delimiter.length;
    return bare ? "bare" : "quoted";
  });
}

/** Two stray quotes make one valid cell of the lines between them. These are its rows, if each line would be one. */
export function rowsWithin(cells: readonly string[], { delimiter }: Dialect): Merged | undefined {
  for (const [column, cell] of cells.entries()) {
    const firstEnd = cell.search(/[\r\n]/);
    if (firstEnd < 0 || column + cell.slice(0, firstEnd).split(delimiter).length !== cells.length) continue;
    const rows = cell.split(/[\r\n]+/).map((line) => line.split(delimiter));
    rows[0]?.unshift(...cells.slice(0, column));
    rows.at(-1)?.push(...cells.slice(column + 1));
    if (rows.every((row) => row.length === cells.length)) return { column, rows };
  }
  return undefined;
}
