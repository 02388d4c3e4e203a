// Papa Parse is several times faster than csv-parse, but reads odd quotes and mixed line ends in its own way.
// So it gets only the records on which the two agree.
import Papa from "papaparse";
import { MAX_COLUMNS } from "../limits.ts";
import type { Dialect } from "./syntax.ts";

/** Gets a record's cells, its text as written, and the number of lines that it covers. */
type Take = (cells: string[], written: string, lines: number) => void;

export function hasPlainRecords({ delimiter, spaced }: Dialect): boolean {
  return !spaced && delimiter.charCodeAt(0) < 128;
}

/** Reads the whole, well-formed records at the start of `text`, and gives the text that they leave. */
export function readPlainRecords(text: string, delimiter: string, take: Take): string {
  // Papa Parse would drop this character.
  if (text.startsWith("\ufeff")) return text;
  const newline = text[text.indexOf("\n") - 1] === "\r" ? "\r\n" : "\n";
  const oneLine = recordPattern(delimiter, newline, "\r\n");
  const anyLines = recordPattern(delimiter, newline, "");
  const records: { written: string; lines: number }[] = [];
  let end = 0;
  for (;;) {
    oneLine.lastIndex = anyLines.lastIndex = end;
    const single = oneLine.test(text);
    if (!single && !anyLines.test(text)) break;
    const written = text.slice(end, (single ? oneLine : anyLines).lastIndex);
    records.push({ written, lines: single ? 1 : written.split(/\r\n?|\n/).length - 1 });
    end += written.length;
  }
  const result = Papa.parse<string[]>(text.slice(0, end), {
    delimiter,
    newline,
    fastMode: false,
    complete: release,
  });
  records.forEach(({ written, lines }, index) => {
    take(result.data[index] ?? [], written, lines);
  });
  release(result);
  return text.slice(end);
}

/**
 * The parser holds two lists of the rows: the one that it returns, and a copy for `complete`. V8 puts its closures
 * in the old generation, from where those lists would keep every cell until a full collection, at twice the time.
 */
function release({ data }: Papa.ParseResult<string[]>): void {
  data.length = 0;
}

function recordPattern(delimiter: string, newline: string, notInQuotes: string): RegExp {
  const between = `\\x${delimiter.charCodeAt(0).toString(16).padStart(2, "0")}`;
  const inside = `[^"\\0${notInQuotes}]*`;
  const cell = `(?:[^"${between}\r\n\\0][^${between}\r\n\\0]*|"${inside}(?:""${inside})*"|)`;
  return new RegExp(`${cell}(?:${between}${cell}){0,${MAX_COLUMNS - 1}}${newline}`, "y");
}
