import { TokenType } from "@streamparser/json";
import { IbacError, quote } from "../../errors.ts";
import { admit, type ColumnType, isDate, typeOfNumber } from "../column-types.ts";
import { isStorable, MAX_DEPTH, nestedTooDeeply, placeOf, tooManyColumns, unstorable } from "../limits.ts";
import type { SourceWindow } from "../source-window.ts";
import type { Cell, Findings } from "../types.ts";
import { JsonColumns } from "./columns.ts";

/** Turns the tokens of one JSON object after another into cells. The grammar is already checked. */
export class RecordBuilder {
  /** The header of the latest column in which an array held an object. */
  listOfRecords: string | undefined;
  readonly #path: string;
  readonly #source: SourceWindow;
  readonly #found: Findings;
  readonly #columns: JsonColumns;
  #cells: Cell[] = [];
  /** For each column, the offset of the last record that had its key. */
  readonly #lastSeenIn: number[] = [];
  #index = 0;
  #expectKey = true;
  /** The arrays and objects open inside the current cell: null for an array, else the keys so far. */
  readonly #nesting: (Set<string> | null)[] = [];
  #nestedStart = 0;
  #nestedType: ColumnType = "jsonb";

  constructor(path: string, source: SourceWindow, found: Findings) {
    this.#path = path;
    this.#source = source;
    this.#found = found;
    this.#columns = new JsonColumns(found);
  }

  /** Takes each token after a record's opening brace, and returns the cells at its closing one. */
  take(token: TokenType, text: string, offset: number): Cell[] | undefined {
    const nested = this.#nesting.length > 0;
    switch (token) {
      case TokenType.COLON:
        this.#expectKey = false;
        break;
      case TokenType.COMMA:
        this.#expectKey = this.#nesting.at(-1) !== null;
        break;
      case TokenType.LEFT_BRACE:
      case TokenType.LEFT_BRACKET:
        this.#open(token === TokenType.LEFT_BRACE, offset);
        break;
      case TokenType.RIGHT_BRACE:
      case TokenType.RIGHT_BRACKET:
        if (!nested) return this.#finish();
        this.#nesting.pop();
        if (this.#nesting.length > 0) break;
        this.#setCell(this.#source.text(this.#nestedStart, offset + 1), this.#nestedType);
        break;
      case TokenType.STRING:
        this.#takeString(text, offset, nested);
        break;
      case TokenType.NUMBER:
        if (!nested) this.#setCell(text, typeOfNumber(text));
        // jsonb would respell 1e5 or -0, and refuse a number past numeric's limits.
        else if (typeOfNumber(text) === "text") this.#nestedType = "text";
        break;
      case TokenType.TRUE:
      case TokenType.FALSE:
        if (!nested) this.#setCell(text, "boolean");
    }
    return undefined;
  }

  #takeString(text: string, offset: number, nested: boolean): void {
    const namesColumn = this.#expectKey && !nested;
    if (!isStorable(text)) throw unstorable(text, this.#place(offset, namesColumn ? text : undefined));
    if (namesColumn) this.#selectColumn(text, offset);
    else if (!nested) this.#setCell(text, isDate(text) ? "date" : "text");
    else if (this.#expectKey) {
      // jsonb would keep only the last value.
      const keys = this.#nesting.at(-1);
      if (keys?.has(text)) throw this.#repeated(text, offset);
      keys?.add(text);
    }
  }

  #selectColumn(key: string, offset: number): void {
    const index = this.#columns.indexOf(key);
    if (index === undefined) throw tooManyColumns(this.#place(offset, key));
    this.#index = index;
    if (this.#lastSeenIn[index] === this.#source.start) throw this.#repeated(key, offset);
    this.#lastSeenIn[index] = this.#source.start;
    while (this.#cells.length < index) this.#cells.push(undefined);
    this.#cells[index] = null;
  }

  #open(isObject: boolean, offset: number): void {
    const nesting = this.#nesting;
    if (nesting.length === MAX_DEPTH) throw nestedTooDeeply(this.#place(offset));
    if (nesting.length === 0) {
      this.#nestedStart = offset;
      this.#nestedType = "jsonb";
    }
    if (isObject && nesting.at(-1) === null) this.listOfRecords = this.#found.columns[this.#index]?.header;
    nesting.push(isObject ? new Set() : null);
    this.#expectKey = isObject;
  }

  #setCell(text: string, type: ColumnType): void {
    const column = this.#found.columns[this.#index];
    if (column) admit(column, text, type);
    this.#cells[this.#index] = text;
  }

  #finish(): Cell[] {
    const cells = this.#cells;
    this.#cells = [];
    this.#expectKey = true;
    return cells;
  }

  #place(offset: number, column = this.#found.columns[this.#index]?.name): string {
    return placeOf(this.#path, this.#source.lineAt(offset), column);
  }

  #repeated(key: string, offset: number): IbacError {
    const alike =
      this.#nesting.length === 0 ? " Keys that differ only in case or spaces count as the same." : "";
    return new IbacError("repeated-key", `the key ${quote(key)} occurs twice in one object`, {
      place: this.#place(offset),
      hint: `Remove or rename one of them.${alike}`,
    });
  }
}
