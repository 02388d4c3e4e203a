import { createReadStream } from "node:fs";
import { lstat } from "node:fs/promises";
import { dirname } from "node:path";
import { Option } from "commander";
import { codeOf, IbacError } from "../../../errors.ts";
import { syncFolder, writeNewFile } from "../../../new-file.ts";

export function keyringOption(): Option {
  return new Option("--keyring <dir>", "the folder of private keys").env("IBAC_KEYRING");
}

export function contextOption(): Option {
  return new Option("--context <text>", "where the value belongs; unsealing needs the same text");
}

export function outOption(): Option {
  return new Option("--out <file>", "write a new private file instead of printing");
}

/** A file, or stdin for `-`. Stops once it has more than `most` bytes, which the caller refuses. */
export async function readInput(path: string, most: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  try {
    for await (const chunk of path === "-" ? process.stdin : createReadStream(path)) {
      chunks.push(chunk);
      length += chunk.length;
      if (length > most) break;
    }
  } catch (cause) {
    const hint = "Name a file that this account can read, or - for stdin.";
    throw new IbacError("unreadable-file", `cannot read the file (${codeOf(cause)})`, { place: path, hint });
  }
  return Buffer.concat(chunks);
}

/** Asked first, so that the log does not show an unsealing whose result had nowhere to go. */
export async function requireFree(path: string | undefined): Promise<void> {
  if (path !== undefined && (await lstat(path).catch(() => undefined))) throw unwritable(path, "EEXIST");
}

export async function writeOutput(path: string, data: string | Uint8Array): Promise<void> {
  await writeNewFile(path, data).catch((cause: unknown) => {
    throw unwritable(path, codeOf(cause));
  });
  // The original may be deleted next. A folder that can be written to but not read cannot be synced.
  await syncFolder(dirname(path)).catch(() => undefined);
}

function unwritable(place: string, code: string | undefined): IbacError {
  const hint = "Name a new file, in a folder that this account can write to.";
  return code === "EEXIST"
    ? new IbacError("already-exists", "there is a file here already, and it was not changed", { place, hint })
    : new IbacError("unwritable-file", `cannot write the file (${code})`, { kind: "system", place, hint });
}
