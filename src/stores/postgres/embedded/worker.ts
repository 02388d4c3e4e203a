// Runs PGlite off the main thread, where a runaway query can be ended. It speaks the wire protocol's bytes.
import { existsSync, fsyncSync, renameSync, rmSync } from "node:fs";
import { open, readdir } from "node:fs/promises";
import { dirname, join } from "node:path";
import { parentPort, workerData } from "node:worker_threads";
import { type Extension, PGlite } from "@electric-sql/pglite";
import { vector } from "@electric-sql/pglite-pgvector";
import { isDiskFull } from "../../../errors.ts";

/**
 * To the worker: protocol messages, or null to shut down.
 * From it: the reply, null once it is ready, or why it has crashed.
 */
export type Message = Uint8Array | null | { readonly reason: string; readonly diskFull: boolean };

/** The parts of PGlite that are mended below. package.json pins its version for their sake. */
interface Engine {
  _PostgresMainLoopOnce: () => void;
  NODEFS: {
    stream_ops: { fsync?: (stream: { nfd?: number; node: { mode: number } }) => number };
    tryFSOperation: (operation: () => unknown) => unknown;
  };
}

/** The exit status by which PostgreSQL's own error handling unwinds. */
const ORDINARY_ERROR = 100;
const REGULAR_FILE = 0o100000;
const SYNCS_FOLDERS = process.platform !== "win32";

/** Whether a write has found no room since the last request. */
let diskFull = false;

function crash(error: unknown): never {
  const reason = String(Object(error).message ?? error);
  parentPort?.postMessage({ reason, diskFull: diskFull || isDiskFull(error) } satisfies Message);
  process.exit(1);
}

/**
 * PGlite swallows a trap or a stack overflow, and goes on without rolling back: even the role of an
 * interrupted definer function would stay in force. Stop instead, and recover from the log.
 */
function stopOnCrash(engine: Engine): void {
  const step = engine._PostgresMainLoopOnce;
  engine._PostgresMainLoopOnce = () => {
    try {
      step();
    } catch (error) {
      if (Object(error).status === ORDINARY_ERROR) throw error;
      crash(error);
    }
  };
}

/** PGlite's file system ignores fsync, so a power cut would lose committed rows. */
function syncToDisk({ NODEFS }: Engine): void {
  NODEFS.stream_ops.fsync = ({ nfd, node }) => {
    if (nfd !== undefined && (node.mode & REGULAR_FILE || SYNCS_FOLDERS))
      NODEFS.tryFSOperation(() => fsyncSync(nfd));
    return 0;
  };
}

/** PostgreSQL aborts when it cannot write its log, and PGlite does not pass on why. */
function noteFullDisk({ NODEFS }: Engine): void {
  const attempt = NODEFS.tryFSOperation;
  NODEFS.tryFSOperation = (operation) =>
    attempt(() => {
      try {
        return operation();
      } catch (error) {
        diskFull ||= isDiskFull(error);
        throw error;
      }
    });
}

/** Mends the file system before PostgreSQL starts, since its recovery writes too. */
const mendedFiles: Extension = {
  name: "mended-files",
  setup: async (_, options) => ({
    emscriptenOpts: { ...options, preRun: [...options.preRun, syncToDisk, noteFullDisk] },
  }),
};

/** Built beside its place and then renamed, so that an interrupted first start leaves no half of a database. */
async function create(folder: string): Promise<void> {
  const draft = `${folder}.new`;
  rmSync(draft, { recursive: true, force: true });
  try {
    await (await PGlite.create(`file://${draft}`, { extensions: { mendedFiles } })).close();
    // Closing reports no failure.
    if (diskFull) throw new Error("the disk is full");
    const entries = await readdir(draft, { recursive: true, withFileTypes: true });
    const paths = entries
      .filter((each) => each.isFile() || SYNCS_FOLDERS)
      .map((each) => join(each.parentPath, each.name));
    // A few at a time share the disk's flushes.
    while (paths.length > 0) await Promise.all(paths.splice(0, 32).map(sync));
    renameSync(draft, folder);
    if (SYNCS_FOLDERS) await Promise.all([folder, dirname(folder)].map(sync));
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}

async function sync(path: string): Promise<void> {
  const file = await open(path, SYNCS_FOLDERS ? "r" : "r+");
  await file.sync().finally(() => file.close());
}

async function start(folder: string): Promise<PGlite> {
  if (!existsSync(folder)) await create(folder);
  const startParams = [...PGlite.defaultStartParams, "-c", "fsync=on", "-c", "wal_sync_method=fsync"];
  const database = new PGlite(`file://${folder}`, { startParams, extensions: { vector, mendedFiles } });
  // It would read the catalog for PGlite's own parser of results, which is not used.
  database._initArrayTypes = async () => undefined;
  await database.waitReady;
  stopOnCrash(database.Module as unknown as Engine);
  return database;
}

const database = await start(workerData).catch(crash);

parentPort?.on("message", async (message: Uint8Array | null) => {
  if (message === null) {
    await database.close();
    process.exit(0);
  }
  diskFull = false;
  parentPort?.postMessage(await database.execProtocolRaw(message));
});
parentPort?.postMessage(null);
