import { IbacError } from "../../errors.ts";
import type { Clue } from "../documents/types.ts";
import { isStorable, MAX_RECORD_BYTES, recordTooLarge, unstorable } from "../limits.ts";
import { type Attributes, streamXml, type XmlHandler } from "../office/xml.ts";
import { Malformed } from "../office/zip.ts";
import { numberFormat, plainNumber } from "./number-format.ts";
import { printedLines } from "./page-header.ts";
import { cellPlace } from "./refusals.ts";
import { isShownText, unescaped } from "./strings.ts";
import { cellsOf, isOn, type Sheet, type Workbook } from "./workbook.ts";

export interface SheetCell {
  /** From 0. */
  readonly column: number;
  readonly text: string;
  /** Its format may show something other than its value. */
  readonly formatted: boolean;
  /** A number with more digits than a spreadsheet keeps. */
  readonly long: boolean;
  /** It belongs to a merged cell that starts elsewhere. */
  readonly copied?: true;
}

export interface SheetRow {
  readonly line: number;
  readonly hidden: boolean;
  /** 1 for each column that is hidden. */
  readonly hiddenColumns: Uint8Array;
  /** Those that are not empty, from the left. */
  readonly cells: readonly SheetCell[];
  /** How much of the sheet has been read, from 0 to 1. */
  readonly progress: number;
}

const SHEET_COLUMNS = 16_384;
/** Excel allows 255 characters for each of six. */
const MAX_MARGINS = 100_000;
const GENERAL = numberFormat("General", "excel");

/** `C7` is column 2 of line 7. */
export function position(reference: string): { column: number; line: number } {
  const [, letters = "", line] = /^([A-Z]{1,3})([1-9]\d{0,7})$/.exec(reference) ?? [];
  let column = 0;
  for (const letter of letters) column = column * 26 + letter.charCodeAt(0) - 64;
  if (column === 0 || column > SHEET_COLUMNS) throw new Malformed("a cell has no valid address");
  return { column: column - 1, line: Number(line) };
}

/** The rows that hold a value, some at a time. The page headers and footers come last, and go in `banners`. */
export async function* sheetRows(
  workbook: Workbook,
  sheet: Sheet,
  banners: Clue[] = [],
): AsyncGenerator<SheetRow[]> {
  const part = cellsOf(sheet);
  const reader = new CellReader(workbook, part.path);
  for await (const read of streamXml(part, reader)) {
    reader.progress = read / part.size;
    yield reader.rows.splice(0);
  }
  for (const text of printedLines(reader.margins))
    banners.push({ text, where: "a page header or footer", role: "edge" });
}

class CellReader implements XmlHandler {
  readonly rows: SheetRow[] = [];
  progress = 0;
  margins = "";
  readonly #workbook: Workbook;
  readonly #path: string;
  readonly #hiddenColumns = new Uint8Array(SHEET_COLUMNS);
  #line = 0;
  #hidden = false;
  #cells: SheetCell[] = [];
  #length = 0;
  #column = -1;
  #attributes: Attributes = {};
  #value: string | undefined;
  #formula = false;

  constructor(workbook: Workbook, path: string) {
    this.#workbook = workbook;
    this.#path = path;
  }

  open(name: string, attributes: Attributes, path: readonly string[]): void {
    if (name === "col" && (isOn(attributes.hidden) || Number(attributes.width) === 0)) {
      this.#hiddenColumns.fill(1, Math.max(0, Number(attributes.min) - 1), Number(attributes.max));
    }
    if (path[1] === "headerFooter") this.#addMargin("\n");
    if (path[1] !== "sheetData") return;
    if (name === "row") this.#startRow(attributes, path.length);
    else if (name === "c") this.#startCell(attributes, path.length);
    else if (name === "f") this.#formula = true;
    else if (name === "v" || name === "is") {
      if (this.#value) throw new Malformed("a cell has two values");
      this.#value = "";
    }
  }

  text(text: string, path: readonly string[]): void {
    if (path[1] === "headerFooter") this.#addMargin(text);
    if (path[1] !== "sheetData" || !(path[4] === "v" || (path[4] === "is" && isShownText(path)))) return;
    this.#value += text;
    this.#count(text);
  }

  close(name: string, path: readonly string[]): void {
    if (path[1] !== "sheetData") return;
    if (name === "c") this.#endCell();
    else if (name === "row" && this.#cells.length > 0) {
      this.rows.push({
        line: this.#line,
        hidden: this.#hidden,
        hiddenColumns: this.#hiddenColumns,
        cells: this.#cells,
        progress: this.progress,
      });
    }
  }

  #addMargin(text: string): void {
    this.margins += text;
    if (this.margins.length > MAX_MARGINS) throw new Malformed("its page headers are too long");
  }

