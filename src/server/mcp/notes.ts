import type { Pool } from "pg";
import { IbacError, quote } from "../../errors.ts";
import type { NamedSubject } from "../../policy/named-subject.ts";
import { isDenial } from "../../stores/postgres/audit/record.ts";
import type { StoreDatabase } from "../../stores/postgres/database.ts";
import { loading, takeTurn } from "../../stores/postgres/load/load.ts";
import { qualifiedName } from "../../stores/postgres/load/target.ts";
import { buildIndex } from "../../stores/postgres/search/build.ts";
import { administer } from "../../stores/postgres/transaction.ts";

/** Makes the table of notes if there is none, and gives its qualified and quoted name. */
export async function prepareNotes(
  pool: Pool,
  db: StoreDatabase,
  subject: NamedSubject,
  name: string,
): Promise<string> {
  const table = await administer(pool, (client) => qualifiedName(client, name));
  const { rowCount: missing } = await pool.query("SELECT WHERE pg_catalog.to_regclass($1) IS NULL", [table]);
  if (missing) await create(pool, table);
  // Were `marking` not the marking column, a note could show one marking and carry another.
  const { rowCount: fit } = await db.as(subject, (tx) =>
    tx.query(
      `SELECT FROM ibac.tables() WHERE name = $1::regclass AND marking_column = 'marking' AND 3 = (
         SELECT count(*) FROM pg_catalog.pg_attribute WHERE attrelid = name AND (attname, atttypid::regtype::text)
         IN (('id', 'uuid'), ('id', 'text'), ('title', 'text'), ('body', 'text')))`,
      [table],
    ),
  );
  if (fit) return table;
  throw new IbacError(
    "bad-notes-table",
    `${quote(name)} is not a protected table of id, title, body and marking`,
    {
      hint: "Name a new table with --notes-table, or start with --read-only.",
    },
  );
}

async function create(pool: Pool, name: string): Promise<void> {
  try {
    const made = await loading(pool, { table: name, path: "--notes-table" }, async (client, table) => {
      await takeTurn(client, table);
      await client.query("SET LOCAL ROLE NONE");
      // Not to_regclass, whose cache may not know of a table that another server has just made.
      const { rowCount } = await client.query(
        `SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
         WHERE format('%I.%I', nspname, relname) = $1`,
        [table],
      );
      if (rowCount) return false;
      await client.query(`
        CREATE TABLE ${table} (
          id uuid PRIMARY KEY DEFAULT gen_random_uuid(), title text NOT NULL, body text NOT NULL,
          marking text, sec_tag bigint NOT NULL);
        CREATE INDEX ON ${table} (sec_tag)`);
      await client.query("SELECT ibac_private.protect($1, 'marking')", [table]);
      return true;
    });
    if (made) await buildIndex(pool, { table: name, columns: ["title", "body"] });
  } catch (cause) {
    if (!isDenial(cause)) throw cause;
    throw new IbacError("no-notes-table", `there is no table ${name}, and this login cannot make it`, {
      kind: "denied",
      hint: "Run the same command once with an administrator's login, or start with --read-only.",
      cause,
    });
  }
}
