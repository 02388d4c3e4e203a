import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { IbacError } from "../errors.ts";
import { draftPolicy, syncPolicy } from "../policy/files.ts";
import type { CompiledPolicy } from "../policy/policy.ts";
import { applyPolicy } from "../stores/postgres/apply.ts";
import { type AnySubject, StoreDatabase, sessionOptions } from "../stores/postgres/database.ts";
import { policyRows } from "../stores/postgres/policy/policy-rows.ts";
import { requireCurrentSchema } from "../stores/postgres/schema.ts";
import { isServerUrl, openStore, type Store } from "../stores/postgres/store.ts";
import { issuerError, withClient } from "../stores/postgres/transaction.ts";
import type { Globals } from "./options.ts";
import { tell } from "./terminal.ts";

export type Place = Pick<Globals, "policy" | "db">;

export function targetOf(place: Place): string {
  return place.db ?? join(dirname(place.policy), ".ibac");
}

/** False for an embedded store that has not been made yet. */
export function storeExists(place: Place): boolean {
  return isServerUrl(targetOf(place)) || existsSync(join(targetOf(place), "pgdata"));
}

/** Opens the store as it is, and makes an embedded one if there is none. */
export async function withStore<T>(
  place: Place,
  work: (store: Store) => Promise<T>,
  { adopt = false } = {},
): Promise<T> {
  // A mistake in the policy should not cost the making of a database first.
  if (!storeExists(place)) await draftPolicy(place.policy);
  return using(await openStore(targetOf(place), { policy: place.policy, adopt, tell }), work);
}

/** For commands that only look: no store is made, and no policy file is needed or followed. */
export async function withExistingStore<T>(place: Place, work: (store: Store) => Promise<T>): Promise<T> {
  if (!storeExists(place)) {
    const hint = "Name yours with --db, or make one with `ibac apply`.";
    throw new IbacError("not-a-store", "there is no store here", { place: targetOf(place), hint });
  }
  return using(await openStore(targetOf(place), { asItIs: true, tell }), work);
}

async function using<T>(store: Store, work: (store: Store) => Promise<T>): Promise<T> {
  try {
    return await work(store);
  } finally {
    await store.close();
  }
}

/** The embedded store follows the policy file; a server only warns. `work` gets the file's policy if it is in force. */
export function withCurrentStore<T>(
  place: Place,
  work: (store: Store, policy?: CompiledPolicy) => Promise<T>,
): Promise<T> {
  return withStore(place, async (store) => {
    if (!store.embedded) return work(store, await policyInForce(store, place.policy));
    return work(store, await followFile(store, place.policy));
  });
}

/** The policy file that `doctor` compares a server with. An embedded store follows its own. */
export async function fileToCompare(store: Store, path: string): Promise<CompiledPolicy | undefined> {
  return store.embedded || !existsSync(path) ? undefined : (await draftPolicy(path)).policy;
}

/** Brings an embedded store, and the lock, up to date with the policy file. */
export function followFile(store: Store, path: string): Promise<CompiledPolicy> {
  return syncPolicy(path, { accept: async (policy) => void (await applyPolicy(store.pool, policy)) });
}

export function withDatabaseFor<T>(
  flags: Place & { readonly timeout?: number },
  subject: AnySubject,
  work: (database: StoreDatabase) => Promise<T>,
): Promise<T> {
  return withCurrentStore(flags, async (store, policy) => {
    const timeoutMs = flags.timeout === undefined ? undefined : flags.timeout * 1000;
    // The command line keeps to the sandbox's limits whatever the login.
    const database = new StoreDatabase(store, {
      ...(await sessionOptions(store, timeoutMs)),
      sandboxed: true,
    });
    return work(database).catch((error: unknown) => {
      // The store decides and logs; the file only words a refusal of the subject better.
      if ("user" in subject) policy?.subject(subject.user, subject);
      throw error;
    });
  });
}

async function policyInForce(store: Store, path: string): Promise<CompiledPolicy | undefined> {
  const digest = await withClient(store.pool, async (client) => {
    await requireCurrentSchema(client);
    const { rows } = await client.query<{ digest: string }>("SELECT ibac.policy_digest() AS digest");
    return rows[0]?.digest;
  }).catch((cause: unknown) => {
    throw issuerError(cause);
  });
  if (!existsSync(path)) return undefined;
  try {
    const { policy } = await draftPolicy(path);
    if (policyRows(policy).digest === digest) return policy;
    tell(`warning: ${path} differs from the server's policy, which is the one in force. Run \`ibac apply\`.`);
  } catch (error) {
    if (!(error instanceof IbacError)) throw error;
    tell(`warning: ${error.place ?? path}: ${error.message}. The server's policy is the one in force.`);
  }
  return undefined;
}
