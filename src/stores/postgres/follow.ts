import { stat } from "node:fs/promises";
import type { Pool } from "pg";
import { loadLocked, lockPathOf } from "../../policy/files.ts";
import { applyPolicy } from "./apply.ts";

/** A function that applies the policy file whenever it has changed, and throws for as long as it cannot. */
export function followPolicy(pool: Pool, path: string): () => Promise<void> {
  let applied: string | undefined;
  let last: Promise<unknown> = Promise.resolve();
  const catchUp = async (): Promise<void> => {
    const stamp = await policyStamp(path);
    if (stamp === applied) return;
    await applyPolicy(pool, await loadLocked(path));
    applied = stamp;
  };
  // In turn, so that an older reading is never applied after a newer one.
  return () => {
    const next = last.then(catchUp);
    last = next.catch(() => undefined);
    return next;
  };
}

/** It changes whenever the policy file or its lock does. */
export async function policyStamp(path: string): Promise<string> {
  return (await Promise.all([path, lockPathOf(path)].map(stampOf))).join();
}

async function stampOf(path: string): Promise<string> {
  const file = await stat(path, { bigint: true }).catch(() => undefined);
  return `${file?.ino} ${file?.size} ${file?.ctimeNs}`;
}
