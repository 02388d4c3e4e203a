// Only the directory is read here; zlib does the rest, as a stream. So a part never has to fit in memory,
// one that lies about its size is stopped at once, and a flipped bit in a marking fails the checksum.
import { createReadStream } from "node:fs";
import { open } from "node:fs/promises";
import { pipeline } from "node:stream";
import { crc32, createInflateRaw } from "node:zlib";
import { IbacError } from "../../errors.ts";
import { unreadable } from "../file.ts";

/** The archive or its XML is not what it claims to be. Each format says so in its own words. */
export class Malformed extends Error {}

export interface Part {
  readonly path: string;
  readonly name: string;
  /** Unpacked. */
  readonly size: number;
  readonly packed: number;
  readonly method: number;
  readonly checksum: number;
  readonly offset: number;
}

const MB = 1024 * 1024;
const MAX_DIRECTORY_BYTES = 8 * MB;
const MAX_RATIO = 200;
/** A smaller part may pack as well as it likes. */
const RATIO_FROM_BYTES = 16 * MB;
const CHUNK_BYTES = 64 * 1024;
const [STORED, DEFLATED] = [0, 8];
const SEE_ZIP64 = 0xffff_ffff;

/** The parts of an Office file, by their names in lower case. */
export async function listParts(path: string): Promise<Map<string, Part>> {
  const parts = new Map<string, Part>();
  try {
    const directory = await readDirectory(path);
    for (let at = 0; at < directory.length; ) {
      const { part, length } = readEntry(path, directory.subarray(at));
      // Two programs could each take another one.
      if (parts.has(part.name)) throw new Malformed("two parts have one name");
      parts.set(part.name, part);
      at += length;
    }
  } catch (cause) {
    throw cause instanceof RangeError ? new Malformed("its directory is cut short", { cause }) : cause;
  }
  return parts;
}

async function readDirectory(path: string): Promise<Buffer> {
  const tail = await readAt(path, "end", 0xffff + 42);
  const end = tail.lastIndexOf("PK\x05\x06", -22, "latin1");
  if (end < 0) throw new Malformed("it is cut short");
  let [length, offset] = [tail.readUInt32LE(end + 12), tail.readUInt32LE(end + 16)];
  if (end >= 20 && tail.toString("latin1", end - 20, end - 16) === "PK\x06\x07") {
    const zip64 = await readAt(path, long(tail, end - 12), 56);
    [length, offset] = [long(zip64, 40), long(zip64, 48)];
  }
  if (length > MAX_DIRECTORY_BYTES) throw new Malformed("it has too many parts");
  return readAt(path, offset, length);
}

function readEntry(path: string, entry: Buffer): { part: Part; length: number } {
  if (entry.toString("latin1", 0, 4) !== "PK\x01\x02") throw new Malformed("its directory is broken");
  const nameEnd = 46 + entry.readUInt16LE(28);
  const extraEnd = nameEnd + entry.readUInt16LE(30);
  let next = nameEnd;
  const wide = (at: number): number => {
    if (entry.readUInt32LE(at) !== SEE_ZIP64) return entry.readUInt32LE(at);
    next += 8;
    return long(entry, next - 4);
  };
  while (next + 4 <= extraEnd && entry.readUInt16LE(next) !== 1) next += 4 + entry.readUInt16LE(next + 2);
  const name = entry.toString("utf8", 46, nameEnd).replaceAll("\\", "/").toLowerCase();
  const [size, packed, offset] = [wide(24), wide(20), wide(42)];
  const [method, checksum] = [entry.readUInt16LE(10), entry.readUInt32LE(16)];
  return {
    part: { path, name, size, packed, offset, method, checksum },
    length: extraEnd + entry.readUInt16LE(32),
  };
}

function long(bytes: Buffer, at: number): number {
  const value = bytes.readBigUInt64LE(at);
  if (value >= 2n ** 50n) throw new Malformed("its directory is broken");
  return Number(value);
}

async function readAt(path: string, position: number | "end", length: number): Promise<Buffer> {
  try {
    const file = await open(path);
    try {
      const from = position === "end" ? Math.max(0, (await file.stat()).size - length) : position;
      const { buffer, bytesRead } = await file.read(Buffer.alloc(length), 0, length, from);
      return buffer.subarray(0, bytesRead);
    } finally {
      await file.close();
    }
  } catch (cause) {
    throw unreadable(path, cause);
  }
}

/** A part's bytes. Its checksum is known to be right only once the last has been taken. */
export async function* unpack(part: Part): AsyncGenerator<Buffer> {
  const { path, size, packed, method, offset } = part;
  if (size > RATIO_FROM_BYTES && size > packed * MAX_RATIO) {
    throw new IbacError("zip-bomb", `a part of the file unpacks to over ${MAX_RATIO} times its size`, {
      place: path,
      hint: "If you trust the file, save its content in another format.",
    });
  }
  const header = await readAt(path, offset, 30);
  const known = header.length === 30 && (method === STORED || method === DEFLATED);
  if (!known || packed === 0) throw new Malformed("a part cannot be unpacked");
  const start = offset + 30 + header.readUInt16LE(26) + header.readUInt16LE(28);
  const raw = createReadStream(path, { start, end: start + packed - 1, highWaterMark: CHUNK_BYTES });
  const chunks: AsyncIterable<Buffer> =
    method === STORED ? raw : pipeline(raw, createInflateRaw({ chunkSize: CHUNK_BYTES }), () => undefined);
  let [length, checksum] = [0, 0];
  try {
    for await (const chunk of chunks) {
      length += chunk.length;
      if (length > size) break;
      checksum = crc32(chunk, checksum);
      yield chunk;
    }
  } catch (cause) {
    throw new Malformed("a part cannot be unpacked", { cause });
  }
  if (length !== size || checksum !== part.checksum) throw new Malformed("a part fails its checksum");
}