  // Out of order, one cell could be given twice, and a spreadsheet might show the other value.
  #startRow({ r, hidden, ht }: Attributes, depth: number): void {
    const line = r === undefined ? this.#line + 1 : position(`A${r}`).line;
    if (depth !== 3 || line <= this.#line) throw new Malformed("its rows are out of order");
    this.#line = line;
    this.#hidden = isOn(hidden) || Number(ht) === 0;
    this.#cells = [];
    this.#column = -1;
    this.#length = 0;
  }

  #startCell(attributes: Attributes, depth: number): void {
    const { column, line } =
      attributes.r === undefined ? { column: this.#column + 1, line: this.#line } : position(attributes.r);
    if (depth !== 4 || line !== this.#line || column <= this.#column || column >= SHEET_COLUMNS) {
      throw new Malformed("its cells are out of order");
    }
    this.#column = column;
    this.#attributes = attributes;
    this.#value = undefined;
    this.#formula = false;
  }

  #endCell(): void {
    const { t: type = "n", s: style = "0" } = this.#attributes;
    const stored = this.#value ?? "";
    if (this.#formula) this.#requireComputed(type);
    if (stored === "" && type !== "e") return;
    const format = this.#workbook.formats[Number(style)] ?? (style === "0" ? GENERAL : undefined);
    const plain = type === "n" ? plainNumber(stored.trim(), this.#formula) : this.#textOf(type, stored);
    if (format === undefined || plain === undefined) {
      throw new Malformed(`the cell at ${this.#place()} cannot be read`);
    }
    if (plain === "") return;
    const numeric = type === "n";
    const text = numeric ? format.number(plain) : /^[bde]$/.test(type) ? plain : format.text(plain);
    if (!isStorable(text)) throw unstorable(text, this.#place());
    if (type === "s" || text !== plain) this.#count(text);
    this.#cells.push({
      column: this.#column,
      text,
      formatted: numeric ? !format.faithful : text !== plain,
      long: numeric && /^-?\d{16}/.test(plain),
    });
  }

  #textOf(type: string, stored: string): string | undefined {
    if (type === "s") return /^\s*\d+\s*$/.test(stored) ? this.#workbook.strings[Number(stored)] : undefined;
    if (type === "b") return /^(0|1|false|true)$/.test(stored) ? String(isOn(stored)) : undefined;
    if (type === "d") return stored.replace(/T00:00:00(\.0+)?Z?$/, "").replace("T", " ");
    // An error must never read as an empty marking, which would take the default.
    if (type === "e") return stored.trim() || "#N/A";
    return type === "str" || type === "inlineStr" ? unescaped(stored) : undefined;
  }

  /** Libraries that write formulas do not compute them, and store nothing or a zero. */
  #requireComputed(type: string): void {
    const value = this.#value;
    const placeholder = this.#workbook.uncomputed && (value === "" || (value === "0" && type === "n"));
    if (!placeholder && (value || (value === "" && type === "str"))) return;
    throw new IbacError("uncomputed-formula", "the file holds a formula here, but not its result", {
      place: this.#place(),
      hint: "Open the file in a spreadsheet program, recalculate it, and save it again.",
    });
  }

  #count(text: string): void {
    this.#length += text.length;
    if (this.#length > MAX_RECORD_BYTES) throw recordTooLarge(this.#place(), "Split the value over rows.");
  }

  #place(): string {
    return cellPlace(this.#path, this.#line, this.#column);
  }
}
