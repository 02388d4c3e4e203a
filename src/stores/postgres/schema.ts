import { createHash } from "node:crypto";
import type { ClientBase } from "pg";
import { IbacError } from "../../errors.ts";
import adopt from "./sql/adopt.sql";
import audit from "./sql/audit.sql";
import backups from "./sql/backups.sql";
import basics from "./sql/basics.sql";
import briefings from "./sql/briefings.sql";
import columns from "./sql/columns.sql";
import definerReads from "./sql/definer-reads.sql";
import derived from "./sql/derived.sql";
import family from "./sql/family.sql";
import federation from "./sql/federation.sql";
import grants from "./sql/grants.sql";
import helpers from "./sql/helpers.sql";
import inserts from "./sql/inserts.sql";
import keys from "./sql/keys.sql";
import lists from "./sql/lists.sql";
import logins from "./sql/logins.sql";
import markings from "./sql/markings.sql";
import tables001 from "./sql/migrations/001.sql";
import ownPolicies from "./sql/own-policies.sql";
import policies from "./sql/policies.sql";
import privileges from "./sql/privileges.sql";
import protect from "./sql/protect.sql";
import registry from "./sql/registry.sql";
import relabel from "./sql/relabel.sql";
import roles from "./sql/roles.sql";
import rules from "./sql/rules.sql";
import sandbox from "./sql/sandbox.sql";
import searchEmbedder from "./sql/search/embedder.sql";
import searchRanking from "./sql/search/ranking.sql";
import searchScope from "./sql/search/scope.sql";
import search from "./sql/search/search.sql";
import searchUpkeep from "./sql/search/upkeep.sql";
import searchWords from "./sql/search/words.sql";
import shardLink from "./sql/shard-link.sql";
import shards from "./sql/shards.sql";
import standing from "./sql/standing.sql";
import syntaxes from "./sql/syntaxes.sql";
import tickets from "./sql/tickets.sql";
import triggers from "./sql/triggers.sql";
import upserts from "./sql/upserts.sql";

export interface Schema {
  /** Run once each, in order; their number is the schema version. A released one never changes. */
  readonly migrations: readonly string[];
  /** Always current, and replaced together. A release that changes them also adds a migration. */
  readonly functions: readonly string[];
}

export const SCHEMA: Schema = {
  migrations: [tables001],
  functions: [
    basics,
    standing,
    federation,
    registry,
    markings,
    syntaxes,
    logins,
    tickets,
    lists,
    audit,
    keys,
    family,
    grants,
    ownPolicies,
    definerReads,
    rules,
    helpers,
    briefings,
    policies,
    inserts,
    triggers,
    relabel,
    upserts,
    derived,
    protect,
    adopt,
    searchWords,
    searchUpkeep,
    searchScope,
    searchRanking,
    search,
    searchEmbedder,
    shardLink,
    shards,
    columns,
    sandbox,
    backups,
    privileges,
  ],
};

const OLDEST_SERVER = 150_000;

/** 0 for a database without IBAC. Throws for one that a later release wrote. */
export async function installedVersion(client: ClientBase, schema: Schema = SCHEMA): Promise<number> {
  const found = await client.query("SELECT FROM pg_catalog.pg_namespace WHERE nspname = 'ibac_private'");
  if (found.rowCount === 0) return 0;
  const { rows } = await client.query<{ version: number }>("SELECT ibac.schema_version() AS version");
  const version = Number(rows[0]?.version);
  if (version <= schema.migrations.length) return version;
  const message = `the store has schema version ${version}, and this release knows ${schema.migrations.length}`;
  throw new IbacError("newer-store", message, { kind: "system", hint: "Upgrade IBAC. Nothing was changed." });
}

export async function requireCurrentSchema(client: ClientBase): Promise<void> {
  const version = await installedVersion(client);
  if (version === SCHEMA.migrations.length) return;
  const message =
    version === 0 ? "this database has no IBAC policy" : "this database has an older IBAC schema";
  throw new IbacError("not-applied", message, { hint: "Run `ibac apply` against it, as an administrator." });
}

/** Brings the schema up to date inside the caller's transaction, and leaves that in the role ibac_admin. */
export async function migrate(client: ClientBase, schema: Schema = SCHEMA): Promise<void> {
  const version = await installedVersion(client, schema);
  if (version === 0) {
    const { rows } = await client.query<{ server_version_num: string }>("SHOW server_version_num");
    if (Number(rows[0]?.server_version_num) < OLDEST_SERVER) {
      const hint = "Upgrade the server.";
      throw new IbacError("old-server", "IBAC needs PostgreSQL 15 or later", { kind: "system", hint });
    }
    await client.query(roles);
  }
  await client.query("SET LOCAL ROLE ibac_admin");
  for (const migration of schema.migrations.slice(version)) await client.query(migration);

  const digest = createHash("sha256").update(schema.functions.join("")).digest("hex");
  const changed = await client.query(
    `UPDATE ibac_private.store SET schema_version = $1, functions_digest = $2
     WHERE (schema_version, functions_digest) IS DISTINCT FROM ($1, $2)`,
    [schema.migrations.length, digest],
  );
  if (changed.rowCount === 0) return;
  for (const functions of schema.functions) await client.query(functions);
}
