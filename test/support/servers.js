import { execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import {
  closeSync,
  existsSync,
  mkdtempSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { promisify } from "node:util";
import { freePort } from "./ports.js";

const DEBIAN = "/usr/lib/postgresql";
export const NO_POSTGRES =
  "needs a PostgreSQL server, 15 or later: sudo apt-get install postgresql, or set IBAC_TEST_POSTGRES to its bin folder";

function findPrograms() {
  const chosen = process.env.IBAC_TEST_POSTGRES;
  if (chosen) return chosen;
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => b - a) : [];
  const folders = [
    ...(process.env.PATH ?? "").split(delimiter),
    ...versions.map((version) => join(DEBIAN, version, "bin")),
  ];
  const programs = ["postgres", "initdb", "pg_basebackup", "pg_dump", "pg_restore", "psql"];
  return folders.find((folder) => programs.every((name) => existsSync(join(folder, name))));
}

/** The folder of PostgreSQL's programs, if this machine has them. */
export const POSTGRES = findPrograms();

/** PostgreSQL refuses to run as root. Hands it `folder`, and gives the options to start its programs with. */
function runningIn(folder) {
  if (process.getuid?.() !== 0) return { cwd: folder };
  const [uid, gid] = ["-u", "-g"].map((flag) => Number(execFileSync("id", [flag, "nobody"])));
  execFileSync("chown", ["-R", `${uid}:${gid}`, folder]);
  return { cwd: folder, uid, gid };
}

/** Serves `folder`/data on loopback. `stop` removes the folder. */
export async function serve(folder, settings = []) {
  const port = await freePort();
  const flags = [
    `port=${port}`,
    "listen_addresses=127.0.0.1",
    "unix_socket_directories=",
    "lc_messages=C",
    "log_min_error_statement=panic",
    "fsync=off",
    "autovacuum=off",
    ...settings,
  ].flatMap((flag) => ["-c", flag]);
  let end = await launch(folder, flags);
  return {
    port,
    /** Ends the server with a signal, and starts it again on the same port once `whileDown` is done. */
    async restart(signal, whileDown) {
      await end(signal);
      await whileDown();
      end = await launch(folder, flags);
    },
    async stop() {
      await end("SIGQUIT");
      rmSync(folder, { recursive: true, force: true });
    },
  };
}

/** Gives the function that ends the server. */
async function launch(folder, flags) {
  // Not a pipe, which would fill while a test waits for a command.
  const log = join(folder, "log");
  const output = openSync(log, "w");
  const child = spawn(join(POSTGRES, "postgres"), ["-D", "data", ...flags], {
    ...runningIn(folder),
    stdio: ["ignore", "ignore", output],
  });
  closeSync(output);
  const stopped = once(child, "exit");
  const quit = () => child.kill("SIGQUIT");
  process.once("exit", quit);
  while (!/ready to accept (read-only )?connections/.test(readFileSync(log, "utf8"))) {
    if (child.exitCode !== null) throw new Error(`PostgreSQL did not start: ${readFileSync(log, "utf8")}`);
    await setTimeout(20);
  }
  return async (signal) => {
    process.off("exit", quit);
    child.kill(signal);
    await stopped;
  };
}

/** Makes `folder`/data. */
export async function initdb(folder) {
  writeFileSync(join(folder, "password"), "test");
  const run = (args) => promisify(execFile)(join(POSTGRES, "initdb"), args.split(" "), runningIn(folder));
  // Otherwise each connection hashes its password 4,096 times. PostgreSQL 15 has no such setting.
  const cheap = / 15\b/.test((await run("--version")).stdout) ? "" : " -c scram_iterations=1";
  await run(
    `-D data -U postgres --pwfile=password --auth=password --encoding=UTF8 --locale=C --no-sync${cheap}`,
  );
}

/** A fresh PostgreSQL server; its superuser is postgres, with the password "test". */
export async function startServer({ settings, under = tmpdir() } = {}) {
  if (POSTGRES === undefined) throw new Error(NO_POSTGRES);
  const folder = mkdtempSync(join(under, "ibac-server-"));
  const made = process.env.IBAC_TEST_INITDB;
  await (made ? promisify(execFile)("cp", ["-Rp", join(made, "data"), folder]) : initdb(folder));
  return serve(folder, settings);
}
