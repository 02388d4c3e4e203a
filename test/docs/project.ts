// What a page takes for granted: a server, and the project that the README's quick start leaves.
import { cpSync } from "node:fs";
import { join } from "node:path";
import pg from "pg";
import { onTestFinished } from "vitest";
import { CompiledPolicy } from "../../src/policy/policy.ts";
import { applyPolicy } from "../../src/stores/postgres/apply.ts";
import { ownServer } from "../support/own-server.ts";
import { withLogin } from "../support/stores.ts";
import { blocksOf, PROJECT } from "./manual.ts";
import { Reader } from "./reader.ts";

export const RECORDS = blocksOf("README.md").find(({ language }) => language === "csv").text;
export const LOAD = "ibac load records.csv --table records --marking-column marking --key id";

export const sql = (url, text) => withLogin(url, async (client) => (await client.query(text)).rows);

// Not the shared server: the samples make roles with plain names, and `doctor` looks at every login.
let server: unknown;
let quickStart: unknown;
let count = 0;

async function start() {
  const url = await ownServer();
  const pool = new pg.Pool({ connectionString: url("admin") });
  await applyPolicy(pool, new CompiledPolicy("version: 1"));
  await pool.query(`CREATE ROLE app LOGIN PASSWORD 'test' IN ROLE ibac_app;
    CREATE ROLE issuer LOGIN PASSWORD 'test' IN ROLE ibac_issuer;
    CREATE ROLE backup LOGIN PASSWORD 'test' IN ROLE ibac_maintenance`);
  await pool.end();
  return url;
}

/** A new database, by default with IBAC's schema and no labels. Gives a login's URL. */
export async function database(template = "shop") {
  server ??= start();
  const [url, name] = [await server, `db${++count}`];
  await sql(url("postgres", "postgres"), `CREATE DATABASE ${name} OWNER admin TEMPLATE ${template}`);
  return Object.assign((login = "admin") => url(login, name), { database: name });
}

/** Makes a new database stand for `host/app`, and for the embedded store. */
export async function onServer(reader, template) {
  const url = await database(template);
  reader.env.IBAC_DB = url();
  Object.assign(reader.names, {
    "postgres://owner@host/app": url(),
    "postgres://web@host/app": url("app"),
    "postgres://signin@host/app": url("issuer"),
    "postgres://backup@host/app": url("backup"),
    '".ibac"': `"${url()}"`,
    "PASSWORD '…'": "PASSWORD 'test'",
  });
  return url;
}

async function followQuickStart() {
  const reader = new Reader("README.md");
  const url = await onServer(reader);
  reader.write("records.csv", RECORDS);
  await reader.run(`ibac init && ibac apply && ${LOAD} && ibac index records --columns title,body`);
  return { folder: reader.folder, template: url.database };
}

/** The starter policy and the README's records, as files alone. */
export async function withStarterFiles(reader) {
  quickStart ??= followQuickStart();
  const { folder } = await quickStart;
  for (const name of ["ibac.yaml", "ibac.lock", "records.csv"])
    cpSync(join(folder, name), join(reader.folder, name));
}

/** The same, loaded and indexed. */
export async function afterQuickStart(reader) {
  await withStarterFiles(reader);
  return onServer(reader, (await quickStart).template);
}

/** Copies an example's folder to `to`, in the reader's. */
export function withExample(reader, name, to = ".") {
  const filter = (path) => !path.endsWith("/.ibac");
  cpSync(join(PROJECT, "examples", name), join(reader.folder, to), { recursive: true, filter });
}

/** Roles belong to the whole server, so a page's own go when it ends. */
export function dropLater(url, ...roles) {
  onTestFinished(() => sql(url("postgres"), `DROP OWNED BY ${roles}; DROP ROLE ${roles}`));
}

export const ORDERS = `
  CREATE TABLE orders (id integer PRIMARY KEY, marking text);
  INSERT INTO orders VALUES (1, 'Internal'), (2, 'Secret, Finance'), (3, 'Confidential, HR')`;
