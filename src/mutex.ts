import { randomUUID } from "node:crypto";
import { readFileSync, readlinkSync } from "node:fs";
import { mkdir, readdir, readFile, rename, rm, rmdir, writeFile } from "node:fs/promises";
import { hostname } from "node:os";
import { basename, dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { codeOf, IbacError, orDiskFull } from "./errors.ts";

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;

export interface MutexOptions {
  /** What the mutex guards, for the error. */
  readonly guards: string;
  readonly waitMs: number;
  /** A file that exists while another process waits, for a holder that gives way. */
  readonly bell?: string | undefined;
  readonly onWait?: ((holder: string) => void) | undefined;
}

interface Holder {
  readonly pid: number;
  readonly host: string;
  readonly pidSpace: string;
  /** Tells it from a later process with the same number. Empty where the system does not say. */
  readonly birth: string;
  readonly program: string;
  readonly since: string;
}

/**
 * Excludes other processes until the returned function is called. The mutex is a folder with one uniquely
 * named file, renamed into place, so clearing a dead holder can never remove a live one's claim.
 * It never expires by age: a suspended holder would wake up and write beside its successor.
 */
export async function acquire(path: string, options: MutexOptions): Promise<() => Promise<void>> {
  const claim = randomUUID();
  const deadline = Date.now() + options.waitMs;
  let announced = false;
  while (!(await tryClaim(path, claim))) {
    const holder = await liveHolder(path);
    const who =
      holder && `process ${holder.pid} (${holder.program}) on ${holder.host}, since ${holder.since}`;
    if (Date.now() >= deadline + (who === undefined ? 1000 : 0)) {
      throw new IbacError("busy", `${options.guards} is held by ${who ?? "an unknown process"}`, {
        kind: "system",
        hint: `Wait for it, or stop it. If it no longer exists, delete ${path}.`,
      });
    }
    if (who !== undefined && !announced) options.onWait?.(who);
    announced ||= who !== undefined;
    // Each time, since a process that gets its turn takes it away.
    if (options.bell) await writeFile(options.bell, "").catch(() => undefined);
    await sleep(20 + Math.random() * 40);
  }
  if (options.bell) await rm(options.bell, { force: true }).catch(() => undefined);
  await removeDrafts(path).catch(() => undefined);
  return () => clear(path, claim);
}

/** Removes the mutex if its holder has died. */
export async function clearIfDead(path: string): Promise<void> {
  await liveHolder(path).catch(() => undefined);
}

/** Those of killed processes. Each is moved first: a live one then tries again, and cannot claim with an emptied draft. */
async function removeDrafts(path: string): Promise<void> {
  const prefix = `${basename(path)}.`;
  for (const name of await readdir(dirname(path))) {
    if (!name.startsWith(prefix) || !UUID.test(name.slice(prefix.length))) continue;
    const doomed = `${path}.${randomUUID()}`;
    await rename(join(dirname(path), name), doomed);
    await rm(doomed, { recursive: true });
  }
}

async function tryClaim(path: string, claim: string): Promise<boolean> {
  const draft = `${path}.${claim}`;
  const program = basename(process.argv[1] ?? "node");
  const holder: Holder = {
    pid: process.pid,
    host: hostname(),
    pidSpace: pidSpace(),
    birth: birthOf(process.pid),
    program,
    since: new Date().toISOString(),
  };
  await mkdir(draft).catch((error) => Promise.reject(orDiskFull(error, dirname(path))));
  try {
    await writeFile(join(draft, claim), JSON.stringify(holder));
    await rename(draft, path);
    return true;
  } catch (error) {
    await rm(draft, { recursive: true, force: true });
    if (["ENOTEMPTY", "EEXIST", "EPERM", "ENOENT"].includes(codeOf(error) ?? "")) return false;
    throw orDiskFull(error, dirname(path));
  }
}

async function liveHolder(path: string): Promise<Holder | undefined> {
  try {
    const [claim = "none"] = await readdir(path);
    const text = claim === "none" ? "" : await readFile(join(path, claim), "utf8");
    // A claim is written before it counts, so only a power cut leaves it blank.
    const holder: Holder | undefined = /^\0*$/.test(text) ? undefined : JSON.parse(text);
    if (holder !== undefined && mayBeAlive(holder)) return holder;
    await clear(path, claim);
  } catch (error) {
    if (codeOf(error) !== "ENOENT" && !(error instanceof SyntaxError)) throw error;
  }
  return undefined;
}

/** A process on another machine or in another container cannot be probed, so it counts as alive. */
function mayBeAlive(holder: Holder): boolean {
  if (holder.host !== hostname() || holder.pidSpace !== pidSpace()) return true;
  const birth = birthOf(holder.pid);
  if (birth && holder.birth && birth !== holder.birth) return false;
  try {
    return process.kill(holder.pid, 0);
  } catch (error) {
    return codeOf(error) !== "ESRCH";
  }
}

function birthOf(pid: number): string {
  try {
    const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ").at(-1)?.split(" ");
    const ticksAfterBoot = fields?.[19];
    return `${readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim()} ${ticksAfterBoot}`;
  } catch {
    return "";
  }
}

function pidSpace(): string {
  try {
    return readlinkSync("/proc/self/ns/pid");
  } catch {
    return "";
  }
}

async function clear(path: string, claim: string): Promise<void> {
  await rm(join(path, claim), { force: true });
  // Fails, harmlessly, when the next holder has already moved in.
  await rmdir(path).catch(() => undefined);
}
