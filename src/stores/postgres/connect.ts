import type { Pool } from "pg";
import { IbacError } from "../../errors.ts";
import { type Database, StoreDatabase, sessionOptions } from "./database.ts";
import { followPolicy } from "./follow.ts";
import { isServerUrl, openStore } from "./store.ts";

export interface ConnectOptions {
  /** The URL or pool of a login in ibac_issuer. Default: the connection's own login. */
  readonly issuer?: string | Pool | undefined;
  /** The policy file that an embedded store follows. Default: the one last applied, or `ibac.yaml` beside the folder. */
  readonly policy?: string | undefined;
  /** The longest that one statement may run. Default: 30 s embedded, the server's own setting otherwise. */
  readonly timeoutMs?: number | undefined;
}

/** Connects to a server by URL or through the caller's own pool, or opens the embedded store in a folder. */
export async function connect(target: string | Pool, options: ConnectOptions = {}): Promise<Database> {
  const { issuer, timeoutMs } = options;
  if (typeof issuer === "string" && !isServerUrl(issuer)) {
    throw new IbacError("bad-database", "the issuer is not a postgres:// URL", {
      hint: "Pass a URL or a pool.",
    });
  }
  const store = await openStore(target, { policy: options.policy });
  try {
    const follow = store.embedded && followPolicy(store.pool, store.embedded.policyPath);
    await follow?.();
    const session = await sessionOptions(store, timeoutMs);
    return new StoreDatabase(store, session, issuer === undefined ? store : await openStore(issuer), follow);
  } catch (error) {
    await store.close();
    throw error;
  }
}
