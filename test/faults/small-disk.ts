import { execFileSync } from "node:child_process";
import { mkdtempSync, rmdirSync, statfsSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { closeLater } from "../support/stores.ts";

const ROOMY = 2 ** 31;

/** A file system of its own, in memory. Undefined where this account may not mount one; in CI that fails. */
export function smallDisk() {
  const path = mkdtempSync(join(tmpdir(), "ibac-disk-"));
  const mount = (...args) => execFileSync("mount", [...args, path], { stdio: "pipe" });
  try {
    mount("-t", "tmpfs", "-o", `size=${ROOMY}`, "tmpfs");
  } catch (error) {
    rmdirSync(path);
    if (process.env.CI) throw error;
    return undefined;
  }
  closeLater(() => {
    execFileSync("umount", ["--lazy", path]);
    rmdirSync(path);
  });
  const used = () => {
    const { blocks, bfree, bsize } = statfsSync(path);
    return (blocks - bfree) * bsize;
  };
  return {
    path,
    used,
    leave: (bytes) => mount("-o", `remount,size=${used() + bytes}`),
    makeRoom: () => mount("-o", `remount,size=${ROOMY}`),
  };
}
