import {
  type BigIntStats,
  closeSync,
  constants,
  fstatSync,
  lstatSync,
  openSync,
  realpathSync,
} from "node:fs";
import { dirname, resolve } from "node:path";
import { codeOf, IbacError } from "../../errors.ts";
import { unreadable } from "../../ingest/file.ts";

/** Refers to a file without opening it, so that a pipe does not block and a device does not notice. */
const O_PATH = 0o10000000;
const BATCH = 400;

/** A path with one character for each byte, since a name need not be UTF-8. */
export type RawPath = string;

export interface Inode {
  readonly path: RawPath;
  /** Its number and time of birth. A number alone is given out again, and a device's may change on a restart. */
  readonly id: string;
  readonly kind: "file" | "folder" | "link" | "special";
  readonly device: bigint;
  readonly uid: number;
  readonly mode: number;
  readonly links: number;
}

export interface Pinned<Item> {
  readonly item: Item;
  readonly descriptor: number;
}

export function rawPath(text: string): RawPath {
  return Buffer.from(text).toString("latin1");
}

function bytesOf(path: RawPath): Buffer {
  return Buffer.from(path, "latin1");
}

export function shown(path: RawPath): string {
  const text = bytesOf(path).toString();
  if (rawPath(text) === path) return text;
  return path.replace(/[\x80-\xff]/g, (byte) => `\\x${byte.charCodeAt(0).toString(16)}`);
}

export function within(folder: RawPath, path: RawPath): boolean {
  return path === folder || path.startsWith(folder.replace(/\/?$/, "/"));
}

export function pathOf(descriptor: number): string {
  return `/proc/self/fd/${descriptor}`;
}

export function pin(path: RawPath): number {
  return openSync(bytesOf(path), O_PATH | constants.O_NOFOLLOW);
}

export function inodeOf(path: RawPath, descriptor: number): Inode {
  const stats = fstatSync(descriptor, { bigint: true });
  return {
    path,
    id: `${stats.ino}.${stats.birthtimeNs}`,
    kind: kindOf(stats),
    device: stats.dev,
    uid: Number(stats.uid),
    mode: Number(stats.mode) & 0o7777,
    links: stats.isDirectory() ? 1 : Number(stats.nlink),
  };
}

/** Runs `work` on batches of descriptors for the very inodes that were seen. Gives the items that have changed. */
export function inBatches<Item>(
  items: readonly Item[],
  inode: (item: Item) => Inode,
  work: (batch: readonly Pinned<Item>[]) => void,
): Item[] {
  const changed: Item[] = [];
  for (let start = 0; start < items.length; start += BATCH) {
    const batch: Pinned<Item>[] = [];
    try {
      for (const item of items.slice(start, start + BATCH)) {
        const descriptor = pinAgain(inode(item));
        if (descriptor === undefined) changed.push(item);
        else batch.push({ item, descriptor });
      }
      work(batch);
    } finally {
      for (const { descriptor } of batch) closeSync(descriptor);
    }
  }
  return changed;
}

/** The real path of what the administrator named. Someone else's link on the way could point it anywhere. */
export function namedPath(path: string): RawPath {
  if (process.platform !== "linux") {
    throw new IbacError("unsupported-file-system", "labels on files need Linux, and nothing was changed", {
      kind: "system",
      hint: "Run the command on the Linux machine that holds the files.",
    });
  }
  try {
    for (let part = resolve(path); part !== "/"; part = dirname(part)) {
      const stats = lstatSync(part);
      if (!stats.isSymbolicLink() || [0, ownUid()].includes(stats.uid)) continue;
      throw new IbacError("foreign-link", "the path leads through a link that another account made", {
        place: part,
        hint: "Name the real path.",
      });
    }
    return realpathSync.native(resolve(path), "latin1");
  } catch (error) {
    throw error instanceof IbacError ? error : unreadable(path, error);
  }
}

export function ownUid(): number {
  return process.geteuid?.() ?? -1;
}

function pinAgain(seen: Inode): number | undefined {
  let descriptor: number;
  try {
    descriptor = pin(seen.path);
  } catch (error) {
    if (["ENOENT", "ENOTDIR", "ELOOP", "EACCES"].includes(codeOf(error) ?? "")) return undefined;
    throw error;
  }
  const { id, device, kind } = inodeOf(seen.path, descriptor);
  if (id === seen.id && device === seen.device && kind === seen.kind) return descriptor;
  closeSync(descriptor);
  return undefined;
}

function kindOf(stats: BigIntStats): Inode["kind"] {
  if (stats.isFile()) return "file";
  if (stats.isDirectory()) return "folder";
  return stats.isSymbolicLink() ? "link" : "special";
}
