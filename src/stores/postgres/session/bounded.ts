// Runs untrusted SQL so that the store cuts its result. Cutting it here would need the memory for all of it.
import type { ClientBase, Connection } from "pg";
import { codeOf, IbacError } from "../../../errors.ts";
import { type Result, type RowFormat, requireQuery, runSandboxed } from "./statements.ts";

export interface Bounds {
  readonly rows: number;
  /** For one value. A result with very many values gets fewer. */
  readonly characters: number;
}

export interface Excerpt {
  readonly fields: Result<unknown>["fields"];
  /** Values as text. One that is longer than `characters` has lost its end. */
  readonly rows: readonly (readonly (string | null)[])[];
  readonly characters: number;
  /** Whether the statement gave further rows. */
  readonly more: boolean;
  /** For a write that returns no rows. */
  readonly written?: number;
}

const CHARACTERS_IN_ALL = 8_000_000;
/** Rows stay below this. An error's text, which can quote any value, may not. */
const LARGEST_REPLY = 64_000_000;

export async function runBounded(
  client: ClientBase,
  sql: string,
  params: readonly unknown[],
  bounds: Bounds,
): Promise<Excerpt> {
  requireQuery(sql);
  const { fields, connection } = await describe(client, sql);
  return limitingReplies(connection, LARGEST_REPLY, async () => {
    if (fields === undefined) {
      const { rowCount } = await runSandboxed(client, sql, params, {});
      return { fields: [], rows: [], characters: 0, more: false, written: rowCount };
    }
    const share = Math.floor(CHARACTERS_IN_ALL / ((bounds.rows + 1) * fields.length));
    const characters = Math.min(bounds.characters, share);
    const cutting = cut(sql, fields.length, { rows: bounds.rows + 1, characters: characters + 1 });
    const { rows } = await runSandboxed<(string | null)[]>(client, cutting, params, {
      rowMode: "array",
    }).catch(reword);
    return { fields, rows: rows.slice(0, bounds.rows), characters, more: rows.length > bounds.rows };
  });
}

/** The whole result, or an error if the store sends more than `bytes`. */
export async function runWithin<Row>(
  client: ClientBase,
  sql: string,
  params: readonly unknown[],
  { bytes, ...format }: RowFormat & { readonly bytes: number },
): Promise<Result<Row>> {
  const connection: Connection = Reflect.get(client, "connection");
  return limitingReplies(connection, bytes, () => runSandboxed<Row>(client, sql, params, format));
}

export function replyTooLarge(): IbacError {
  const hint = "Nothing was saved. Ask for fewer rows, or shorter values.";
  return new IbacError("reply-too-large", "the store's reply is too large to take", { hint });
}

/** `sql` has parsed alone, so it cannot close the bracket. A write inside WITH runs to its end despite the LIMIT. */
function cut(sql: string, columns: number, { rows, characters }: Bounds): string {
  const names = Array.from({ length: columns }, (_, place) => `c${place}`);
  const values = names.map((name) => `pg_catalog.left(${name}::pg_catalog.text, ${characters})`);
  const statement = sql.slice(0, sql.split("").findLastIndex((each) => !/[\s;]/.test(each)) + 1);
  return `WITH ibac_result ${columns > 0 ? `(${names.join()})` : ""} AS (${statement}
    ) SELECT ${values.join()} FROM ibac_result LIMIT ${rows}`;
}

/** The statement was sound by itself, so these two come from the WITH around it. */
function reword(cause: unknown): never {
  const placed = cause instanceof Error && "position" in cause && cause.position !== undefined;
  if (!placed || (codeOf(cause) !== "0A000" && codeOf(cause) !== "42601")) throw cause;
  throw new IbacError("not-a-query", "the SQL has a write inside WITH, or a comment after its semicolon", {
    hint: "Send one plain SELECT, INSERT, UPDATE or DELETE at a time. A write may have RETURNING.",
    cause,
  });
}

interface Description {
  /** Undefined for a statement that returns no rows. */
  readonly fields: Excerpt["fields"] | undefined;
  readonly connection: Connection;
}

/** Asks for a statement's columns without running it, which the driver has no call for. */
function describe(client: ClientBase, text: string): Promise<Description> {
  return new Promise((resolve, reject) => {
    let fields: Description["fields"];
    client.query({
      submit(connection: Connection) {
        connection.parse({ name: "", text, types: [] }, true);
        connection.describe({ type: "S", name: "" }, true);
        connection.sync();
      },
      handleRowDescription(message: Pick<Excerpt, "fields">) {
        fields = message.fields;
      },
      handleError: reject,
      handleReadyForQuery: (connection: Connection) => resolve({ fields, connection }),
    });
  });
}

/** Drops the connection, and with it the transaction, before the driver has gathered too much. */
async function limitingReplies<T>({ stream }: Connection, most: number, work: () => Promise<T>): Promise<T> {
  let received = 0;
  const count = (chunk: Uint8Array): void => {
    received += chunk.length;
    if (received > most) stream.destroy(replyTooLarge());
  };
  stream.on("data", count);
  try {
    return await work();
  } finally {
    stream.off("data", count);
  }
}
