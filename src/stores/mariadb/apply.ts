// MariaDB cannot roll DDL back, so the order keeps the store closed: every check, then the policy in one
// transaction, then for each table its triggers, its tags, its views, and last the grants.

import { attempt, IbacError, quote } from "../../errors.ts";
import { contradiction, printLock } from "../../policy/lock.ts";
import type { CompiledPolicy } from "../../policy/policy.ts";
import type { PolicySubject } from "../../policy/subject.ts";
import {
  type Account,
  describeAccount,
  grantViews,
  readAccounts,
  refuseBypasses,
  requireFullSight,
  revokeOthers,
} from "./accounts.ts";
import type { Table } from "./columns.ts";
import { name, type Store } from "./connection.ts";
import { backfill, foreignSpellings, readMarkings } from "./labelling.ts";
import { keepRowsTrue } from "./live-rows.ts";
import { triggerNames, triggerStatements, viewStatements } from "./objects.ts";
import { loginRows, nameRows, replaceRows } from "./policy-rows.ts";
import { createTables, type Mapping, readStore, replaceRoutines, savePolicy } from "./schema.ts";
import { ADDED_MARKING, columnsOf, inspectTables, type TableRequest } from "./tables.ts";

export interface Changes {
  readonly table?: TableRequest | undefined;
  /** In place of the stored ones. */
  readonly mappings?: readonly Mapping[] | undefined;
}

export interface Installed {
  readonly policy: CompiledPolicy;
  readonly tables: readonly Table[];
  /** Those that stand for a subject. */
  readonly accounts: readonly Account[];
  readonly warnings: readonly string[];
}

/** When this returns, the policy is in force for every table and login that was already served. */
export async function installPolicy(
  store: Store,
  policy: CompiledPolicy,
  changes: Changes = {},
): Promise<Installed> {
  await requireFullSight(store);
  const stored = await readStore(store);
  const conflict = stored && contradiction(stored.policy.lock, policy.lock);
  if (conflict !== undefined) {
    throw new IbacError("lock-conflict", `the lock contradicts the store, where ${conflict}`, {
      hint: "Restore ibac.lock from version control, or rebuild it with `ibac mariadb apply --recover-lock`.",
    });
  }
  const tables = await inspectTables(store, stored?.tables ?? [], changes.table);
  for (const table of tables.filter(({ labelled }) => !labelled)) {
    const texts = (await readMarkings(store, table, policy)).keys();
    // Native is only assumed here, so a text that another syntax reads differently is refused.
    const assumed = table.name === changes.table?.table && changes.table.syntax === undefined;
    if (assumed && table.syntax === "native") for (const text of texts) policy.tag(text);
  }
  const mappings = changes.mappings ?? stored?.mappings ?? [];
  const everyone = await readAccounts(store);
  const { subjects, warnings } = subjectsOf(policy, everyone, mappings);
  const others = await refuseBypasses(
    store,
    everyone,
    new Set(subjects.keys()),
    tables.map(({ name }) => name),
  );
  const [{ login = "" } = {}] = await store.query<{ login?: string }>("SELECT USER() AS login");
  const administrator = login.slice(0, login.lastIndexOf("@"));
  const trusted = others.filter(({ user }) => user !== administrator && user !== "mariadb.sys");
  if (trusted.length > 0) {
    warnings.push(
      `these accounts have privileges that may get round the labels: ${trusted.map(describeAccount).join(", ")}`,
    );
  }

  if (stored === undefined) await createTables(store);
  await store.query("BEGIN");
  try {
    if (stored !== undefined) await keepRowsTrue(store, tables, stored.policy, policy);
    await replaceRows(store, "logins", loginRows(policy, subjects, administrator));
    await replaceRows(
      store,
      "names",
      nameRows(policy, subjects.values(), await foreignSpellings(store, tables, policy)),
    );
    await savePolicy(store, policy.text, printLock(policy.lock));
    await store.query("DELETE FROM mappings");
    await store.insert(
      "INSERT INTO mappings",
      mappings.map(({ login, user, via, at }) => [login, user, via, at]),
    );
    await store.insert(
      "REPLACE INTO protected",
      tables.map((table) => [
        table.name,
        table.markingColumn,
        table.fixedMarking,
        table.syntax,
        table.labelled,
      ]),
    );
    await store.query("COMMIT");
  } catch (error) {
    await store.query("ROLLBACK").catch(() => undefined);
    throw error;
  }
  return { policy, tables, accounts: everyone.filter(({ user }) => subjects.has(user)), warnings };
}

