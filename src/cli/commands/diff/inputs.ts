import { codeOf, IbacError } from "../../../errors.ts";
import type { StoredRows } from "../../../policy/diff/diff.ts";
import { readLock, readPolicyText } from "../../../policy/files.ts";
import type { Lock } from "../../../policy/lock.ts";
import { CompiledPolicy } from "../../../policy/policy.ts";
import type { Globals } from "../../options.ts";

/** Compiles two files that need no locks. Each is read once, so it may be a pipe. */
export async function readBoth(oldPath: string, newPath: string): Promise<[CompiledPolicy, CompiledPolicy]> {
  const [oldText, newText] = [await readText(oldPath), await readText(newPath)];
  const [oldLock, newLock] = [await readLock(oldPath), await readLock(newPath)];
  return [compile(oldText, oldPath, oldLock, newLock), compile(newText, newPath, newLock, oldLock)];
}

async function readText(path: string): Promise<string> {
  try {
    return await readPolicyText(path);
  } catch (error) {
    if (!(error instanceof IbacError) || error.code !== "missing-policy") throw error;
    const hint = "Name two policy files. For the old one: git show main:ibac.yaml > old.yaml";
    throw new IbacError(error.code, error.message, { place: path, hint });
  }
}

function compile(text: string, path: string, own: Lock | undefined, other: Lock | undefined): CompiledPolicy {
  try {
    return new CompiledPolicy(text, own, path);
  } catch (error) {
    // A copy without its lock may use a former name that only the other file's lock remembers.
    if (own !== undefined || other === undefined || codeOf(error) !== "unknown-label") throw error;
    return new CompiledPolicy(text, other, path);
  }
}

/** The store's rows by tag. Undefined if no store is named and none is beside the policy. */
export async function readStoredRows(place: Pick<Globals, "policy" | "db">): Promise<StoredRows | undefined> {
  const { storeExists, withExistingStore } = await import("../../store.ts");
  if (!storeExists(place) && place.db === undefined) return undefined;
  const { storedLock } = await import("../../../stores/postgres/apply.ts");
  const { countRows } = await import("../../../stores/postgres/policy/row-counts.ts");
  const { asAdministrator } = await import("../../../stores/postgres/administrator.ts");
  try {
    return await withExistingStore(place, async ({ pool }) => {
      const counts = await asAdministrator(pool, async (client) => {
        // Counting may have to alter a table's own policy, which must not last.
        await client.query("SAVEPOINT counting");
        const counted = await countRows(client);
        await client.query("ROLLBACK TO counting");
        return counted;
      });
      // After the rows: a lock only grows, so this one names every prime that was counted.
      return { counts, lock: (await storedLock(pool)) ?? [] };
    });
  } catch (cause) {
    // Whatever the store's reason, its exit code must not read as a gain or as a bad file.
    const own = cause instanceof IbacError ? cause : undefined;
    const reason = cause instanceof Error ? cause.message : String(cause);
    throw new IbacError(own?.code ?? "cannot-count", `cannot count the rows: ${reason}`, {
      kind: "system",
      place: own?.place,
      hint: own?.hint ?? "Connect as the administrator who runs `ibac apply`.",
      cause,
    });
  }
}
