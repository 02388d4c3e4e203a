import type { Connection, RowDataPacket } from "mysql2/promise";
import { codeOf, IbacError } from "../../errors.ts";
import { importOptional } from "../../optional.ts";

const WAIT_SECONDS = 30;
const BUSY = ["ER_LOCK_WAIT_TIMEOUT", "ER_LOCK_DEADLOCK"];

/** An administrator's connection, and the three databases that make up a store. */
export class Store {
  /** The user's own database, with the base tables. */
  readonly database: string;
  readonly views: string;
  readonly hidden: string;
  private readonly connection: Connection;

  constructor(connection: Connection, database: string) {
    this.connection = connection;
    this.database = database;
    this.views = `${database}_ibac`;
    this.hidden = `${database}_ibac_private`;
  }

  /** A statement has either `values` or names from `name()`: the driver would fill a "?" inside a name. */
  async query<Row>(sql: string, values?: unknown[]): Promise<Row[]> {
    const [rows] = await this.connection.query<(Row & RowDataPacket)[]>(sql, values);
    return rows;
  }

  /** In batches that fit the server's packets. */
  async insert(statement: string, rows: readonly unknown[][]): Promise<void> {
    for (let at = 0; at < rows.length; at += 200) {
      await this.query(`${statement} VALUES ?`, [rows.slice(at, at + 200)]);
    }
  }
}

/** Quotes each part, and joins them with dots. */
export function name(...parts: string[]): string {
  return parts.map((part) => `\`${part.replaceAll("`", "``")}\``).join(".");
}

/** Text inside a statement that cannot take parameters. */
export function literal(text: string): string {
  return `_utf8mb4 X'${Buffer.from(text).toString("hex")}'`;
}

/** Runs `work` as the only administrator of the store. */
export async function withMariadb<T>(
  url: string | undefined,
  work: (store: Store) => Promise<T>,
): Promise<T> {
  const { database, password } = readUrl(url ?? "");
  const mysql = await importOptional("mysql2", () => import("mysql2/promise"), "MariaDB");
  let connection: Connection | undefined;
  try {
    connection = await mysql.createConnection({
      uri: url ?? "",
      password: password || (process.env.MYSQL_PWD ?? ""),
      charset: "utf8mb4_bin",
      supportBigNumbers: true,
      flags: ["-LOCAL_FILES"],
    });
    const store = new Store(connection, database);
    await prepare(store);
    return await work(store);
  } catch (error) {
    throw explained(error);
  } finally {
    // A broken connection has nothing left to close, and its first error is the one to report.
    await connection?.end().catch(() => undefined);
  }
}

export function readUrl(text: string): { database: string; password: string } {
  const hint = "Write it like --db mariadb://admin@localhost/app. The password may be in MYSQL_PWD.";
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !["mariadb:", "mysql:"].includes(url.protocol) || !url.hostname || url.pathname.length < 2) {
    throw new IbacError("bad-url", "this command needs the URL of a MariaDB database", { hint });
  }
  const database = unescaped(url.pathname.slice(1));
  if (database.length <= 51) return { database, password: unescaped(url.password) };
  throw new IbacError("name-too-long", "the database's name leaves no room for `_ibac_private`", {
    hint: "Use a database whose name has at most 51 characters.",
  });
}

function unescaped(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    throw new IbacError("bad-url", 'the URL has a stray "%"', { hint: "Write it as %25." });
  }
}

async function prepare(store: Store): Promise<void> {
  const [{ version = "" } = {}] = await store.query<{ version?: string }>("SELECT VERSION() AS version");
  const [, major, minor] = /^(\d+)\.(\d+).*MariaDB/.exec(version) ?? [];
  if (!(Number(major) * 100 + Number(minor) >= 1011)) {
    throw new IbacError("old-server", `the server is ${version}`, { hint: "Use MariaDB 10.11 or later." });
  }
  // Routines and triggers keep the mode that they were made in, whatever a login sets later.
  await store.query(
    `SET NAMES utf8mb4 COLLATE utf8mb4_bin, autocommit = 1, sql_select_limit = DEFAULT, sql_safe_updates = 0,
     sql_mode = 'STRICT_ALL_TABLES,NO_AUTO_CREATE_USER,NO_ENGINE_SUBSTITUTION',
     lock_wait_timeout = LEAST(@@lock_wait_timeout, ${WAIT_SECONDS}),
     innodb_lock_wait_timeout = LEAST(@@innodb_lock_wait_timeout, ${WAIT_SECONDS})`,
  );
  await store.query("SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED");
  const [lock] = await store.query<{ taken: number }>(
    `SELECT GET_LOCK(CONCAT('ibac ', MD5(DATABASE())), ${WAIT_SECONDS}) AS taken`,
  );
  if (lock?.taken === 1) return;
  throw new IbacError("busy", "another `ibac mariadb` command is changing this database", {
    kind: "system",
    hint: "Run this one again when it has ended.",
  });
}

function explained(error: unknown): unknown {
  if (!(error instanceof Error) || error instanceof IbacError) return error;
  const code = codeOf(error) ?? "";
  if (BUSY.includes(code)) {
    return new IbacError("busy", "an open transaction is in the way, so the change is not complete", {
      kind: "system",
      hint: "Find it in information_schema.INNODB_TRX, end it or KILL its connection, and run this again.",
    });
  }
  const hint = code.includes("DENIED")
    ? "Check the password, and that the login has the privileges listed in docs/mariadb.md."
    : "Check the server and the URL. It is safe to run the command again.";
  return new IbacError("mariadb", error.message || code, { kind: "system", hint, cause: error });
}
