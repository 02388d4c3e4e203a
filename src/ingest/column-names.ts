import { quote } from "../errors.ts";
import type { Column } from "./types.ts";

const MAX_NAME_BYTES = 63;
const SYSTEM_COLUMNS = new Set(["ctid", "xmin", "xmax", "cmin", "cmax", "tableoid"]);

/** The name a header gets: trimmed, NFC, lower case, runs of white space become "_". */
export function columnName(header: string): string {
  return header.trim().toLowerCase().normalize("NFC").replace(/\s+/g, "_");
}

/** Whether a header suggests markings. A `label` or a `level` is as often something else. */
export function markingName(header: string): "surely" | "perhaps" | undefined {
  const name = columnName(header);
  if (
    /(?<!bench)marking|classification|sensitivity|confidentiality|^security$|sec(urity)?.?(label|level)/.test(
      name,
    )
  )
    return "surely";
  return /(^|[^a-z])(label|level)s?$/.test(name) ? "perhaps" : undefined;
}

/** Whether a cell is just such a header, and no sentence that holds the word. */
export function namesMarkings(cell: string): boolean {
  return cell.length < 30 && /^(?:\w+[ _])?(?:markings?|classification|sensitivity)$/i.test(cell.trim());
}

/** Appends a column for each header, under a name that PostgreSQL keeps whole and no other column has. */
export function addColumns(headers: readonly string[], columns: Column[], notes: string[]): void {
  const wanted = headers.map(columnName);
  const taken = new Set([...SYSTEM_COLUMNS, ...columns.map((column) => column.name)]);
  // An invented name must not displace a later header that asks for it.
  const reserved = new Set(wanted);
  for (const header of headers) {
    const asked = columnName(header);
    const position = columns.length + 1;
    const reason = objection(asked, taken);
    const name = reason
      ? inventName(asked || `column_${position}`, (other) => taken.has(other) || reserved.has(other))
      : asked;
    if (reason) notes.push(`column ${position} (${quote(header)}) is named ${quote(name)}: ${reason}`);
    taken.add(name);
    const repeated = asked !== "" && wanted.indexOf(asked) !== wanted.lastIndexOf(asked);
    columns.push({ name, header, type: undefined, repeated });
  }
}

/** A spreadsheet ends each line with a delimiter for every column that was ever touched. */
export function dropUnusedColumns(columns: Column[], notes: string[]): void {
  for (
    let last = columns.at(-1);
    last?.header.trim() === "" && last.type === undefined;
    last = columns.at(-1)
  ) {
    const naming = `column ${columns.length} (`;
    notes.splice(0, notes.length, ...notes.filter((note) => !note.startsWith(naming)));
    columns.pop();
  }
}

function objection(name: string, taken: ReadonlySet<string>): string | undefined {
  if (name === "") return "its header is empty";
  if (SYSTEM_COLUMNS.has(name)) return "PostgreSQL keeps that name for a system column";
  if (Buffer.byteLength(name) > MAX_NAME_BYTES) return `PostgreSQL limits a name to ${MAX_NAME_BYTES} bytes`;
  return taken.has(name) ? "an earlier column has the same name" : undefined;
}

function inventName(base: string, isTaken: (name: string) => boolean): string {
  for (let copy = 1; ; copy++) {
    const suffix = copy === 1 ? "" : `_${copy}`;
    // encodeInto stops before a character that does not fit.
    const { read } = new TextEncoder().encodeInto(base, new Uint8Array(MAX_NAME_BYTES - suffix.length));
    const name = base.slice(0, read) + suffix;
    if (!isTaken(name)) return name;
  }
}
