import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { codeOf, IbacError } from "../errors.ts";

const CHUNK_BYTES = 64 * 1024;

/** The bytes of a regular file, in chunks. */
export async function* fileChunks(path: string): AsyncGenerator<Buffer> {
  try {
    // Opening a pipe would wait for its writer, so look first.
    const info = await stat(path);
    if (info.isDirectory()) {
      throw new IbacError("not-a-file", "this is a directory", {
        place: path,
        hint: "Name one CSV, XLSX, JSON or JSON Lines file.",
      });
    }
    if (!info.isFile()) {
      throw new IbacError("not-a-file", "this is a pipe or a device, and the input is read twice", {
        place: path,
        hint: "Save the data to a file, and load that.",
      });
    }
    yield* createReadStream(path, { highWaterMark: CHUNK_BYTES });
  } catch (error) {
    throw error instanceof IbacError ? error : unreadable(path, error);
  }
}

export function unreadable(path: string, cause: unknown): IbacError {
  const code = codeOf(cause);
  if (code === "ENOENT" || code === "ENOTDIR") {
    return new IbacError("file-not-found", "there is no such file", {
      place: path,
      hint: "Check the spelling. A relative path starts at the current directory.",
      cause,
    });
  }
  return new IbacError("file-unreadable", `the file cannot be read (${code ?? String(cause)})`, {
    kind: code === "EIO" ? "system" : "input",
    place: path,
    hint: "Check the path, and that you have permission to read the file.",
    cause,
  });
}

export function changed(path: string): IbacError {
  return new IbacError("file-changed", "the file changed while it was being loaded, so nothing was loaded", {
    place: path,
    hint: "Load it again once it is complete.",
  });
}
