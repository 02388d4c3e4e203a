import type { ColumnType } from "./column-types.ts";
import type { Clue } from "./documents/types.ts";
import type { DATE_ORDERS, DECIMAL_MARKS } from "./spellings.ts";

export interface ReadOptions {
  format?: "csv" | "json" | "jsonl" | undefined;
  encoding?: string | undefined;
  delimiter?: string | undefined;
  dates?: (typeof DATE_ORDERS)[number] | undefined;
  decimal?: (typeof DECIMAL_MARKS)[number] | undefined;
  sheet?: string | undefined;
  hidden?: "load" | "skip" | undefined;
}

export interface Column {
  name: string;
  header: string;
  /** Undefined while every cell is empty or null. */
  type: ColumnType | undefined;
  /** A number in it has a decimal point. */
  fractions?: true;
  /** Another header gives the same name. */
  repeated: boolean;
  /** Turns a cell into a value of `type`, if the file spells those in its own way. */
  respell?: (cell: string) => string;
  /** It is text only until one of `flags` says how to read it. */
  doubt?: { readonly line: number; readonly problem: string; readonly flags: string };
}

export type Cell = string | null | undefined;

export interface Row {
  /** The 1-based line where the record starts. */
  line: number;
  /** By column index. Undefined where a JSON record does not name the column. */
  cells: Cell[];
  merged?: Merged;
  /** The indexes of the cells that a spreadsheet may show as something other than their value. */
  formatted?: readonly number[];
}

/** The rows that one record would be, if the quotes around its cell in `column` were stray. */
export interface Merged {
  readonly column: number;
  readonly rows: readonly (readonly string[])[];
}

export interface Batch {
  /** The columns seen so far, with the types of the values seen so far. */
  columns: readonly Column[];
  rows: Row[];
  bytesRead: number;
}

export interface Survey {
  columns: Column[];
  rows: number;
  bytes: number;
  /** Things to tell the user, such as a skipped title line or renamed headers. */
  notes: string[];
  /** Text outside the table that may state a marking, such as a title or a page header. */
  banners?: Clue[];
}

/** What a format's reader has found so far. Its caller takes the rows away as they come. */
export interface Findings {
  readonly columns: Column[];
  readonly rows: Row[];
  readonly notes: string[];
  readonly banners: Clue[];
  /** False in the second pass, which needs only the cells. */
  readonly surveying: boolean;
}

/** Reads one format from UTF-8 chunks into `Findings`. */
export interface RecordReader {
  write(chunk: Buffer): void | Promise<void>;
  end(): void | Promise<void>;
}
