import { parse } from "csv-parse/sync";
import { IbacError, quote } from "../../errors.ts";
import { countTitles, skipTitles } from "../titles.ts";
import type { Findings } from "../types.ts";
import { type Dialect, isBlank, parserOptions } from "./syntax.ts";

export interface CsvLayout extends Dialect {
  /** The byte offset of the header, past a `sep=` line, blank rows and titles. */
  readonly start: number;
}

/** The start of a file, and whether that is all of it. */
export interface Head {
  readonly utf8: Buffer;
  readonly whole: boolean;
}

interface SampleRow {
  readonly cells: string[];
  readonly start: number;
}

/** The first rows as one delimiter splits them. */
interface Reading extends Dialect {
  readonly rows: SampleRow[];
  readonly width: number;
  /** The share of rows that are as wide as the first. */
  readonly agreement: number;
  /** Cells that still hold a quote, as many do under the wrong delimiter. */
  readonly quotes: number;
}

const DELIMITERS = [",", ";", "\t", "|"];
const SEP_LINE = /^"?sep=([^"\r\n])"?[,;\t|]*(?:\r\n|\n|\r|$)/iu;
const SAMPLE_ROWS = 100;

/** Finds the delimiter and the header. Only a delimiter that splits the header counts: markings hold them all. */
export function detectLayout(
  path: string,
  head: Head,
  asked: string | undefined,
  found: Findings,
): CsvLayout {
  const { notes } = found;
  const sepLine = SEP_LINE.exec(head.utf8.toString("utf8", 0, 4096));
  const start = Buffer.byteLength(sepLine?.[0] ?? "");
  const given = asked === undefined ? sepLine?.[1] : namedDelimiter(path, asked);
  const readings = (given === undefined ? DELIMITERS : [given]).map((each) => readingOf(head, start, each));
  const [best, rival] = readings.filter(({ width }) => width > 1).sort(byFit);

  const headerFitsFirstRow = best !== undefined && best.rows[1]?.cells.length === best.width;
  for (const { delimiter, spaced, rows } of headerFitsFirstRow ? [best] : readings) {
    const texts = rows.map(({ cells }) => cells);
    const titles = countTitles(texts);
    const header = rows[titles];
    if (titles === 0 || header === undefined) continue;
    skipTitles(texts.slice(0, titles), found);
    return { delimiter, spaced, start: header.start };
  }

  if (best === undefined) {
    const other = readings.find(({ rows }) => rows.length > 1 && rows.slice(1).every(isSplit));
    if (other) {
      const split = quote(other.delimiter);
      notes.push(`read as one column, as the header holds no ${split}; if the header is a title, delete it`);
    }
    return { delimiter: given ?? (/\.tsv$/i.test(path) ? "\t" : ","), spaced: false, start };
  }
  if (rival?.agreement === 1 && rival.quotes === best.quotes && best.delimiter !== "\t") {
    const both = `both ${quote(best.delimiter)} and ${quote(rival.delimiter)} split the first rows evenly`;
    if (rival.width === best.width) {
      throw new IbacError("ambiguous-delimiter", both, {
        place: `${path}:1`,
        hint: `Say which separates the cells, such as --delimiter '${rival.delimiter}'.`,
      });
    }
    notes.push(`${both}; took ${quote(best.delimiter)}, which --delimiter overrides`);
  }
  return { delimiter: best.delimiter, spaced: best.spaced, start: best.rows[0]?.start ?? start };
}

function namedDelimiter(path: string, name: string): string {
  if (/^(tab|\\t)$/i.test(name)) return "\t";
  if (/^[^"\r\n\0]$/u.test(name)) return name;
  throw new IbacError("invalid-delimiter", `${quote(name)} cannot separate cells`, {
    place: path,
    hint: "Give --delimiter one character other than a quote or a line end, or the word tab.",
  });
}

/** Only the header can say that spaces are layout: in a row they may be data. */
function readingOf(head: Head, offset: number, delimiter: string): Reading {
  const plain = sample(head, offset, { delimiter, spaced: false });
  const header = plain.rows.find(({ cells }) => !isBlank(cells.slice(1)))?.cells;
  const spaced = /\S/.test(delimiter) && header?.slice(1).every((cell) => cell.startsWith(" "));
  return spaced ? sample(head, offset, { delimiter, spaced }) : plain;
}

function sample(head: Head, offset: number, dialect: Dialect): Reading {
  const rows: SampleRow[] = [];
  let start = offset;
  parse(head.utf8.subarray(offset), {
    ...parserOptions(dialect),
    // The head may stop inside quotes.
    skip_records_with_error: true,
    to: SAMPLE_ROWS,
    on_record: (cells: string[], { bytes }) => {
      const cutShort = !head.whole && offset + bytes === head.utf8.length && rows.length > 0;
      if (!cutShort && !isBlank(cells)) rows.push({ cells, start });
      start = offset + bytes;
      return isBlank(cells) ? null : cells;
    },
  });
  const width = rows[0]?.cells.length ?? 0;
  const agreement = rows.filter(({ cells }) => cells.length === width).length / rows.length;
  const quotes = rows.flatMap(({ cells }) => cells).filter((cell) => cell.includes('"')).length;
  return { ...dialect, rows, width, agreement, quotes };
}

function byFit(a: Reading, b: Reading): number {
  const tab = Number(b.delimiter === "\t") - Number(a.delimiter === "\t");
  return b.agreement - a.agreement || tab || a.quotes - b.quotes || b.width - a.width;
}

function isSplit({ cells }: SampleRow): boolean {
  return cells.length > 1;
}
