import { lstat } from "node:fs/promises";
import { changed, unreadable } from "../file.ts";
import type { DocumentFormat } from "./formats.ts";
import { MAX_TEXT_BYTES, tooLarge } from "./limits.ts";
import { hasWords, openingOf } from "./opening.ts";
import type { Clue, Extracted } from "./types.ts";

export interface Document extends Extracted {
  /** The first lines that hold words, which `clues` leaves out. */
  readonly opening: readonly Clue[];
  /** Changes when the file does. */
  readonly version: string;
}

export async function readDocument(
  path: string,
  format: DocumentFormat,
  encoding: string | undefined,
): Promise<Document> {
  const read = await format.reader();
  const version = await versionOf(path, format);
  const found = await read(path, encoding).catch((error: unknown) => {
    throw error instanceof Error && "syscall" in error ? unreadable(path, error) : error;
  });
  if ((await versionOf(path, format)) !== version) throw changed(path);
  if (Buffer.byteLength(found.body) > MAX_TEXT_BYTES) throw tooLarge("its text", MAX_TEXT_BYTES);

  // Lines of white space become empty, so that one blank line always parts two paragraphs.
  const lines = storable(found.body)
    .split("\n")
    .map((line) => line.trimEnd());
  const body = lines
    .join("\n")
    .replace(/\n{3,}/g, "\n\n")
    .replace(/^\n+/, "")
    .trimEnd();
  const { lines: opening, parts } = openingOf(lines, found);
  const pieces = found.paged ? lines.flatMap((line) => line.split("\t")) : lines;
  const text = pieces.findLast(hasWords)?.trim() ?? "";
  const last: Clue = { text, where: "the last line", role: "nearby", heading: found.headings.has(text) };
  const title = found.title === undefined ? undefined : storable(found.title);
  return { ...found, body, title, opening, clues: [...found.clues, ...parts, last], version };
}

/** Parsers give NUL for a glyph that they cannot name. PostgreSQL cannot store it. */
function storable(text: string): string {
  return text.replace(/[\0\ud800-\udfff]/gu, "\ufffd");
}

async function versionOf(path: string, { maxBytes }: DocumentFormat): Promise<string> {
  const file = await lstat(path, { bigint: true }).catch((error: unknown) => {
    throw unreadable(path, error);
  });
  // It was a file when the folder was listed, and may have become a link since.
  if (!file.isFile()) throw changed(path);
  if (file.size > maxBytes) throw tooLarge("the file", maxBytes);
  return `${file.ino} ${file.size} ${file.mtimeNs}`;
}
