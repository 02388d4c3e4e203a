import { mkdtempSync, readFileSync, rmSync, statfsSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { initdb, POSTGRES, startServer } from "./servers.js";

/** The embedded store syncs every commit, so temporary folders go in memory if it has room and lets scripts run. */
function memoryWillDo() {
  if (process.platform !== "linux") return false;
  const mount = readFileSync("/proc/mounts", "utf8")
    .match(/^\S+ \/dev\/shm tmpfs rw.*/gm)
    ?.at(-1);
  if (mount === undefined || mount.includes("noexec")) return false;
  const { bavail, bsize } = statfsSync("/dev/shm");
  return bavail * bsize > 6 * 2 ** 30;
}

/** Starts a real server for the whole run, and gives the tests a folder to share. */
export default async function setup(project) {
  if (memoryWillDo()) process.env.TMPDIR ??= "/dev/shm";
  const folder = mkdtempSync(join(tmpdir(), "ibac-setup-"));
  // Each server starts from a copy of this. Not in `folder`, which the server's account cannot enter.
  const cluster = mkdtempSync(join(tmpdir(), "ibac-initdb-"));
  if (POSTGRES) await initdb(cluster);
  process.env.IBAC_TEST_INITDB = cluster;
  // Without one, what needs it is skipped; in CI that fails.
  const server =
    POSTGRES || process.env.CI ? await startServer({ settings: ["full_page_writes=off"] }) : undefined;
  project.provide("port", server?.port);
  project.provide("shared", folder);
  return async () => {
    await server?.stop();
    for (const each of [folder, cluster]) rmSync(each, { recursive: true });
  };
}
