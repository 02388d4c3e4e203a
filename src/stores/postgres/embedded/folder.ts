import { existsSync } from "node:fs";
import { mkdir, readdir, readFile } from "node:fs/promises";
import { join, relative, resolve } from "node:path";
import pg from "pg";
import { codeOf, IbacError } from "../../../errors.ts";
import { acquire } from "../../../mutex.ts";
import { whereIsPolicy } from "../../../policy/files.ts";
import { replaceFile } from "../../../replace-file.ts";
import { EmbeddedSocket } from "./socket.ts";

/** Version 1 is a PostgreSQL 19 data directory in `pgdata/`. */
const FOLDER_VERSION = 1;

interface Manifest {
  readonly version: number;
  /** The policy file that the store follows, from the folder. */
  readonly policy: string;
}

export interface EmbeddedOptions {
  /** Default: the folder's own file, or `ibac.yaml` beside it. */
  readonly policy?: string | undefined;
  /** Makes `policy` the folder's own file from now on. Otherwise it counts only until `close`. */
  readonly adopt?: boolean | undefined;
  /** For a caller that will not follow the policy file, so that the file need not exist. */
  readonly asItIs?: boolean | undefined;
  readonly waitMs?: number | undefined;
  readonly tell?: ((news: string) => void) | undefined;
}

export interface EmbeddedStore {
  /** Of one connection, which starts the database again if it was stopped. */
  readonly pool: pg.Pool;
  readonly policyPath: string;
  /** Whether another process is waiting for the folder. */
  isWanted(): boolean;
  /** Stops the running statement by stopping the database: PGlite ignores statement_timeout. */
  interrupt(reason: Error): void;
  close(): Promise<void>;
}

/** Holds the folder until `close`. PGlite takes no lock itself, and two processes would lose rows. */
export async function openEmbedded(path: string, options: EmbeddedOptions = {}): Promise<EmbeddedStore> {
  const folder = resolve(path);
  const manifest = await readManifest(folder);
  const policyPath = options.policy ?? resolve(folder, manifest?.policy ?? "../ibac.yaml");
  if (!options.asItIs && !existsSync(policyPath)) {
    throw new IbacError("missing-policy", "the embedded store has no policy file to follow", {
      place: policyPath,
      hint: whereIsPolicy(policyPath, "--policy or the `policy` option"),
    });
  }
  await mkdir(folder, { recursive: true, mode: 0o700 });
  const bell = join(folder, "holder.wanted");
  const release = await acquire(join(folder, "holder"), {
    bell,
    guards: `the embedded store ${folder}`,
    waitMs: options.waitMs ?? 30_000,
    onWait: (holder) => options.tell?.(`waiting for the embedded store, which is held by ${holder}`),
  });
  // Trying out another policy must not change the one that applications get.
  const own = manifest && resolve(folder, manifest.policy);
  const visiting = !options.adopt && own !== undefined && own !== resolve(policyPath) && existsSync(own);
  if (visiting)
    options.tell?.(`note: the store follows ${own}; \`ibac apply\` would switch it to ${policyPath}`);
  try {
    if (manifest === undefined) await hideFromGit(folder);
    if (!visiting)
      await writeManifest(
        folder,
        { version: FOLDER_VERSION, policy: relative(folder, policyPath) },
        manifest,
      );
  } catch (error) {
    await release();
    throw error;
  }

  const data = join(folder, "pgdata");
  if (!existsSync(data)) options.tell?.("creating the embedded store (once, a few seconds)");
  let socket: EmbeddedSocket | undefined;
  const stream = (): EmbeddedSocket => {
    socket = new EmbeddedSocket(data, socket?.stopped);
    return socket;
  };
  const pool = new pg.Pool({
    stream,
    user: "postgres",
    ssl: false,
    max: 1,
    idleTimeoutMillis: 0,
    allowExitOnIdle: true,
  });
  pool.on("error", () => undefined);
  return {
    pool,
    policyPath,
    isWanted: () => existsSync(bell),
    interrupt: (reason) => socket?.destroy(reason),
    close: async () => {
      await pool.end();
      await socket?.stopped;
      await release();
    },
  };
}

async function readManifest(folder: string): Promise<Manifest | undefined> {
  const place = join(folder, "ibac-store.json");
  let manifest: Manifest;
  try {
    manifest = JSON.parse(await readFile(place, "utf8"));
  } catch (cause) {
    if (codeOf(cause) === "ENOENT") return undefined;
    const hint = "Name a folder that IBAC made, a new folder, or a postgres:// URL.";
    throw new IbacError("not-a-store", "this is not an embedded store", { place: folder, hint, cause });
  }
  if (manifest.version === FOLDER_VERSION) return manifest;
  const message = `the folder has format version ${manifest.version}, and this release knows ${FOLDER_VERSION}`;
  throw new IbacError("newer-store", message, {
    kind: "system",
    place,
    hint: "Upgrade IBAC. Nothing was changed.",
  });
}

async function writeManifest(folder: string, next: Manifest, current: Manifest | undefined): Promise<void> {
  if (next.policy === current?.policy) return;
  await replaceFile(join(folder, "ibac-store.json"), `${JSON.stringify(next)}\n`);
}

/** Only a folder that holds nothing of the user's. An interrupted first start may have made it. */
async function hideFromGit(folder: string): Promise<void> {
  const names = await readdir(folder);
  if (names.every((name) => /^(holder(\..+)?|\.gitignore\.new)$/.test(name)))
    await replaceFile(join(folder, ".gitignore"), "*\n");
}
