// A keyring is a folder of numbered key files. Each is written once, and nothing here changes or removes one.
import { randomUUID } from "node:crypto";
import type { Stats } from "node:fs";
import { link, mkdir, readdir, readFile, rm, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { codeOf, IbacError, quote } from "../../errors.ts";
import { syncFolder, writeNewFile } from "../../new-file.ts";
import { generateKey, type Key, parseKey, printKey } from "./key.ts";

export interface KeyFile {
  readonly path: string;
  readonly key: Key;
}

const HAS_MODES = process.platform !== "win32";

export async function createKeyring(folder: string): Promise<KeyFile> {
  const exists = new IbacError("already-exists", "this folder is not empty, and nothing was changed", {
    place: folder,
    hint: "Name a new folder. To add a key to a keyring, use `ibac keyring rotate`.",
  });
  await mkdir(folder, { recursive: true, mode: 0o700 }).catch(unusable(folder));
  const names = await readdir(folder).catch(unusable(folder));
  if (names.some((name) => name !== "lost+found")) throw exists;
  await requireGuarded(folder);
  await writeNewFile(join(folder, ".gitignore"), "*\n").catch((error: unknown) => {
    throw codeOf(error) === "EEXIST" ? exists : error;
  });
  const made = await addKey(folder, 1);
  await syncFolder(dirname(folder));
  return made;
}

export async function rotateKeyring(folder: string): Promise<KeyFile> {
  const [newest] = await numbersIn(folder);
  await requireGuarded(folder);
  // A damaged key must not stand in the way of a new one, but a later release's keyring is left alone.
  await readKey(folder, newest).catch((error: unknown) => {
    if (codeOf(error) !== "bad-key") throw error;
  });
  return addKey(folder, newest + 1);
}

/** The key that seals. */
export async function newestKey(folder: string): Promise<KeyFile> {
  const [newest] = await numbersIn(folder);
  return readKey(folder, newest);
}

/** Oldest first. */
export async function listKeys(folder: string): Promise<KeyFile[]> {
  const files: KeyFile[] = [];
  for (const number of await numbersIn(folder)) files.unshift(await readKey(folder, number));
  return files;
}

/** A bad file costs only the values that it sealed. */
export async function findKey(folder: string, id: string): Promise<Key> {
  let trouble: unknown;
  for (const number of await numbersIn(folder)) {
    try {
      const { key } = await readKey(folder, number);
      if (key.kid === id) return key;
    } catch (error) {
      trouble ??= error;
    }
  }
  const hint = "Use the keyring that it was sealed for, or restore that key's file from a backup.";
  throw trouble ?? new IbacError("unknown-key", `the keyring has no key ${quote(id)}`, { hint });
}

/** Takes the first free number from `from`. A link never replaces a file, and shows it only when it is whole. */
async function addKey(folder: string, from: number): Promise<KeyFile> {
  const key = await generateKey();
  const draft = join(folder, `.${randomUUID()}.new`);
  await writeNewFile(draft, `${printKey(key)}\n`).catch(unusable(folder));
  try {
    for (let number = from; ; number++) {
      const path = pathOf(folder, number);
      try {
        await link(draft, path);
        return { path, key };
      } catch (error) {
        if (codeOf(error) !== "EEXIST") unusable(folder)(error);
      }
    }
  } finally {
    await rm(draft, { force: true });
    await syncFolder(folder);
  }
}

/** Newest first. */
async function numbersIn(folder: string): Promise<[number, ...number[]]> {
  const names = await readdir(folder).catch((error: unknown) =>
    codeOf(error) === "ENOENT" ? [] : unusable(folder)(error),
  );
  const [newest, ...older] = names
    .filter((name) => /^[1-9]\d{0,14}\.key$/.test(name))
    .map((name) => Number.parseInt(name, 10))
    .sort((a, b) => b - a);
  if (newest !== undefined) return [newest, ...older];
  throw new IbacError("no-keyring", "there is no keyring here", {
    place: folder,
    hint: "Name yours, or make the first with `ibac keyring init`. A new keyring does not open old values.",
  });
}

async function readKey(folder: string, number: number): Promise<KeyFile> {
  const path = pathOf(folder, number);
  if (HAS_MODES && !isPrivate(await stat(path).catch(unusable(path)))) {
    throw new IbacError("exposed-key", "another account owns this key file or has access to it", {
      kind: "system",
      place: path,
      hint: "Give it to this account, with `chmod 600`. If it may have been read, rotate and seal its values again.",
    });
  }
  return { path, key: await parseKey(await readFile(path, "utf8").catch(unusable(path)), path, "private") };
}

/** A file of another account's could be a key that it planted, so that new values are sealed for it. */
export function isPrivate({ mode, uid }: Stats): boolean {
  return (mode & 0o077) === 0 && uid === process.geteuid?.();
}

async function requireGuarded(folder: string): Promise<void> {
  if (!HAS_MODES || ((await stat(folder)).mode & 0o022) === 0) return;
  throw new IbacError("exposed-key", "other accounts could remove keys from this folder", {
    kind: "system",
    place: folder,
    hint: "Close it with `chmod 700`.",
  });
}

function pathOf(folder: string, number: number): string {
  return join(folder, `${number}.key`);
}

function unusable(place: string): (cause: unknown) => never {
  return (cause) => {
    throw new IbacError("unusable-keyring", `cannot use the keyring (${codeOf(cause)})`, {
      kind: "system",
      place,
      hint: "Name a folder of this account's own, on a file system that has hard links.",
      cause,
    });
  };
}
