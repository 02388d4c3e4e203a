// What a subject does to one row, beyond SQL's own verbs. The store decides; these only call its functions.
import type { Result } from "./statements.ts";

type KeyPart = string | number | bigint;

export interface RowName {
  readonly table: string;
  /** The value of the table's key, or a list for a key of several columns. */
  readonly key: KeyPart | readonly KeyPart[];
}

export interface Relabelling extends RowName {
  /** The new marking. */
  readonly to: string;
  readonly reason?: string | undefined;
}

export interface Briefing {
  readonly id: string;
  readonly table: string;
  /** Null while the row needs a second factor that the subject has not proved. */
  readonly key: string | null;
  readonly discloser: string;
  readonly recipient: string;
  readonly room: string;
  readonly expires: Date;
}

export interface Briefings {
  /** Discloses one row to the user `to`, in the room that the subject acts via. Gives the briefing's id. */
  open(request: RowName & { readonly to: string; readonly ttlSeconds?: number | undefined }): Promise<string>;
  /** The disclosed row, as JSON holds it. `bigint` and `numeric` values are strings. */
  read(id: string): Promise<Record<string, unknown>>;
  /** The open briefings that the subject gave or receives. */
  list(): Promise<Briefing[]>;
  close(id: string): Promise<void>;
}

export interface Queryable {
  query<Row>(sql: string, params?: readonly unknown[]): Promise<Result<Row>>;
}

export function briefingsOf(tx: Queryable, onRead: (id: string) => void): Briefings {
  return {
    open: ({ table, key, to, ttlSeconds = 3600 }) =>
      call(tx, "ibac.briefing_open($1, $2, $3, $4)", [table, keyText(key), to, `${ttlSeconds} seconds`]),
    read: (id) =>
      call<Record<string, unknown>>(tx, "ibac.briefing_read($1)", [id]).then((row) => {
        onRead(id);
        return row;
      }),
    list: async () => (await tx.query<Briefing>("SELECT * FROM ibac.briefing_list()")).rows,
    close: async (id) => void (await call(tx, "ibac.briefing_close($1)", [id])),
  };
}

export function relabel(tx: Queryable, { table, key, to, reason }: Relabelling): Promise<boolean> {
  return call(tx, "ibac.relabel($1, $2, $3, $4)", [table, keyText(key), to, reason]);
}

export async function call<Value>(
  tx: Queryable,
  expression: string,
  params: readonly unknown[],
): Promise<Value> {
  const { rows } = await tx.query<{ value: Value }>(`SELECT ${expression} AS value`, params);
  return rows[0]?.value as Value;
}

function keyText(key: RowName["key"]): string {
  const parts = [key].flat().map(String);
  return parts.length === 1 ? parts.join() : JSON.stringify(parts);
}
