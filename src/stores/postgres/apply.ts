import type { ClientBase, Pool } from "pg";
import { IbacError } from "../../errors.ts";
import { diffPolicies, diffSentences, type PolicyDiff } from "../../policy/diff/diff.ts";
import { contradiction, type Lock, parseLock, printLock, RECOVER_LOCK } from "../../policy/lock.ts";
import { CompiledPolicy, compileStored } from "../../policy/policy.ts";
import { POLICY_LOCK } from "./advisory-locks.ts";
import { logAct } from "./audit/record.ts";
import { keepMarkingsTrue, refuseRemovingCarried } from "./policy/live-rows.ts";
import { policyRows } from "./policy/policy-rows.ts";
import { countRows } from "./policy/row-counts.ts";
import { installedVersion, migrate } from "./schema.ts";
import { administer } from "./transaction.ts";

const LOGGED_SENTENCES = 50;

interface StoredPolicy {
  readonly policy_digest: string | null;
  readonly policy_text: string | null;
  readonly lock_text: string | null;
}

export interface ApplyOptions {
  /** Rewrite stored marking text whose meaning would change, instead of refusing. */
  readonly respell?: boolean | undefined;
}

/** Installs the schema and the policy in one transaction. False if the store already had this policy. */
export function applyPolicy(
  pool: Pool,
  policy: CompiledPolicy,
  options: ApplyOptions = {},
): Promise<boolean> {
  return administer(pool, (client) => installPolicy(client, policy, options));
}

/** As `applyPolicy`, inside the caller's transaction, which it leaves in the role ibac_admin. */
export async function installPolicy(
  client: ClientBase,
  policy: CompiledPolicy,
  options: ApplyOptions,
): Promise<boolean> {
  return (await install(client, await takeStore(client), policy, options)) !== undefined;
}

/** Does all that `applyPolicy` does, so that it is refused for the same reasons, and rolls it back. */
export function previewPolicy(
  pool: Pool,
  policy: CompiledPolicy,
  options: ApplyOptions = {},
): Promise<PolicyDiff> {
  return administer(pool, async (client) => {
    await client.query("SAVEPOINT preview");
    const stored = await takeStore(client);
    const before = (await install(client, stored, policy, options)) ?? policyOf(stored);
    const counts = await countRows(client);
    await client.query("ROLLBACK TO preview");
    return diffPolicies(before, policy, { lock: policy.lock, counts });
  });
}

async function takeStore(client: ClientBase): Promise<StoredPolicy> {
  await client.query(`SELECT pg_advisory_xact_lock(${POLICY_LOCK})`);
  await migrate(client);
  await client.query("SELECT ibac_private.probe_upserts(), ibac_private.drop_unused_indexes()");
  return readStore(client);
}

/** Gives the policy that it replaced, or nothing if the store already had this one. */
async function install(
  client: ClientBase,
  stored: StoredPolicy,
  policy: CompiledPolicy,
  { respell = false }: ApplyOptions,
): Promise<CompiledPolicy | undefined> {
  const { tables, digest } = policyRows(policy);
  if (stored.policy_digest === digest) return undefined;

  const before = policyOf(stored);
  const conflict = contradiction(before.lock, policy.lock);
  if (conflict !== undefined) {
    throw new IbacError("lock-conflict", `the lock contradicts the store, where ${conflict}`, {
      hint: RECOVER_LOCK,
    });
  }
  await refuseRemovingCarried(client, before, policy);
  const respelled = await keepMarkingsTrue(client, before, policy, respell);

  // DELETE, not TRUNCATE: readers neither wait nor see half a policy.
  for (const [name, rows] of Object.entries(tables)) {
    const table = `ibac_private.${name}`;
    await client.query(`DELETE FROM ${table}`);
    await client.query(`INSERT INTO ${table} SELECT * FROM json_populate_recordset(NULL::${table}, $1)`, [
      rows,
    ]);
    await client.query(`ANALYZE ${table}`);
  }
  await client.query("UPDATE ibac_private.store SET policy_digest = $1, policy_text = $2, lock_text = $3", [
    digest,
    policy.text,
    printLock(policy.lock),
  ]);
  const changes = diffSentences(diffPolicies(before, policy)).slice(0, LOGGED_SENTENCES);
  await logAct(client, "apply", { digest, changes, respelled: respelled || undefined });
  await client.query("DELETE FROM ibac_private.lists");
  await client.query("SELECT ibac_private.retire_tags(), ibac_private.end_disallowed_briefings()");
  return before;
}

/** The lock that the store remembers, if it has had a policy. */
export function storedLock(pool: Pool): Promise<Lock | undefined> {
  return administer(pool, async (client) => {
    if ((await installedVersion(client)) === 0) return undefined;
    await client.query("SET LOCAL ROLE ibac_admin");
    return lockOf(await readStore(client));
  });
}

/** The policy that the store enforces. The transaction must be in the role ibac_admin. */
export async function storedPolicy(client: ClientBase): Promise<CompiledPolicy> {
  return policyOf(await readStore(client));
}

function policyOf({ policy_text, lock_text }: StoredPolicy): CompiledPolicy {
  if (policy_text === null || lock_text === null) return new CompiledPolicy("version: 1");
  return compileStored(policy_text, lock_text);
}

async function readStore(client: ClientBase): Promise<StoredPolicy> {
  const { rows } = await client.query<StoredPolicy>(
    "SELECT policy_digest, policy_text, lock_text FROM ibac_private.store",
  );
  return rows[0] ?? { policy_digest: null, policy_text: null, lock_text: null };
}

function lockOf({ lock_text }: StoredPolicy): Lock | undefined {
  return lock_text === null ? undefined : parseLock(lock_text, "the store's lock");
}
