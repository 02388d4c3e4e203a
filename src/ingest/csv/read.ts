import { finished } from "node:stream/promises";
import { Parser } from "csv-parse";
import { codeOf, IbacError } from "../../errors.ts";
import { MAX_COLUMNS, MAX_RECORD_BYTES, placeOf, recordTooLarge, unstorable } from "../limits.ts";
import { SourceWindow } from "../source-window.ts";
import type { Findings, ReadOptions, RecordReader } from "../types.ts";
import type { CsvLayout } from "./layout.ts";
import { hasPlainRecords, readPlainRecords } from "./plain.ts";
import { CsvRows } from "./rows.ts";
import { misquotedCell, parserOptions } from "./syntax.ts";

/** The parser holds back a few bytes of each chunk, so a record can be complete and not yet delivered. */
const LOOKAHEAD_BYTES = 16;
/** An unfinished record up to this size is read again with the next chunk. A longer one stays with its parser. */
const REREAD_BYTES = 64 * 1024;

/** Takes records with only their end offsets: `on_record` would build an info object for each. */
class CollectingParser extends Parser {
  readonly records: string[][] = [];
  readonly ends: number[] = [];
  readonly #start: number;

  constructor(layout: CsvLayout, start: number) {
    super(parserOptions(layout));
    this.#start = start;
  }

  override push(record: string[] | null): boolean {
    if (record === null) return super.push(null);
    this.records.push(record);
    this.ends.push(this.#start + this.info.bytes);
    return true;
  }
}

/** Of each chunk, the plain records go to a fast parser, and whatever follows them to a thorough one. */
export class CsvReader implements RecordReader {
  readonly #source = new SourceWindow();
  readonly #path: string;
  readonly #layout: CsvLayout;
  readonly #found: Findings;
  readonly #rows: CsvRows;
  #parser: CollectingParser | undefined;

  constructor(path: string, layout: CsvLayout, options: ReadOptions, found: Findings) {
    this.#path = path;
    this.#layout = layout;
    this.#found = found;
    this.#rows = new CsvRows(path, layout, options, found);
  }

  /** The first chunk must reach the start of the header. */
  async write(chunk: Buffer): Promise<void> {
    const source = this.#source;
    source.append(chunk);
    source.advanceTo(this.#layout.start);
    if (this.#parser) await this.#parse(this.#parser, chunk);
    else if (this.#takePlainRecords()) await this.#startParser();
    const unfinished = source.end - source.start;
    if (unfinished > MAX_RECORD_BYTES + LOOKAHEAD_BYTES) throw this.#tooLarge();
    if (unfinished <= REREAD_BYTES) this.#parser = undefined;
  }

  async end(): Promise<void> {
    const parser = this.#parser ?? (await this.#startParser());
    const failure = await finished(parser.end().resume()).catch((error: unknown) => error);
    this.#takeRecords(parser);
    if (codeOf(failure) === "CSV_QUOTE_NOT_CLOSED") throw this.#unclosedQuote(undefined);
    if (failure) throw failure;
    this.#rows.end();
  }

  /** Whether they leave more than the start of a line. */
  #takePlainRecords(): boolean {
    const source = this.#source;
    source.skipLineEnds();
    if (!hasPlainRecords(this.#layout)) return true;
    let line = source.line;
    const text = source.text(source.start, source.end);
    const rest = readPlainRecords(text, this.#layout.delimiter, (cells, written, lines) => {
      this.#rows.take(cells, written, line, lines > 1);
      line += lines;
    });
    source.advanceTo(source.end - Buffer.byteLength(rest), line);
    return source.end - source.start > REREAD_BYTES || /[\r\n]/.test(rest);
  }

  async #startParser(): Promise<CollectingParser> {
    const parser = new CollectingParser(this.#layout, this.#source.start);
    this.#parser = parser;
    await this.#parse(parser, this.#source.rest());
    return parser;
  }

  async #parse(parser: CollectingParser, bytes: Buffer): Promise<void> {
    await new Promise((resolve) => parser.write(bytes, resolve));
    this.#takeRecords(parser);
  }

  #takeRecords({ records, ends }: CollectingParser): void {
    const source = this.#source;
    source.skipLineEnds();
    records.forEach((cells, index) => {
      const end = ends[index] ?? 0;
      if (end - source.start > MAX_RECORD_BYTES) throw this.#tooLarge();
      const written = source.text(source.start, end);
      this.#check(cells, written);
      this.#rows.take(cells, written, source.line, /[\r\n]./s.test(written));
      source.advanceTo(end);
      source.skipLineEnds();
    });
    records.length = 0;
    ends.length = 0;
  }

  #check(cells: string[], written: string): void {
    const withNul = cells.findIndex((cell) => cell.includes("\0"));
    if (withNul >= 0) throw unstorable("\0", this.#place(withNul));
    // The parser leaves the opening quote on a cell that it could not close properly.
    if (cells.length <= MAX_COLUMNS && cells.some((cell) => cell.startsWith('"'))) {
      const index = misquotedCell(cells, written, this.#layout);
      if (index >= 0) throw this.#unclosedQuote(index);
    }
  }

  #place(index?: number): string {
    const column = index === undefined ? undefined : this.#found.columns[index];
    return placeOf(this.#path, this.#source.line, column?.name);
  }

  #tooLarge(): IbacError {
    return recordTooLarge(
      this.#place(),
      "Look for a quote that is never closed, or split the value over rows.",
    );
  }

  #unclosedQuote(index: number | undefined): IbacError {
    return new IbacError(
      "unclosed-quote",
      "a quoted cell in the row that starts here is not closed properly",
      {
        place: this.#place(index),
        hint: 'End the cell with a quote, and write each quote inside it twice: "a ""quoted"" word".',
      },
    );
  }
}
