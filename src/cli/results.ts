import { counted } from "../words.ts";
import type { Format } from "./options.ts";
import { printable, say, tell } from "./terminal.ts";

export interface GridColumn {
  readonly name: string;
  /** Numbers align right, and are not guarded against a spreadsheet. */
  readonly numeric?: boolean;
  /** A cell as JSON. Default: a string. */
  readonly json?: ((cell: string) => string) | undefined;
}

/** Cells are text, so that no digit of a long number is lost on its way out. */
export interface Grid {
  readonly columns: readonly GridColumn[];
  readonly rows: readonly (readonly (string | null)[])[];
}

const NARROWEST = 12;
const WIDEST_PADDING = 80;

export async function printGrid(grid: Grid, format: Format): Promise<void> {
  const lines =
    format === "json" ? jsonLines(grid) : format === "csv" ? csvLines(grid) : await tableLines(grid);
  // A terminal gets no control codes in any format; a file or a pipe gets the exact text.
  const safe = process.stdout.isTTY ? lines.map(printable) : lines;
  for (let start = 0; start < safe.length; start += 1000) {
    process.stdout.write(`${safe.slice(start, start + 1000).join("\n")}\n`);
  }
}

/** A grid of JSON values, which keep their types in JSON output. */
export function gridOf(records: readonly object[], names: readonly string[]): Grid {
  const rows = records.map((record) => names.map((name): unknown => Reflect.get(record, name) ?? null));
  const holds = (index: number, type: string): boolean =>
    rows.every((row) => row[index] === null || typeof row[index] === type);
  const columns = names.map((name, index) => {
    const json = holds(index, "string") ? undefined : String;
    return { name, json, numeric: json !== undefined && holds(index, "number") };
  });
  const cell = (value: unknown, index: number): string | null =>
    value === null ? null : columns[index]?.json ? JSON.stringify(value) : String(value);
  return { columns, rows: rows.map((row) => row.map(cell)) };
}

type Facts = Readonly<Record<string, string | number | boolean | null | readonly string[]>>;

/** Prints one result: as sentences for a person, or as its facts for a program. */
export async function printResult(
  format: Format,
  facts: Facts,
  ...sentences: readonly string[]
): Promise<void> {
  if (format === "table") return say(...sentences);
  if (format === "json") return say(JSON.stringify(facts));
  const columns = Object.entries(facts).map(([name, value]) => ({
    name,
    numeric: typeof value === "number",
  }));
  const row = Object.values(facts).map((value) => (value === null ? null : [value].flat().join(", ")));
  await printGrid({ columns, rows: [row] }, format);
}

/** The SQL of a dry run. A file or a pipe gets the exact text. */
export async function printScript(format: Format, sql: string): Promise<void> {
  if (format !== "table") await printResult(format, { sql });
  else if (process.stdout.isTTY) say(...sql.split("\n"));
  else process.stdout.write(`${sql}\n`);
  tell("(a dry run: nothing was changed)");
}

function jsonLines({ columns, rows }: Grid): string[] {
  if (rows.length === 0) return ["[]"];
  // `SELECT a.id, b.id` must not lose a value.
  const taken = new Set<string>();
  const keys = columns.map(({ name }) => {
    let key = name;
    for (let n = 2; taken.has(key) || (key !== name && columns.some((other) => other.name === key)); n++) {
      key = `${name}_${n}`;
    }
    taken.add(key);
    return JSON.stringify(key);
  });
  const objects = rows.map((row, place) => {
    const pairs = row.map((cell, index) => {
      return `${keys[index]}: ${cell === null ? "null" : (columns[index]?.json ?? JSON.stringify)(cell)}`;
    });
    return `  {${pairs.join(", ")}}${place < rows.length - 1 ? "," : ""}`;
  });
  return ["[", ...objects, "]"];
}

/**
 * A spreadsheet would run a formula at the start of a cell. One that expects semicolons or tabs ignores the quotes
 * of a later column, and also starts a cell after each of those, and after each line break.
 */
function defused(cell: string): string {
  const inner = cell.replace(/(?<=[;\t\r\n])(?=[ "]*(?:[=＝]|[+\-@＋－＠][^;\t\r\n(|!]*[(|!]))/g, "'");
  return /^\s*[=+\-@＝＋－＠]|^[\t\r]/.test(cell) ? `'${inner}` : inner;
}

function csvLines({ columns, rows }: Grid): string[] {
  let guarded = 0;
  const field = (cell: string | null, numeric = false): string => {
    if (cell === null) return "";
    const text = numeric || /^-\d+(\.\d+)?$/.test(cell) ? cell : defused(cell);
    if (text !== cell) guarded++;
    return /[",;\t\r\n]|^$/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  };
  const header = columns.map(({ name }) => field(name)).join(",");
  const body = rows.map((row) => row.map((cell, index) => field(cell, columns[index]?.numeric)).join(","));
  if (guarded > 0)
    tell(
      `note: ${counted(guarded, "cell")} got a ' before what a spreadsheet would run; --format json is exact`,
    );
  return [header, ...body];
}

/** Cells are cut only to fit a terminal. */
export async function tableLines({ columns, rows }: Grid, indent = 0): Promise<string[]> {
  const cells = [columns.map(({ name }) => name), ...rows].map((row) =>
    row.map((cell) => printable(cell ?? "")),
  );
  const isPlain = (text: string): boolean => /^[ -~…]*$/.test(text);
  // Its tables take longer to load than most commands take to run.
  const measure = cells.every((row) => row.every(isPlain))
    ? undefined
    : (await import("string-width")).default;
  const widthOf = (text: string): number => (measure && !isPlain(text) ? measure(text) : text.length);
  const room = process.stdout.isTTY ? (process.stdout.columns || Infinity) - indent : Infinity;
  const natural = columns.map((_, index) =>
    cells.reduce((most, row) => Math.max(most, widthOf(row[index] ?? "")), 1),
  );
  const total = (limit: number): number =>
    natural.reduce((sum, width) => sum + Math.min(width, limit) + 2, -2);
  let limit = room === Infinity ? WIDEST_PADDING : room;
  while (limit > NARROWEST && total(limit) > room) limit--;
  const widths = natural.map((width) => Math.min(width, limit));

  const fit = (cell: string, index: number): string => {
    const width = widths[index] ?? 0;
    let text = cell;
    // A number with digits missing would be a different number.
    if (room !== Infinity && !columns[index]?.numeric && widthOf(cell) > width) {
      const kept = [...cell.slice(0, width * 2)].slice(0, width - 1);
      while (widthOf(kept.join("")) >= width) kept.pop();
      text = `${kept.join("")}…`;
    }
    const padding = " ".repeat(Math.max(0, width - widthOf(text)));
    return columns[index]?.numeric ? padding + text : text + padding;
  };
  const [header = "", ...body] = cells.map((row) => row.map(fit).join("  ").trimEnd());
  return [header, widths.map((width) => "-".repeat(width)).join("  "), ...body];
}
