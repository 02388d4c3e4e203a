// What the store remembers, in one key that no subject can read.
import { parseLock, printLock } from "../../policy/lock.ts";
import { CompiledPolicy } from "../../policy/policy.ts";
import { DOCUMENTS, damaged, parseStored, printStored, STATE_KEY, tagOfKey } from "./layout.ts";
import type { Store } from "./nodes.ts";

export interface Named {
  readonly user: string;
  readonly via?: string | undefined;
  readonly at?: string | undefined;
}

export interface Login extends Named {
  /** SHA-256, as Redis keeps it. The password is 256 random bits, so it needs no slower hash. */
  readonly hash: string;
}

export interface State {
  /** Counts the changes. Each node's ACL file has it too. */
  readonly revision: number;
  readonly policy: CompiledPolicy;
  /** The tags that documents may be stored under. */
  readonly tags: readonly string[];
  /** By username. */
  readonly logins: ReadonlyMap<string, Login>;
}

interface Stored {
  readonly revision: number;
  readonly policy: string;
  readonly lock: string;
  readonly tags: readonly string[];
  readonly logins: Readonly<Record<string, Login>>;
}

export async function readState({ keys }: Store): Promise<State | undefined> {
  const text = await keys.send<string | null>("GET", STATE_KEY);
  if (text === null) return undefined;
  const { revision, policy, lock, tags, logins } = parseStored<Stored>(text, STATE_KEY);
  const texts = typeof policy === "string" && typeof lock === "string";
  if (!texts || !Array.isArray(tags) || logins !== Object(logins)) throw damaged(STATE_KEY);
  return {
    revision,
    policy: new CompiledPolicy(policy, parseLock(lock, STATE_KEY), STATE_KEY),
    tags,
    logins: new Map(Object.entries(logins)),
  };
}

export async function writeState({ keys }: Store, { revision, policy, tags, logins }: State): Promise<void> {
  const stored: Stored = {
    revision,
    policy: policy.text,
    lock: printLock(policy.lock),
    tags,
    logins: Object.fromEntries(logins),
  };
  await keys.send("SET", STATE_KEY, printStored(stored));
}

/** The tags that have documents. It walks every key of every node. */
export async function tagsInUse({ nodes }: Store): Promise<Set<string>> {
  const tags = new Set<string>();
  for (const node of nodes) {
    let cursor = "0";
    do {
      const scan = ["SCAN", cursor, "MATCH", `${DOCUMENTS}*`, "COUNT", "1000"];
      const [next, keys] = await node.send<[string, string[]]>(...scan);
      for (const key of keys) tags.add(tagOfKey(key));
      cursor = next;
    } while (cursor !== "0");
  }
  return tags;
}
