import { IbacError, quote } from "../../errors.ts";
import { addColumns, dropUnusedColumns } from "../column-names.ts";
import { ColumnSurvey } from "../column-survey.ts";
import { MAX_COLUMNS, placeOf, tooManyColumns } from "../limits.ts";
import type { Findings, ReadOptions } from "../types.ts";
import { type Dialect, isBlank, quotedEmptyCells, rowsWithin } from "./syntax.ts";

/** Makes a header and rows of the records of a CSV file, whichever parser read them. */
export class CsvRows {
  readonly #path: string;
  readonly #dialect: Dialect;
  readonly #found: Findings;
  readonly #survey: ColumnSurvey;
  /** By column index, the first line with `""`. */
  readonly #quotedEmpty = new Map<number, number>();
  #headerLine = 0;
  #sawRow = false;

  constructor(path: string, dialect: Dialect, { dates, decimal }: ReadOptions, found: Findings) {
    this.#path = path;
    this.#dialect = dialect;
    this.#found = found;
    this.#survey = new ColumnSurvey(found, { dates, decimal, commaLikely: dialect.delimiter === ";" });
  }

  /** `written` is the record's text, which covers several lines if `multiline`. */
  take(cells: string[], written: string, line: number, multiline: boolean): void {
    const { columns, rows, notes, surveying } = this.#found;
    if (isBlank(cells)) return;
    if (this.#headerLine === 0) {
      if (cells.length > MAX_COLUMNS) throw tooManyColumns(placeOf(this.#path, line));
      this.#headerLine = line;
      addColumns(cells, columns, notes);
      return;
    }
    if (cells.length !== columns.length) throw this.#wrongWidth(cells.length, line);
    this.#sawRow = true;
    if (surveying) this.#infer(cells, written, line);
    const merged = multiline ? rowsWithin(cells, this.#dialect) : undefined;
    rows.push(merged ? { line, cells, merged } : { line, cells });
  }

  end(): void {
    this.#survey.end();
    if (this.#found.surveying && this.#sawRow) dropUnusedColumns(this.#found.columns, this.#found.notes);
    for (const [index, line] of this.#quotedEmpty) {
      const column = this.#found.columns[index];
      if (column?.type === undefined || column.type === "text") continue;
      const where = `${quote(column.name)}, first on line ${line}`;
      this.#found.notes.push(`a quoted empty cell is NULL in a column of ${column.type} values: ${where}`);
    }
  }

  #infer(cells: string[], written: string, line: number): void {
    this.#survey.take(cells, line);
    if (!written.includes('""') || !cells.some((cell, index) => cell === "" && this.#mayBeTyped(index)))
      return;
    for (const empty of quotedEmptyCells(cells, written, this.#dialect)) {
      if (!this.#quotedEmpty.has(empty)) this.#quotedEmpty.set(empty, line);
    }
  }

  #mayBeTyped(index: number): boolean {
    return !this.#quotedEmpty.has(index) && this.#found.columns[index]?.type !== "text";
  }

  #wrongWidth(width: number, line: number): IbacError {
    const expected = this.#found.columns.length;
    const delimiter = quote(this.#dialect.delimiter);
    const has = width > MAX_COLUMNS ? "over 1,500 cells" : width === 1 ? "1 cell" : `${width} cells`;
    const fix =
      width > expected
        ? `Put double quotes around a cell that holds ${delimiter}.`
        : "Add the missing cells, put double quotes around a cell that holds a line break, or delete the line.";
    const title = `If line ${this.#headerLine} is a title and not the header, delete it.`;
    const other = `If ${delimiter} is not the delimiter, pass --delimiter.`;
    const message = `the row has ${has}, but the header on line ${this.#headerLine} has ${expected}`;
    return new IbacError("wrong-cell-count", message, {
      place: placeOf(this.#path, line),
      hint: this.#sawRow ? fix : `${fix} ${title} ${other}`,
    });
  }
}
