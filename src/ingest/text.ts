import { isUtf8 } from "node:buffer";
import { TextDecoder } from "node:util";
import { IbacError } from "../errors.ts";
import { chooseEncoding } from "./encoding.ts";
import { fileChunks } from "./file.ts";
import { placeOf } from "./limits.ts";
import { SourceWindow } from "./source-window.ts";

interface TextChunk {
  /** Valid UTF-8, in whole characters. */
  readonly utf8: Buffer;
  /** How much of the file has been read, in its own bytes. */
  readonly bytesRead: number;
}

// Keep every decode streaming: without it, some versions of Node.js read windows-1252 as Latin-1.
const STREAM = { stream: true };

/** A file's text as UTF-8, without its byte-order mark. Bytes that do not decode are refused. */
export async function* textChunks(
  path: string,
  label: string | undefined,
  notes: string[],
): AsyncGenerator<TextChunk> {
  let decoder: TextDecoder | undefined;
  let bytesRead = 0;
  let betweenCharacters = false;
  for await (const bytes of fileChunks(path)) {
    if (betweenCharacters && isUtf8(bytes)) {
      bytesRead += bytes.length;
      yield { utf8: bytes, bytesRead };
      continue;
    }
    decoder ??= new TextDecoder(chooseEncoding(path, bytes, label, notes), { fatal: true });
    const text = decode(decoder, bytes);
    if (text === undefined) throw await undecodable(path, decoder.encoding, bytesRead);
    // The decoder drops one mark, and a file that was saved twice can have two.
    const utf8 = Buffer.from(bytesRead === 0 ? text.replace(/^\ufeff+/, "") : text);
    betweenCharacters = decoder.encoding === "utf-8" && (bytes.at(-1) ?? 0) < 0x80;
    bytesRead += bytes.length;
    yield { utf8, bytesRead };
  }
  if (decoder && decode(decoder) === undefined) throw await undecodable(path, decoder.encoding, bytesRead);
}

/** Undefined if the bytes are invalid or, without `bytes`, if the input stopped inside a character. */
function decode(decoder: TextDecoder, bytes?: Buffer): string | undefined {
  try {
    return bytes ? decoder.decode(bytes, STREAM) : decoder.decode();
  } catch {
    return undefined;
  }
}

async function undecodable(path: string, encoding: string, validBytes: number): Promise<IbacError> {
  const place = placeOf(path, await firstInvalidLine(path, encoding, validBytes));
  if (encoding.startsWith("utf-16")) {
    const message = `the text is not valid ${encoding}: it holds half of a surrogate pair, or is cut short`;
    return new IbacError("invalid-encoding", message, { place, hint: "Remove the broken character." });
  }
  return new IbacError("invalid-encoding", `the text is not valid ${encoding.toUpperCase()}`, {
    place,
    hint: "Name the file's encoding, such as --encoding windows-1252 for Excel's plain CSV, or save it as UTF-8.",
  });
}

/** A decoder does not say where it failed, so read again, byte by byte after the part known to be valid. */
async function firstInvalidLine(path: string, encoding: string, validBytes: number): Promise<number> {
  const decoder = new TextDecoder(encoding, { fatal: true });
  const source = new SourceWindow();
  let offset = 0;
  for await (const bytes of fileChunks(path)) {
    const step = offset < validBytes ? bytes.length : 1;
    for (let index = 0; index < bytes.length; index += step) {
      const text = decode(decoder, bytes.subarray(index, index + step));
      if (text === undefined) return source.line;
      source.append(Buffer.from(text));
      source.advanceTo(source.end);
    }
    offset += bytes.length;
  }
  return source.line;
}
