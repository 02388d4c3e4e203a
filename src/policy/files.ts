import { createReadStream, existsSync } from "node:fs";
import { basename, dirname, format, join, parse, relative, resolve } from "node:path";
import { type MarkedEncoding, markedEncoding } from "../byte-order.ts";
import { codeOf, IbacError } from "../errors.ts";
import { MAX_FILE_BYTES, TOO_LARGE } from "./limits.ts";
import { type Lock, parseLock, printLock } from "./lock.ts";
import { CompiledPolicy, compileLocked, type Policy } from "./policy.ts";
import { SMALLER } from "./yaml-syntax.ts";

/** `ibac.yaml` has `ibac.lock`; `staging.yaml` has `staging.lock`. */
export function lockPathOf(policyPath: string): string {
  const { dir, name } = parse(policyPath);
  return format({ dir, name, ext: ".lock" });
}

/** Reads a policy and the lock beside it. Refuses a missing or stale lock, and never writes one. */
export function loadPolicy(path = "ibac.yaml"): Promise<Policy> {
  return loadLocked(path);
}

export async function loadLocked(path: string): Promise<CompiledPolicy> {
  const text = await readPolicyText(path);
  const lockPath = lockPathOf(path);
  const lockText = await readText(lockPath);
  if (lockText !== undefined) return compileLocked(text, lockText, path, lockPath);
  throw new IbacError("missing-lock", "the policy has no lock file", {
    place: lockPath,
    hint: "Restore it from version control. For a new policy, `ibac apply` writes it.",
  });
}

export interface SyncOptions {
  /** Start from this lock instead of the file's. */
  readonly from?: Lock | undefined;
  /** Sees the policy before the lock is written; if it throws, the lock stays as it was. */
  readonly accept?: (policy: CompiledPolicy) => Promise<void>;
}

/** Reads a policy and brings its lock up to date. Only the command line does this. */
export async function syncPolicy(path: string, options: SyncOptions = {}): Promise<CompiledPolicy> {
  const lockPath = lockPathOf(path);
  const first = await draftPolicy(path, options.from);
  const busy = `${lockPath}.busy`;
  if (!first.stale) {
    if (existsSync(busy)) await (await import("../mutex.ts")).clearIfDead(busy);
    await options.accept?.(first.policy);
    return first.policy;
  }
  // Loaded late: most commands find the lock current, and start sooner without these.
  const [{ acquire }, { replaceFile }] = await Promise.all([
    import("../mutex.ts"),
    import("../replace-file.ts"),
  ]);
  const release = await acquire(busy, { guards: lockPath, waitMs: 30_000 });
  try {
    // Another process may have given out primes since the first reading.
    const { policy } = await draftPolicy(path, options.from);
    // In this order, a full disk stops it before the store has changed.
    await replaceFile(lockPath, printLock(policy.lock), undefined, () => options.accept?.(policy));
    return policy;
  } finally {
    await release();
  }
}

/** The policy with the lock that it needs, and whether the lock file differs from that. Writes nothing. */
export async function draftPolicy(
  path: string,
  from?: Lock,
): Promise<{ policy: CompiledPolicy; stale: boolean }> {
  // The lock first: a newer lock against an older policy would retire the labels just added.
  const stored = from === undefined ? await readLock(path) : undefined;
  const policy = new CompiledPolicy(await readPolicyText(path), from ?? stored, path);
  return { policy, stale: stored === undefined || printLock(stored) !== printLock(policy.lock) };
}

export async function readLock(policyPath: string): Promise<Lock | undefined> {
  const path = lockPathOf(policyPath);
  const text = await readText(path);
  return text === undefined ? undefined : parseLock(text, path);
}

export async function readPolicyText(path: string): Promise<string> {
  return normalised(await readPolicySource(path));
}

/** A file's text with its byte-order mark and its own line ends. */
export interface Source {
  readonly raw: string;
  readonly encoding: MarkedEncoding;
}

export async function readPolicySource(path: string): Promise<Source> {
  const source = await readSource(path);
  if (source !== undefined) return source;
  throw new IbacError("missing-policy", "there is no policy file", {
    place: path,
    hint: whereIsPolicy(path),
  });
}

/** What to do about a policy that is not at `path`. One in a folder above is named, but never used unasked. */
export function whereIsPolicy(path: string, option = "--policy"): string {
  const lock = lockPathOf(path);
  if (existsSync(lock)) {
    return `Its lock is here: restore ${path}. To start again, if no data carries its tags, delete ${lock} and any store made with it, and run \`ibac init\`.`;
  }
  for (let folder = dirname(resolve(path)); folder !== dirname(folder); folder = dirname(folder)) {
    const above = relative(".", join(dirname(folder), basename(path)));
    if (existsSync(above))
      return `There is one at ${above}. Run this in its folder, or name it with ${option}.`;
  }
  return `Write a starter with \`ibac init\`, or name yours with ${option}.`;
}

/** As the parser gets it: with no mark, and `\n` after each line. */
export function normalised({ raw }: Pick<Source, "raw">): string {
  return raw.replace(/^\uFEFF/, "").replace(/\r\n?/g, "\n");
}

async function readText(path: string): Promise<string | undefined> {
  const source = await readSource(path);
  return source && normalised(source);
}

async function readSource(path: string): Promise<Source | undefined> {
  const bytes = await readBounded(path);
  if (bytes === undefined) return undefined;
  const encoding = markedEncoding(bytes) ?? "utf-8";
  const raw = new TextDecoder(encoding, { ignoreBOM: true }).decode(bytes);
  const bad = raw.search(/[\0\uFFFD]/);
  if (bad < 0) return { raw, encoding };
  const cause = raw[bad] === "\0" ? "UTF-16 with no byte-order mark" : "Windows-1252 (ANSI)";
  throw new IbacError("bad-encoding", `the file is not UTF-8 text; it may be ${cause}`, {
    place: `${path}:${raw.slice(0, bad).split(/\r\n?|\n/).length}`,
    hint: "Save it again as UTF-8.",
  });
}

/** A pipe has no size to ask for, so this counts as it reads. */
async function readBounded(path: string): Promise<Buffer | undefined> {
  const chunks: Buffer[] = [];
  let length = 0;
  try {
    for await (const chunk of createReadStream(path)) {
      chunks.push(chunk);
      length += chunk.length;
      if (length > MAX_FILE_BYTES) break;
    }
  } catch (cause) {
    if (codeOf(cause) === "ENOENT") return undefined;
    const hint = "Name a file that this account can read.";
    throw new IbacError("unreadable-file", `cannot read the file (${codeOf(cause)})`, {
      place: path,
      hint,
      cause,
    });
  }
  if (length <= MAX_FILE_BYTES) return Buffer.concat(chunks);
  throw new IbacError(TOO_LARGE, "the file is larger than 16 MB", { place: path, hint: SMALLER });
}
