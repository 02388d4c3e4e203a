// Values as PostgreSQL prints them, and their JSON.
import pg from "pg";

const { BOOL, INT2, INT4, INT8, FLOAT4, FLOAT8, NUMERIC, JSON: PLAIN_JSON, JSONB, TEXT } = pg.types.builtins;
const SMALL_NUMBERS: readonly number[] = [INT2, INT4, FLOAT4, FLOAT8];
export const NUMBERS: readonly number[] = [...SMALL_NUMBERS, INT8, NUMERIC];
const TEXT_ARRAY: number = 1009;
/** The common array types, with what their elements print as. */
const ARRAYS = new Map<number, number>([
  [199, PLAIN_JSON],
  [1000, BOOL],
  [1005, INT2],
  [1007, INT4],
  [1021, FLOAT4],
  [1022, FLOAT8],
  [3807, JSONB],
  ...[1003, TEXT_ARRAY, 1014, 1015, 1016, 1115, 1182, 1185, 1231, 2951].map((type): [number, number] => [
    type,
    TEXT,
  ]),
]);

type Nested = string | null | readonly Nested[];

/** bigint and numeric stay strings: a JSON reader would round them. */
export function toJson(cell: Nested, type: number): string {
  if (cell === null) return "null";
  if (typeof cell !== "string") return `[${cell.map((item) => toJson(item, type)).join(", ")}]`;
  const element = ARRAYS.get(type);
  if (element !== undefined) return toJson(pg.types.getTypeParser(TEXT_ARRAY)(cell), element);
  if (type === BOOL) return String(cell.startsWith("t"));
  if (type === PLAIN_JSON || type === JSONB) return cell.replace(/[\t\r\n]/g, " ");
  return SMALL_NUMBERS.includes(type) && Number.isFinite(Number(cell)) ? cell : JSON.stringify(cell);
}
