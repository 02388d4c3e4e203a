// Has the built command make stores in today's format, and keeps them in v<schema version>/ for later releases to open.
import { execFileSync } from "node:child_process";
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { fileURLToPath } from "node:url";
import { brotliCompressSync, constants } from "node:zlib";
import { PGlite } from "@electric-sql/pglite";
import pg from "pg";
import manifest from "../../package.json" with { type: "json" };
import { POSTGRES, startServer } from "../support/servers.js";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const version = readdirSync(here("../../src/stores/postgres/sql/migrations")).length;
const kept = here(`v${version}`);
const COMMAND = ["--require", here("../support/late-tiering.cjs"), here("../../dist/cli.js")];
const OLDEST_SERVER = 15;

function refuse(reason) {
  console.error(reason);
  process.exit(2);
}

if (existsSync(kept)) {
  const { release } = JSON.parse(readFileSync(join(kept, "made.json"), "utf8"));
  if (release !== manifest.version)
    refuse(`v${version} is what release ${release} wrote. It is never made again.`);
  if (!process.argv.includes("--unreleased")) {
    refuse(`v${version} exists. Only if ${release} has not been released, pass --unreleased to replace it.`);
  }
}
const programs = POSTGRES && execFileSync(join(POSTGRES, "pg_dump"), ["--version"], { encoding: "utf8" });
if (!programs?.includes(`) ${OLDEST_SERVER}.`)) {
  refuse(
    `Set IBAC_TEST_POSTGRES to the bin folder of PostgreSQL ${OLDEST_SERVER}, whose dump every later server restores.`,
  );
}

const work = mkdtempSync(join(tmpdir(), "ibac-formats-"));
const made = join(work, "made");
mkdirSync(made);
const keep = (name, content) => writeFileSync(join(made, name), content);
const run = (program, args, more) => execFileSync(program, args, { maxBuffer: 2 ** 28, ...more });
const squeeze = (bytes) =>
  brotliCompressSync(bytes, {
    params: { [constants.BROTLI_PARAM_QUALITY]: 10, [constants.BROTLI_PARAM_LGWIN]: 24 },
  });

/** Gives a store its history, and keeps its log. */
function fill(name, env) {
  const cwd = join(work, name);
  cpSync(here("source"), cwd, { recursive: true });
  const ibac = (...args) => run(process.execPath, [...COMMAND, ...args], { cwd, env, encoding: "utf8" });
  cpSync(join(cwd, "first.yaml"), join(cwd, "ibac.yaml"));
  ibac("apply");
  ibac("load", "docs.csv", "--table", "docs", "--marking-column", "marking", "--key", "id");
  ibac("load", "staff.csv", "--table", "staff", "--marking", "Public", "--key", "id");
  ibac("column", "label", "staff", "salary", "--marking", "HR", "--view", "people");
  ibac("index", "docs", "--columns", "body", "--vector-column", "place");
  cpSync(join(cwd, "second.yaml"), join(cwd, "ibac.yaml"));
  ibac("apply");
  ibac("relabel", "--as", "ann", "docs", "8", "--to", "Public", "--reason", "announced");
  ibac(
    "query",
    "--as",
    "ann",
    "INSERT INTO docs VALUES (9, 'S, Legal', 'Counsel advises settling', '[0.5, -0.5]')",
  );
  keep(`${name}-audit.jsonl`, ibac("audit", "export"));
  return { cwd, ibac };
}

async function keepEmbedded(cwd) {
  // PostgreSQL itself drops the write-ahead log that it no longer needs, which is most of the folder's size.
  const database = await PGlite.create(`file://${join(cwd, ".ibac/pgdata")}`);
  for (const sql of ["SET wal_recycle = off", "SELECT pg_switch_wal()", "CHECKPOINT"])
    await database.query(sql);
  await database.close();
  // The three databases' copies of a catalogue lie side by side, and so compress to one.
  const paths = readdirSync(join(cwd, ".ibac"), { recursive: true }).map((path) => `.ibac/${path}`);
  const input = paths.sort((a, b) => basename(a).localeCompare(basename(b))).join("\n");
  const flags = "--create --no-recursion --numeric-owner --owner=0 --group=0 --file=- --files-from=-";
  keep("embedded.tar.br", squeeze(run("tar", flags.split(" "), { cwd, input })));
}

function keepSealed({ cwd, ibac }) {
  const seal = (name, text, ...flags) => {
    writeFileSync(join(cwd, name), text);
    keep(`${name}.jwe`, ibac("seal", name, "--keyring", "keys", ...flags));
  };
  ibac("keyring", "init", "--keyring", "keys");
  seal("raise", "The raise is 4%.", "--marking", "Secret, HR");
  ibac("keyring", "rotate", "--keyring", "keys");
  seal("salary", "91000", "--marking", "Public, (HR | Field)", "--context", "staff/1/salary");
  cpSync(join(cwd, "keys"), join(made, "keys"), {
    recursive: true,
    filter: (path) => !path.endsWith(".gitignore"),
  });
}

async function keepServer() {
  const server = await startServer();
  try {
    const url = (login, database) => `postgres://${login}:test@127.0.0.1:${server.port}/${database}`;
    const root = new pg.Client(url("postgres", "postgres"));
    await root.connect();
    await root.query("CREATE ROLE admin LOGIN CREATEROLE PASSWORD 'test'");
    await root.query("CREATE DATABASE app OWNER admin");
    await root.end();
    fill("server", { IBAC_DB: url("admin", "app") });
    const flags = ["--role=ibac_maintenance", "--enable-row-security", url("admin", "app")];
    keep("server.sql.br", squeeze(run(join(POSTGRES, "pg_dump"), flags)));
  } finally {
    await server.stop();
  }
}

try {
  await keepServer();
  const embedded = fill("embedded", {});
  keepSealed(embedded);
  await keepEmbedded(embedded.cwd);
  for (const name of ["ibac.yaml", "ibac.lock"]) cpSync(join(embedded.cwd, name), join(made, name));
  keep("made.json", `${JSON.stringify({ release: manifest.version })}\n`);
  rmSync(kept, { recursive: true, force: true });
  cpSync(made, kept, { recursive: true });
  console.log(`Made ${kept}.`);
} finally {
  rmSync(work, { recursive: true });
}
