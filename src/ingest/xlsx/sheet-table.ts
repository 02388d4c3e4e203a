import { IbacError, quote } from "../../errors.ts";
import { addColumns, markingName } from "../column-names.ts";
import { ColumnSurvey } from "../column-survey.ts";
import { MAX_COLUMNS, MAX_RECORD_BYTES, placeOf, recordTooLarge, tooManyColumns } from "../limits.ts";
import { countTitles, skipTitles } from "../titles.ts";
import type { Findings, ReadOptions } from "../types.ts";
import type { SheetCell, SheetRow } from "./cells.ts";
import { cellPlace, columnLetters } from "./refusals.ts";

/** Makes a header and rows of a sheet's cells. */
export class SheetTable {
  readonly #path: string;
  readonly #options: ReadOptions;
  readonly #found: Findings;
  readonly #survey: ColumnSurvey;
  /** By the sheet's column. Null for one that is left out. */
  readonly #indexes = new Map<number, number | null>();
  #width = 0;
  #headerLine = 0;
  #skippedRows = 0;
  #sawLongNumber = false;

  constructor(path: string, options: ReadOptions, found: Findings) {
    this.#path = path;
    this.#options = options;
    this.#found = found;
    this.#survey = new ColumnSurvey(found, { dates: options.dates, typedNumbers: true });
  }

  /** Finds the header among the first rows. `take` must then get those too. */
  begin(sample: readonly SheetRow[]): void {
    const own = sample.map(({ cells }) => cells.filter(({ copied, text }) => !copied && text.trim() !== ""));
    const wide = own.find((cells) => cells.length > 1) ?? [];
    const start = own.indexOf(wide);
    const textsOf = (cells: readonly SheetCell[], index: number): string[] => {
      if (index < start) return cells.map(({ text }) => text);
      const texts = new Map(cells.map(({ column, text }) => [column, text]));
      return wide.map(({ column }) => texts.get(column) ?? "");
    };
    const texts = start > 0 ? own.map(textsOf) : [];
    const titles = countTitles(texts);
    skipTitles(texts.slice(0, titles), this.#found);
    const [header, ...body] = sample.slice(titles);
    if (header === undefined) return;
    this.#headerLine = header.line;
    const headers = new Map(header.cells.map(({ column, text }) => [column, text]));
    const used = new Set([header, ...body].flatMap(({ cells }) => cells.map(({ column }) => column)));
    const kept = [...used]
      .sort((a, b) => a - b)
      .filter((column) => this.#admit(column, headers.get(column) ?? "", header));
    addColumns(
      kept.map((column) => headers.get(column) ?? ""),
      this.#found.columns,
      this.#found.notes,
    );
  }

  /** Gives the length of the row's text. */
  take(row: SheetRow): number {
    const { line } = row;
    const { columns, notes, rows, surveying } = this.#found;
    if (line <= this.#headerLine) return 0;
    if (row.hidden && !this.#loadsHidden(`row ${line}`, placeOf(this.#path, line))) {
      this.#skippedRows++;
      return 0;
    }
    const cells = columns.map(() => "");
    const formatted: number[] = [];
    let length = 0;
    for (const cell of row.cells) {
      if (!this.#indexes.has(cell.column) && this.#admit(cell.column, "", row))
        addColumns([""], columns, notes);
      const index = this.#indexes.get(cell.column) ?? -1;
      if (index < 0) continue;
      cells[index] = cell.text;
      length += cell.text.length;
      if (cell.formatted) formatted.push(index);
      if (cell.long) this.#noteLongNumber(line, cell);
    }
    if (length > MAX_RECORD_BYTES)
      throw recordTooLarge(placeOf(this.#path, line), "Split the value over rows.");
    if (length === 0) return 0;
    if (surveying) this.#survey.take(cells, line);
    rows.push(formatted.length > 0 ? { line, cells, formatted } : { line, cells });
    return length + cells.length;
  }

  end(): void {
    this.#survey.end();
    if (this.#skippedRows > 0) this.#found.notes.push(`hidden rows left out: ${this.#skippedRows}`);
  }

  /** Gives a column of the sheet the next index, unless it is left out. */
  #admit(column: number, header: string, { line, hiddenColumns }: SheetRow): boolean {
    const name = `column ${columnLetters(column)}${header && ` (${quote(header)})`}`;
    const place = cellPlace(this.#path, line, column);
    // Markings count whether or not they are in sight.
    const kept =
      !hiddenColumns[column] || this.#loadsHidden(name, place) || markingName(header) !== undefined;
    if (kept && this.#width === MAX_COLUMNS) throw tooManyColumns(place);
    this.#indexes.set(column, kept ? this.#width++ : null);
    if (!kept) this.#found.notes.push(`left out the hidden ${name}`);
    return kept;
  }

  /** Whoever chose the markings may not have seen what is hidden; and leaving it out would lose data. */
  #loadsHidden(what: string, place: string): boolean {
    if (this.#options.hidden !== undefined) return this.#options.hidden === "load";
    throw new IbacError("hidden-cells", `${what} is hidden or filtered out, and holds values`, {
      place,
      hint: "Say what to do with hidden rows and columns: --hidden load, or --hidden skip.",
    });
  }

  #noteLongNumber(line: number, { column }: SheetCell): void {
    if (this.#sawLongNumber) return;
    this.#sawLongNumber = true;
    this.#found.notes.push(
      `cell ${columnLetters(column)}${line} is the first number of over 15 digits, which a spreadsheet may have rounded; keep long codes in text cells`,
    );
  }
}
