import type { ClientBase, QueryConfig } from "pg";
import { IbacError } from "../../../errors.ts";
import { leadingWords } from "./transaction-control.ts";

export interface Result<Row> {
  readonly rows: Row[];
  /** The rows returned, or else those written. */
  readonly rowCount: number;
  readonly fields: readonly { readonly name: string; readonly dataTypeID: number }[];
  /** @internal As the driver gives it, for `tx.pool`. */
  readonly command: string;
}

/** How rows come back: the driver's row mode and type parsers. */
export type RowFormat = Pick<QueryConfig, "types"> & { readonly rowMode?: "array" };

export type RunStatement = <Row>(
  client: ClientBase,
  sql: string,
  params: readonly unknown[],
  format: RowFormat,
) => Promise<Result<Row>>;

const PREPARE = "PREPARE ibac_statement AS ";
const OTHER_COMMAND = /^\s*(?!(?:select|insert|update|delete|merge|with|values|table)\b)(\w+|$)/i;

/** For a login that is only a member of ibac_app. The extended protocol admits one statement a call. */
export const runDirect: RunStatement = async (client, sql, params, format) => {
  const query = { ...format, text: sql, values: [...params], queryMode: "extended" };
  const { rows, rowCount, fields, command } = await client.query(query);
  return { rows, rowCount: rowCount ?? rows.length, fields, command };
};

/** For a privileged login: see sandbox.sql. */
export const runSandboxed: RunStatement = async (client, sql, params, format) => {
  requireQuery(sql);
  await runDirect(client, PREPARE + sql, [], {}).catch((error: unknown) => {
    if (error instanceof Error && "position" in error && error.position !== undefined) {
      error.position = String(Number(error.position) - PREPARE.length);
    }
    throw error;
  });
  const slots = params.map((_, index) => `$${index + 1}::text`).join(", ");
  const { rows } = await client.query<{ count: string | null }>(
    `SELECT ibac_runner.run(pg_catalog.current_setting('search_path'), ARRAY[${slots}]::text[]) AS count`,
    params.map(bytesAsText),
  );
  const count = rows[0]?.count ?? null;
  if (count !== null) {
    await client.query("DEALLOCATE ibac_statement");
    return { rows: [], rowCount: Number(count), fields: [], command: commandOf(sql, true) };
  }
  const result = await runDirect<never>(client, "FETCH ALL FROM ibac_rows", [], format);
  await client.query("CLOSE ibac_rows; DEALLOCATE ibac_statement");
  return { ...result, command: commandOf(sql, false) };
};

/** The server does not say what ran in the sandbox. After WITH this is a guess, but a write with no rows is a write. */
function commandOf(sql: string, wrote: boolean): string {
  const verbs = wrote ? sql : (leadingWords(sql)[0] ?? "");
  return /\b(insert|update|delete|merge)\b/i.exec(verbs)?.[0].toUpperCase() ?? "SELECT";
}

/** Only for a clear message: PREPARE is what refuses other commands. */
export function requireQuery(sql: string): void {
  if (OTHER_COMMAND.test(sql)) {
    throw new IbacError("not-a-query", "a subject may run one SELECT, INSERT, UPDATE or DELETE", {
      hint: "Other commands, EXPLAIN among them, could get round the labels.",
    });
  }
  if (sql.includes("\0"))
    throw new IbacError("not-a-query", "the SQL holds a NUL character", { hint: "Remove it." });
}

/** The driver would send bytes in binary, but the sandbox takes every parameter as text. */
function bytesAsText(value: unknown): unknown {
  if (!ArrayBuffer.isView(value)) return value;
  return `\\x${Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString("hex")}`;
}