/** Brings the tables, views and grants in line with the installed policy. Gives the grants that it took back. */
export async function serveTables(store: Store, { policy, tables, accounts }: Installed): Promise<string[]> {
  const served = tables.filter(({ labelled }) => labelled).map(({ name }) => name);
  const revoked = await revokeOthers(store, new Set(accounts.map(({ user }) => user)), served);
  await replaceRoutines(store);
  for (const planned of tables) {
    if (!planned.labelled) await addColumns(store, planned);
    const table = { ...planned, columns: await columnsOf(store, planned.name) };
    await dropStrayTriggers(store, table.name);
    for (const statement of triggerStatements(store, table)) await store.query(statement);
    if (!table.labelled) await backfill(store, table, policy);
    for (const statement of viewStatements(store, table)) await store.query(statement);
    await grantViews(store, accounts, table.name);
  }
  return revoked;
}

/** RENAME TABLE takes them along, and they cannot then be replaced on the table that has taken the name. */
async function dropStrayTriggers(store: Store, table: string): Promise<void> {
  const triggers = await store.query<{ trigger: string; owner: string }>(
    `SELECT trigger_name AS \`trigger\`, event_object_table AS owner FROM information_schema.triggers
     WHERE event_object_schema = ? AND trigger_name IN (?)`,
    [store.database, Object.values(triggerNames(table))],
  );
  for (const { trigger } of triggers.filter(({ owner }) => owner !== table))
    await store.query(`DROP TRIGGER IF EXISTS ${name(store.database, trigger)}`);
}

async function addColumns(store: Store, table: Table): Promise<void> {
  const text = "LONGTEXT CHARSET utf8mb4 NULL";
  // No tag is 0, so a row is closed until it has its own. The view does not mask sec_set, so it must stay empty even
  // where the trigger is missing.
  const columns = ["sec_tag BIGINT NOT NULL DEFAULT 0", `sec_set ${text} CHECK (sec_set IS NULL)`];
  if (table.fixedMarking !== null) columns.unshift(`${ADDED_MARKING} ${text}`);
  const additions = columns.map((column) => `ADD COLUMN IF NOT EXISTS ${column}`);
  await store.query(`ALTER TABLE ${name(store.database, table.name)} ${additions.join(", ")}`);
}

/** A mapping that the policy no longer allows gives nothing: it never falls back to the login's name. */
function subjectsOf(
  policy: CompiledPolicy,
  accounts: readonly Account[],
  mappings: readonly Mapping[],
): { subjects: Map<string, PolicySubject>; warnings: string[] } {
  const mapped = new Map(mappings.map((mapping) => [mapping.login, mapping]));
  const subjects = new Map<string, PolicySubject>();
  const warnings: string[] = [];
  for (const login of new Set(accounts.map(({ user }) => user))) {
    if (!mapped.has(login) && !policy.grants.users.has(login)) continue;
    const { user = login, via, at } = mapped.get(login) ?? {};
    const subject = attempt(() => policy.subject(user, { via: via ?? undefined, at: at ?? undefined }));
    if (subject instanceof IbacError)
      warnings.push(`the login ${quote(login)} gets nothing: ${subject.message}`);
    else subjects.set(login, subject);
  }
  return { subjects, warnings };
}
