import { execFile } from "node:child_process";
import { access, chmod, constants, open, readFile, realpath, rename, rm, stat } from "node:fs/promises";
import { promisify } from "node:util";
import type { MarkedEncoding } from "../../byte-order.ts";
import { codeOf, IbacError } from "../../errors.ts";
import { normalised, readPolicySource } from "../../policy/files.ts";

/** Replaces `from` up to `to` in a file's `text`. */
export interface Splice {
  readonly from: number;
  readonly to: number;
  readonly insert: string;
}

/** A policy's text that remembers its encoding, its byte-order mark and each line's ending. */
export class PolicyFile {
  readonly path: string;
  /** As the policy's parser gets it: with no mark, and `\n` after each line. */
  readonly text: string;
  private readonly raw: string;
  private readonly encoding: MarkedEncoding;

  constructor(path: string, raw: string, encoding: MarkedEncoding = "utf-8") {
    this.path = path;
    this.raw = raw;
    this.encoding = encoding;
    this.text = normalised({ raw });
  }

  static async read(path: string): Promise<PolicyFile> {
    const { raw, encoding } = await readPolicySource(path);
    return new PolicyFile(path, raw, encoding);
  }

  get bytes(): Buffer {
    const bytes = Buffer.from(this.raw, this.encoding === "utf-8" ? "utf8" : "utf16le");
    return this.encoding === "utf-16be" ? bytes.swap16() : bytes;
  }

  /** The splices must not overlap. Those at one place keep their order. */
  spliced(splices: readonly Splice[]): PolicyFile {
    const { raw } = this;
    const newline = /\r\n?|\n/.exec(raw)?.[0] ?? "\n";
    let [inText, inRaw] = [0, raw.startsWith("\uFEFF") ? 1 : 0];
    const seek = (offset: number): number => {
      for (; inText < offset; inText++) inRaw += raw.startsWith("\r\n", inRaw) ? 2 : 1;
      return inRaw;
    };
    let [result, kept] = ["", 0];
    for (const { from, to, insert } of splices.toSorted((one, other) => one.from - other.from)) {
      result += raw.slice(kept, seek(from)) + insert.replaceAll("\n", newline);
      kept = seek(to);
    }
    return new PolicyFile(this.path, result + raw.slice(kept), this.encoding);
  }

  /** Whole or not at all, through any link, with the same permissions and owner, and only if nobody has edited it. */
  async replaceWith(next: PolicyFile): Promise<void> {
    const target = await realpath(this.path);
    const draftPath = `${target}.${process.pid}.new`;
    try {
      await access(target, constants.W_OK);
      const { mode, uid, gid } = await stat(target);
      // A crash may have left one, and in a container every sync has the same process id.
      await rm(draftPath, { force: true });
      const draft = await open(draftPath, "wx", 0o600);
      try {
        await draft.writeFile(next.bytes);
        await draft.chown(uid, gid);
        await copyPermissions(target, draftPath, mode);
        await draft.sync();
      } finally {
        await draft.close();
      }
      // An editor takes no lock, so this comes as late as it can.
      if (!this.bytes.equals(await readFile(target))) {
        throw new IbacError("policy-changed", "the policy was edited during the sync", {
          kind: "system",
          place: this.path,
          hint: "That edit is kept, and nothing else was changed. Run the sync again.",
        });
      }
      await rename(draftPath, target);
    } catch (cause) {
      await rm(draftPath, { force: true });
      throw cause instanceof IbacError ? cause : unwritable(this.path, cause);
    }
  }
}

/** Node cannot see a POSIX ACL. Under one, the mode's group bits are its mask, so a bare chmod could let the group write. */
async function copyPermissions(from: string, to: string, mode: number): Promise<void> {
  if (process.platform !== "linux") return chmod(to, mode);
  await promisify(execFile)("cp", ["--attributes-only", "--preserve=mode", "--", from, to]).catch(() =>
    chmod(to, mode & ~constants.S_IWGRP),
  );
}

export function unwritable(path: string, cause: unknown): IbacError {
  return new IbacError("unwritable-policy", `cannot replace the policy (${codeOf(cause)})`, {
    kind: "system",
    place: path,
    hint: "Nothing was changed. Run the sync as the owner of the file, who must be able to write it and its folder.",
    cause,
  });
}
