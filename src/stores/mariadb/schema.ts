import { IbacError, quote } from "../../errors.ts";
import type { Syntax } from "../../markings/syntaxes.ts";
import { type CompiledPolicy, compileStored } from "../../policy/policy.ts";
import { name, type Store } from "./connection.ts";
import markings from "./sql/markings.sql";
import rules from "./sql/rules.sql";
import tables from "./sql/tables.sql";

const VERSION = 1;

export interface Protected {
  readonly name: string;
  readonly markingColumn: string;
  /** What `--marking` gave the rows that were there at first. */
  readonly fixedMarking: string | null;
  readonly syntax: Syntax;
  /** False until every row has its tag. */
  readonly labelled: number;
}

export interface Mapping {
  readonly login: string;
  readonly user: string;
  readonly via: string | null;
  readonly at: string | null;
}

export interface Stored {
  readonly policy: CompiledPolicy;
  readonly tables: readonly Protected[];
  readonly mappings: readonly Mapping[];
}

/** What the store remembers, or undefined before its first policy. Changes nothing. */
export async function readStore(store: Store): Promise<Stored | undefined> {
  const found = await store.query<{ db: string; name: string }>(
    "SELECT table_schema AS db, table_name AS name FROM information_schema.tables WHERE table_schema IN (?)",
    [[store.hidden, store.views]],
  );
  if (!found.some((table) => table.db === store.hidden && table.name === "store")) {
    if (found[0] === undefined) return undefined;
    throw new IbacError("name-taken", `the database ${quote(found[0].db)} exists, and is not IBAC's`, {
      hint: "IBAC needs that name. Move its tables elsewhere.",
    });
  }
  await store.query(`USE ${name(store.hidden)}`);
  const [row] = await store.query<{ version: number; policy_text: string; lock_text: string }>(
    "SELECT * FROM store ORDER BY version DESC",
  );
  if (row === undefined) return undefined;
  if (row.version > VERSION) {
    throw new IbacError(
      "newer-store",
      `the store has format ${row.version}, and this ibac knows ${VERSION}`,
      {
        hint: "Upgrade ibac.",
      },
    );
  }
  return {
    policy: compileStored(row.policy_text, row.lock_text),
    tables: await store.query(
      "SELECT name, marking_column AS markingColumn, fixed_marking AS fixedMarking, syntax, labelled FROM protected ORDER BY name",
    ),
    mappings: await store.query("SELECT * FROM mappings"),
  };
}

export async function requireStore(store: Store): Promise<Stored> {
  const stored = await readStore(store);
  if (stored !== undefined) return stored;
  throw new IbacError("not-a-store", `${quote(store.database)} has no policy`, {
    hint: "Run `ibac mariadb apply` first.",
  });
}

/** Leaves the connection in the private database. */
export async function createTables(store: Store): Promise<void> {
  for (const database of [store.hidden, store.views]) {
    await store.query(`CREATE DATABASE IF NOT EXISTS ${name(database)} COLLATE utf8mb4_nopad_bin`);
  }
  // An empty database of that name may have had another collation, which the tables would take.
  await store.query(`ALTER DATABASE ${name(store.hidden)} COLLATE utf8mb4_nopad_bin`);
  await store.query(`USE ${name(store.hidden)}`);
  await run(store, tables);
}

export async function replaceRoutines(store: Store): Promise<void> {
  await run(store, `${rules}\n${markings}`);
}

export async function savePolicy(store: Store, policyText: string, lockText: string): Promise<void> {
  await store.query("REPLACE INTO store VALUES (?, ?, ?)", [VERSION, policyText, lockText]);
}

async function run(store: Store, script: string): Promise<void> {
  for (const statement of script.split(/^(?=CREATE )/m).slice(1)) {
    await store.query(statement.replace(/^--.*$/gm, "").trim());
  }
}
