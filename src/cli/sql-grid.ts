import pg from "pg";
import { NUMBERS, toJson } from "../stores/postgres/session/cells.ts";
import type { SubjectTransaction } from "../stores/postgres/session/session.ts";
import type { Grid, GridColumn } from "./results.ts";

const { BOOL } = pg.types.builtins;

const AS_TEXT = {
  getTypeParser: (type: number) => (text: string) => (type === BOOL ? String(text === "t") : text),
};

/** Runs a statement and keeps every value as PostgreSQL printed it. */
export async function queryGrid(
  tx: SubjectTransaction,
  sql: string,
  params: readonly unknown[] = [],
): Promise<Grid & { readonly rowCount: number }> {
  const format = { rowMode: "array", types: AS_TEXT } as const;
  const { rows, rowCount, fields } = await tx.query<(string | null)[]>(sql, params, format);
  const columns = fields.map(({ name, dataTypeID: type }): GridColumn => {
    return { name, numeric: NUMBERS.includes(type), json: (cell) => toJson(cell, type) };
  });
  return { columns, rows, rowCount };
}
