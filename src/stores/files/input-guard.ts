import { closeSync, openSync } from "node:fs";
import { realpath, stat } from "node:fs/promises";
import { codeOf, IbacError, quote } from "../../errors.ts";
import { changed } from "../../ingest/file.ts";
import type { InputGuard } from "../../ingest/labelled-file.ts";
import { relabelNeeds } from "../../policy/rules.ts";
import { readAttributes, TAG } from "./attributes.ts";
import { documentLabels } from "./document-labels.ts";

/** Refuses markings that say less than the file's label. They are not raised: a row's is stored as it was written. */
export function inputGuard(policyPath: string, hint: string): InputGuard {
  return async ({ path, inode }, tags, policy) => {
    if (process.platform !== "linux") return;
    const real = await realpath(path, "latin1").catch(() => undefined);
    const now = await stat(path, { bigint: true }).catch(() => undefined);
    if (String(now?.ino) !== inode) throw changed(path);
    if (real === undefined) return requireNoAttribute(path);
    const labels = documentLabels(policyPath, { anyAccount: true, locate: () => real });
    const label = (await labels([path], policy)).get(path);
    if (label === undefined) return;
    if (label instanceof IbacError)
      throw new IbacError(label.code, label.message, { place: path, hint: label.hint });
    if (label.inode !== inode) throw changed(path);
    const lower = tags.find((tag) =>
      relabelNeeds(label.tag, tag, policy.labels).some((need) => need !== "upgrade"),
    );
    if (lower === undefined) return;
    const [has, given] = [label.tag, lower].map((tag) => quote(policy.marking(tag)));
    throw new IbacError("below-file-label", `the file is labelled ${has}, which ${given} does not cover`, {
      place: path,
      hint,
    });
  };
}

/** A file can be readable without a path from the root: a here-document, or one under a folder that is closed. */
function requireNoAttribute(path: string): void {
  const descriptor = openSync(path, "r");
  try {
    if (!readAttributes([descriptor]).some(({ values, failed }) => failed || values.has(TAG))) return;
  } catch (error) {
    if (codeOf(error) === "missing-program") return;
    throw error;
  } finally {
    closeSync(descriptor);
  }
  throw new IbacError("bad-file-label", "its label cannot be checked without the folders above it", {
    place: path,
    hint: "Run the command as the account that labels the files.",
  });
}
