import { rename, rm, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { orDiskFull } from "./errors.ts";
import { syncFolder } from "./new-file.ts";

/**
 * A crash leaves the old file or the new one, never half of either. The caller keeps other writers away.
 * `confirm` runs once the text is safely on disk; if it throws, the old file stays.
 */
export async function replaceFile(
  path: string,
  text: string,
  mode = 0o666,
  confirm?: () => Promise<void> | undefined,
): Promise<void> {
  const draft = `${path}.new`;
  // A draft that was left behind would keep its own mode, and could be a link.
  await rm(draft, { force: true });
  try {
    await writeFile(draft, text, { flag: "wx", mode, flush: true });
    await confirm?.();
    await rename(draft, path);
  } catch (error) {
    await rm(draft, { force: true });
    throw orDiskFull(error, path);
  }
  // Some network file systems cannot, and the rename has happened.
  await syncFolder(dirname(path)).catch(() => undefined);
}
