// The routes and MCP of `ibac serve`. Only they need the optional packages.
import type { RequestListener } from "node:http";
import { quote } from "../../../errors.ts";
import { serviceHandler } from "../../../server/http/app.ts";
import { Backend } from "../../../server/http/backend.ts";
import type { Gate } from "../../../server/http/gate.ts";
import type { Provider } from "../../../server/http/provider.ts";
import { prepareNotes } from "../../../server/mcp/notes.ts";
import { StoreDatabase, sessionOptions } from "../../../stores/postgres/database.ts";
import { AppliedPolicy } from "../../../stores/postgres/policy/applied-policy.ts";
import { isServerUrl } from "../../../stores/postgres/store.ts";
import { readKeyFile } from "../../../tokens/federation/key.ts";
import { listKeys } from "../../../tokens/sealed/keyring.ts";
import { targetOf, withCurrentStore } from "../../store.ts";
import { tell } from "../../terminal.ts";
import { type Clients, proofsOf, type ServeFlags, type Shared } from "./flags.ts";

export interface Api {
  readonly handle: RequestListener;
  readonly gate: Gate;
}

const WAITING_FOR_EACH = 4;

/** Finds what is wrong with the keys, the store or its login now. The rest waits for the service's URL. */
export async function prepareApi(
  flags: ServeFlags,
  clients: Clients,
  provider: Provider,
): Promise<(url: string, shared: Shared) => Api> {
  const { keyring, policy, concurrency } = flags;
  if (keyring !== undefined) await listKeys(keyring);
  const signingKey = flags.signingKey === undefined ? undefined : await readKeyFile(flags.signingKey);
  const notesTable = await prepareStore(flags, clients);
  return (url, shared) => {
    const backend = new Backend({
      ...shared,
      // The embedded store has one connection.
      running: isServerUrl(targetOf(flags)) ? concurrency : 1,
      waiting: concurrency * WAITING_FOR_EACH,
      readOnly: flags.readOnly === true,
    });
    const audiences = flags.audience ?? [url, `${url}/`, `${url}/mcp`];
    const handle = serviceHandler({
      url,
      provider,
      signIn: { audiences, clients, userClaim: flags.userClaim, proofs: proofsOf(flags) },
      backend,
      keyHolder: keyring === undefined ? keyring : { keyring, policy },
      signingKey,
      notesTable,
      metricsToken: process.env.IBAC_METRICS_TOKEN,
      limits: { bodyBytes: flags.maxBody, resultBytes: flags.maxResult, perSecond: flags.rate },
    });
    return { handle, gate: backend.gate };
  };
}

/** Gives the table of notes. */
function prepareStore(flags: ServeFlags, clients: Clients): Promise<string | undefined> {
  return withCurrentStore(flags, async (store) => {
    const { grants } = await new AppliedPolicy().read(store.pool);
    for (const process of clients.values()) {
      if (process === null || grants.processes.has(process)) continue;
      tell(`warning: the policy has no process ${quote(process)}, so its client is refused`);
    }
    if (flags.notesTable === undefined) return undefined;
    const db = new StoreDatabase(store, { ...(await sessionOptions(store)), sandboxed: true });
    const [user = ""] = grants.users.keys();
    return prepareNotes(store.pool, db, { user }, flags.notesTable);
  });
}
