// For tests that need a whole server to themselves.
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { scratch } from "./scratch.ts";
import { POSTGRES, serve, startServer } from "./servers.js";
import { closeLater, withLogin } from "./stores.ts";

const urlsAt =
  (port) =>
  (login, database = "shop") =>
    `postgres://${login}:test@127.0.0.1:${port}/${database}`;

/** A server with none of IBAC's roles. `admin`, who is no superuser, owns the database `shop`. Gives a login's URL. */
export async function ownServer(options) {
  const server = await startServer(options);
  closeLater(server.stop);
  const url = urlsAt(server.port);
  await withLogin(url("postgres", "postgres"), async (root) => {
    await root.query("CREATE ROLE admin LOGIN CREATEROLE CREATEDB PASSWORD 'test'");
    await root.query("CREATE DATABASE shop OWNER admin");
  });
  return Object.assign(url, { restart: server.restart });
}

/** A streaming replica. Gives a login's URL. */
export async function replicaOf(url) {
  const folder = scratch();
  const flags = ["--pgdata=data", "--write-recovery-conf", "--checkpoint=fast", "--no-sync"];
  execFileSync(join(POSTGRES, "pg_basebackup"), [...flags, `--dbname=${url("postgres")}`], { cwd: folder });
  const replica = await serve(folder);
  closeLater(replica.stop);
  return urlsAt(replica.port);
}
