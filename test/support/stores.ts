import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { appendFileSync, cpSync, existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import pg from "pg";
import { afterAll, inject } from "vitest";
import { CompiledPolicy } from "../../src/policy/policy.ts";
import { applyPolicy, storedLock } from "../../src/stores/postgres/apply.ts";
import { StoreDatabase, sessionOptions } from "../../src/stores/postgres/database.ts";
import { loadFile } from "../../src/stores/postgres/load/load.ts";
import { openStore } from "../../src/stores/postgres/store.ts";
import { COMMAND } from "./cli.ts";
import { resetter } from "./reset.ts";
import { scratch } from "./scratch.ts";
import { NO_POSTGRES, POSTGRES } from "./servers.js";

const closers = [];
afterAll(async () => {
  for (const close of closers.reverse()) await close();
});

export function closeLater(close) {
  closers.push(close);
}

export function poolFor(url, options = {}) {
  const pool = new pg.Pool({ connectionString: url, idleTimeoutMillis: 500, ...options }).on(
    "error",
    () => undefined,
  );
  closeLater(() => pool.end());
  return pool;
}

const urlOf = (login, database) => `postgres://${login}:test@127.0.0.1:${inject("port")}/${database}`;

/** A stock client, for the length of `work`. */
export async function withLogin(url, work) {
  const client = new pg.Client(url);
  await client.connect();
  try {
    return await work(client);
  } finally {
    await client.end();
  }
}

/**
 * A new database on the real server. Its owner is no superuser, as on managed hosting.
 * Roles belong to the whole server, so one login administers every test's database. With `installed`, it has IBAC's schema.
 */
export async function newDatabase({ installed = false } = {}) {
  if (POSTGRES === undefined) throw new Error(NO_POSTGRES);
  const name = `db_${randomUUID().slice(0, 8)}`;
  await withLogin(urlOf("postgres", "postgres"), async (root) => {
    await root.query("SELECT pg_advisory_lock(1)");
    if ((await root.query("SELECT FROM pg_roles WHERE rolname = 'admin'")).rowCount === 0) {
      await root.query("CREATE ROLE admin LOGIN CREATEROLE PASSWORD 'test'");
      await root.query("CREATE DATABASE first OWNER admin");
      const pool = new pg.Pool({ connectionString: urlOf("admin", "first") });
      await applyPolicy(pool, new CompiledPolicy("version: 1"));
      await pool.query(`
        CREATE ROLE app LOGIN PASSWORD 'test' IN ROLE ibac_app;
        CREATE ROLE issuer LOGIN PASSWORD 'test' IN ROLE ibac_issuer;
        CREATE ROLE backup LOGIN PASSWORD 'test' IN ROLE ibac_maintenance`);
      await pool.end();
    }
    await root.query(`CREATE DATABASE ${name} OWNER admin ${installed ? "TEMPLATE first" : ""}`);
  });
  return Object.fromEntries(
    ["postgres", "admin", "app", "issuer", "backup"].map((login) => [login, urlOf(login, name)]),
  );
}

/** An embedded store to copy. The first test that needs one makes it, and any other waits. */
function template() {
  const cwd = join(inject("shared"), "template");
  const [made, path] = [join(cwd, "made"), join(cwd, ".ibac")];
  if (mkdirSync(cwd, { recursive: true }) === undefined) {
    for (let waited = 0; !existsSync(made); waited += 50) {
      if (waited > 120_000) throw new Error("another test failed to make the embedded store");
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);
    }
    return path;
  }
  writeFileSync(join(cwd, "ibac.yaml"), "version: 1\n");
  execFileSync(process.execPath, [...COMMAND, "apply"], { cwd, env: {}, stdio: "pipe" });
  // PostgreSQL clears its buffers at each start.
  appendFileSync(join(path, "pgdata/postgresql.auto.conf"), "shared_buffers = 32MB\n");
  writeFileSync(made, "");
  return path;
}

/** A project folder with an embedded store that has never had a label. */
export function projectWithStore(files) {
  const folder = scratch(files);
  cpSync(template(), join(folder, ".ibac"), { recursive: true });
  return folder;
}

/** The three ways in: PGlite, a server through an application's login, and a server through one privileged login. */
export const WAYS = ["embedded", "server", "server, one login"];

/** For tests of SQL that is the same on both stores, and several times slower on the embedded one. */
export const SAME_SQL = process.env.IBAC_TEST_BOTH_STORES ? ["embedded", "server"] : ["server"];

/**
 * One store for a test file. `reset` empties it and applies a policy.
 * With `keepSchema`, its log and mapped logins stay, and so does any change to IBAC's own schema.
 */
export async function openWay(way, { keepSchema = false } = {}) {
  const urls = way === "embedded" ? undefined : await newDatabase({ installed: true });
  const admin = await openStore(urls?.admin ?? join(projectWithStore({ "ibac.yaml": "" }), ".ibac"));
  closeLater(admin.close);
  const root = urls ? poolFor(urls.postgres) : admin.pool;
  const subjects =
    way === "server" ? await openStore(poolFor(urls.app, { max: 1, idleTimeoutMillis: 0 })) : admin;
  const reset = await resetter(admin.pool, root, keepSchema);
  let issuer: unknown;
  const store = {
    urls,
    admin: admin.pool,
    /** SQL as the superuser. */
    root: (sql, params) => root.query(sql, params),
    /** The pool that subjects use. */
    pool: subjects.pool,
    async apply(text) {
      store.policy = new CompiledPolicy(text, await storedLock(admin.pool));
      return applyPolicy(admin.pool, store.policy);
    },
    async reset(text) {
      await reset(() => store.apply(text));
      issuer ??= way === "server" ? await openStore(poolFor(urls.issuer)) : admin;
      store.db = new StoreDatabase(subjects, await sessionOptions(subjects), issuer);
    },
    /** Loads rows that have a `marking`. */
    load(table, rows, options = {}) {
      const path = join(scratch({ "rows.json": JSON.stringify(rows) }), "rows.json");
      return loadFile(admin.pool, { path, table, key: "id", labelling: { column: "marking" }, ...options });
    },
    /** One statement as a subject, or as the user of that name. */
    as(who, sql, params) {
      return store.db.as(typeof who === "string" ? { user: who } : who, (tx) => tx.query(sql, params));
    },
    async ids(who, table = "docs") {
      return (await store.as(who, `SELECT id FROM ${table} ORDER BY id`)).rows.map((row) => row.id);
    },
  };
  return store;
}
