import type { ClientBase } from "pg";
import { Tag } from "../../../lattice/tag.ts";
import type { Syntax } from "../../../markings/syntaxes.ts";
import { asRole } from "../load/roles.ts";

export interface RowCount<Under = Tag> {
  readonly table: string;
  readonly tag: Under;
  readonly rows: number;
}

export interface ProtectedTable {
  /** Qualified and quoted. */
  readonly name: string;
  readonly markingColumn: string | null;
  readonly syntax: Syntax | null;
}

export async function protectedTables(client: ClientBase): Promise<ProtectedTable[]> {
  const { rows } = await client.query<ProtectedTable>(
    `SELECT relation::text AS name, marking_column AS "markingColumn", syntax FROM ibac_private.protected_tables ORDER BY 1`,
  );
  return rows;
}

/** As `protectedTables`, for counting: no policy that a table has gained since may hide rows from maintenance. */
export async function wholeTables(client: ClientBase): Promise<ProtectedTable[]> {
  await asRole(client, "NONE", () =>
    client.query("SELECT ibac_private.admit_maintenance(relation) FROM ibac_private.protected_tables"),
  );
  return protectedTables(client);
}

/** Runs `work` exempt from the labels. The transaction is in the role ibac_admin before and after. */
export async function asMaintenance<T>(client: ClientBase, work: () => Promise<T>): Promise<T> {
  await client.query("SET LOCAL ROLE ibac_maintenance");
  const result = await work();
  await client.query("SET LOCAL ROLE ibac_admin");
  return result;
}

/** How many rows each table has under each tag. Rows whose tag is not registered are closed to all, and left out. */
export async function countRows(client: ClientBase): Promise<RowCount[]> {
  const counts = await countEveryRow(client, await wholeTables(client));
  return counts.flatMap(({ tag, ...rest }) => (tag ? { tag, ...rest } : []));
}

/** As `countRows`, where `tag` is undefined for the rows that it leaves out. Maintenance must see each table whole. */
export function countEveryRow(
  client: ClientBase,
  tables: readonly { readonly name: string }[],
): Promise<RowCount<Tag | undefined>[]> {
  return asMaintenance(client, async () => {
    const counts: RowCount<Tag | undefined>[] = [];
    for (const { name } of tables) {
      const { rows } = await client.query<{ product: string | null; clauses: string[]; count: string }>(
        `SELECT product, clauses::text[], count
         FROM (SELECT sec_tag AS id, count(*) FROM ${name} GROUP BY 1) used
         LEFT JOIN (SELECT DISTINCT id, product, clauses FROM ibac_private.tags) registered USING (id) ORDER BY id`,
      );
      for (const { product, clauses, count } of rows) {
        const tag = product === null ? undefined : new Tag(BigInt(product), clauses.map(BigInt));
        counts.push({ table: name, tag, rows: Number(count) });
      }
    }
    return counts;
  });
}
