// A project folder and its database, which can be copied, looked at and given commands.
import { randomUUID } from "node:crypto";
import { cpSync, existsSync, mkdtempSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import pg from "pg";
import { expect } from "vitest";
import { openEmbedded } from "../../src/stores/postgres/embedded/folder.ts";
import { start } from "../support/cli.ts";
import { withLogin } from "../support/stores.ts";
import { look } from "./look.ts";

export function copyOf(folder, under = dirname(folder)) {
  const copy = mkdtempSync(join(under, "site-"));
  cpSync(folder, copy, { recursive: true });
  return copy;
}

async function withEmbedded(folder, work) {
  const store = await openEmbedded(join(folder, ".ibac"), { asItIs: true });
  return work(store.pool).finally(store.close);
}

export function embeddedSite(folder) {
  const sql = (text) => withEmbedded(folder, (pool) => pool.query(text));
  return {
    folder,
    run: (args, env) => start(folder, args, env).done,
    sql,
    root: sql,
    copy: async () => embeddedSite(copyOf(folder)),
    remove: async () => rmSync(folder, { recursive: true }),
    /** At a copy, so that recovery is left to the next command. Undefined if there is no database yet. */
    async look() {
      if (!existsSync(join(folder, ".ibac/pgdata"))) return undefined;
      const copy = copyOf(folder);
      return withEmbedded(copy, look).finally(() => rmSync(copy, { recursive: true }));
    },
  };
}

/** `url` is from `ownServer`. */
export function serverSite(folder, url, name = "shop") {
  const outside = (sql) => withLogin(url("postgres", "postgres"), (client) => client.query(sql));
  const sessions = async () =>
    (await outside(`SELECT FROM pg_stat_activity WHERE datname = '${name}'`)).rowCount;
  return {
    folder,
    run: (args, env) => start(folder, args, { ...env, IBAC_DB: url("admin", name) }).done,
    sql: (sql) => withLogin(url("admin", name), (client) => client.query(sql)),
    root: outside,
    restart: url.restart,
    async copy() {
      const copy = `db_${randomUUID().slice(0, 8)}`;
      await outside(`CREATE DATABASE ${copy} OWNER admin TEMPLATE ${name} STRATEGY file_copy`);
      return serverSite(copyOf(folder), url, copy);
    },
    remove: () => outside(`DROP DATABASE ${name}`),
    async look() {
      // The server finishes a dead client's statement.
      await expect.poll(sessions, { timeout: 60_000 }).toBe(0);
      const pool = new pg.Pool({ connectionString: url("postgres", name), max: 1 });
      return look(pool).finally(() => pool.end());
    },
  };
}
