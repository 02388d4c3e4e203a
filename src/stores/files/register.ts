import { randomBytes } from "node:crypto";
import { mkdir, readFile, stat, writeFile } from "node:fs/promises";
import { format, join, parse } from "node:path";
import { codeOf, IbacError } from "../../errors.ts";
import { acquire } from "../../mutex.ts";
import { contradiction, type Lock, parseLock, printLock } from "../../policy/lock.ts";
import { replaceFile } from "../../replace-file.ts";
import { ownUid, type RawPath } from "./inodes.ts";

const VERSION = 1;
const FILE = "register.json";

export interface Mapping {
  /** A local account's name, or a user id. */
  readonly account: string;
  readonly user: string;
  readonly via?: string | undefined;
  readonly at?: string | undefined;
}

/** What is remembered of one inode. */
export interface Entry {
  readonly id: string;
  /** Empty once another file has taken its place. */
  readonly path: RawPath;
  /** The id of its folder. */
  readonly parent: string;
  /** With its folder's joined in. Empty for an outsider. */
  readonly tag: string;
  /** Absent if it only has its folder's. */
  readonly own?: string | undefined;
  /** The product of the primes in those two that were integrity levels. Absent if none was. */
  readonly integrity?: string | undefined;
  readonly inbox?: boolean | undefined;
  /** Why it stays closed until it is mended or, for an outsider, labelled. */
  readonly held?: "moved" | "replaced" | "outsider" | undefined;
  /** Its attribute may not have been written yet. */
  readonly pending?: boolean | undefined;
}

interface Stored {
  readonly version: number;
  readonly key: string;
  readonly lock: string;
  readonly mappings: Mapping[];
  readonly entries: Entry[];
}

/** `ibac.yaml` has `ibac.files`. */
function registerFolderOf(policyPath: string): string {
  const { dir, name } = parse(policyPath);
  return format({ dir, name, ext: ".files" });
}

/** The key, and every label that was given. A MAC cannot show that an attribute was removed, or is an old one. */
export class Register {
  readonly key: Buffer;
  /** False until it is first saved. */
  readonly exists: boolean;
  lock: Lock;
  mappings: readonly Mapping[];
  private readonly folder: string;
  private readonly byId = new Map<string, Entry>();
  private readonly idByPath = new Map<RawPath, string>();

  private constructor(folder: string, stored?: Stored) {
    this.folder = folder;
    this.exists = stored !== undefined;
    this.key = stored ? Buffer.from(stored.key, "hex") : randomBytes(32);
    this.lock = stored ? parseLock(stored.lock, join(folder, FILE)) : [];
    this.mappings = stored?.mappings ?? [];
    for (const entry of stored?.entries ?? []) this.put(entry);
  }

  static async read(policyPath: string): Promise<Register> {
    const folder = registerFolderOf(policyPath);
    const place = join(folder, FILE);
    const text = await readFile(place, "utf8").catch((cause: unknown) => {
      if (codeOf(cause) === "ENOENT") return undefined;
      const hint = "Run the command as the account that labels the files.";
      const message = `cannot read the register of labelled files (${codeOf(cause)})`;
      throw new IbacError("unreadable-file", message, { place, hint, cause });
    });
    if (text !== undefined) await requirePrivate(folder);
    return new Register(folder, text === undefined ? text : parseStored(text, place));
  }

  /** Keeps other commands out while `work` runs. */
  static async changing<T>(policyPath: string, work: (register: Register) => Promise<T>): Promise<T> {
    const folder = registerFolderOf(policyPath);
    if (await mkdir(folder, { mode: 0o700, recursive: true }))
      await writeFile(join(folder, ".gitignore"), "*\n");
    await requirePrivate(folder);
    const release = await acquire(join(folder, "busy"), { guards: folder, waitMs: 60_000 });
    try {
      return await work(await Register.read(policyPath));
    } finally {
      await release();
    }
  }

  /** Refuses a lock under which the stored tags would mean something else. */
  follow(lock: Lock): void {
    const conflict = contradiction(this.lock, lock);
    if (conflict !== undefined) {
      throw new IbacError("lock-conflict", `the lock contradicts the labelled files, where ${conflict}`, {
        place: this.folder,
        hint: "Restore ibac.lock from version control, or rebuild it with `ibac files sync DIR --recover-lock`.",
      });
    }
    this.lock = lock;
  }

  get entries(): Entry[] {
    return [...this.byId.values()];
  }

  of(id: string): Entry | undefined {
    return this.byId.get(id);
  }

  at(path: RawPath): Entry | undefined {
    return this.byId.get(this.idByPath.get(path) ?? "");
  }

  put(entry: Entry): void {
    this.forget(entry.id);
    // The file that was at this path may turn up at another.
    const displaced = this.at(entry.path);
    if (displaced !== undefined) this.byId.set(displaced.id, { ...displaced, path: "" });
    this.byId.set(entry.id, entry);
    if (entry.path !== "") this.idByPath.set(entry.path, entry.id);
  }

  forget(id: string): void {
    this.idByPath.delete(this.byId.get(id)?.path ?? "");
    this.byId.delete(id);
  }

  /** A crash leaves the old register or the new one. */
  async save(): Promise<void> {
    const { key, lock, mappings, entries } = this;
    const stored = { version: VERSION, key: key.toString("hex"), lock: printLock(lock), mappings, entries };
    await replaceFile(join(this.folder, FILE), JSON.stringify(stored), 0o600);
  }
}

async function requirePrivate(folder: string): Promise<void> {
  const { uid, mode } = await stat(folder);
  if (uid === ownUid() && (mode & 0o77) === 0) return;
  throw new IbacError("exposed-register", "the register of labelled files is not this account's alone", {
    place: folder,
    hint: "Run the command as its owner, and keep the folder at mode 700.",
  });
}

function parseStored(text: string, place: string): Stored {
  let stored: Partial<Stored> | null = null;
  try {
    stored = JSON.parse(text);
  } catch {
    // Reported below, without the parser's message, which could quote the key.
  }
  const { version, key = "", lock, mappings, entries } = stored ?? {};
  if (typeof version === "number" && version > VERSION) {
    const message = `the register has format ${version}, and this ibac knows ${VERSION}`;
    throw new IbacError("newer-store", message, { place, hint: "Upgrade ibac." });
  }
  const lists =
    Array.isArray(mappings) &&
    Array.isArray(entries) &&
    entries.every((each) => typeof each?.path === "string");
  if (
    version === VERSION &&
    typeof key === "string" &&
    /^[0-9a-f]{64}$/.test(key) &&
    typeof lock === "string" &&
    lists
  ) {
    return { version, key, lock, mappings, entries };
  }
  throw new IbacError("bad-register", "the register of labelled files is damaged", {
    place,
    hint: "Restore it from a backup, or delete it and label the files again.",
  });
}
