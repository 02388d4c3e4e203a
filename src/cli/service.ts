// Starts `ibac serve`, and stops it on a signal.
import { codeOf, quote } from "../errors.ts";
import { serviceHandler } from "../server/http/app.ts";
import { Backend, type BackendOptions, serverPool } from "../server/http/backend.ts";
import { listen } from "../server/http/listener.ts";
import { Provider } from "../server/http/provider.ts";
import { prepareNotes } from "../server/mcp/notes.ts";
import { Recent } from "../server/recent.ts";
import { StoreDatabase, sessionOptions } from "../stores/postgres/database.ts";
import { AppliedPolicy } from "../stores/postgres/policy/applied-policy.ts";
import { isServerUrl, openStore } from "../stores/postgres/store.ts";
import { readKeyFile } from "../tokens/federation/key.ts";
import { listKeys } from "../tokens/sealed/keyring.ts";
import { report } from "./failure.ts";
import { LentStore } from "./lent-store.ts";
import type { Globals } from "./options.ts";
import { printResult } from "./results.ts";
import { clientsOf, publicUrlOf, type ServeFlags, timeoutMsOf, tlsOf } from "./serve-flags.ts";
import { targetOf, withCurrentStore } from "./store.ts";
import { tell } from "./terminal.ts";

type Flags = ServeFlags & Globals;

/** What a request may take beside its statement: waiting for its turn, connecting and logging. */
const SLACK_MS = 10_000;
const WAITING_FOR_EACH = 4;
/** RFC 8176. */
const MFA = { claim: "amr", value: "mfa" };
const REPEAT_MS = 10_000;

export async function serve(flags: Flags): Promise<void> {
  const [clients, timeoutMs, publicUrl, tls] = [
    clientsOf(flags),
    timeoutMsOf(flags),
    publicUrlOf(flags),
    await tlsOf(flags),
  ];
  const { keyring, policy, concurrency, host, port } = flags;
  if (keyring !== undefined) await listKeys(keyring);
  const signingKey = flags.signingKey === undefined ? undefined : await readKeyFile(flags.signingKey);
  const provider = await Provider.discover(flags.issuer);
  const notesTable = await prepare(flags, clients);
  const { lend, release } = await lender(flags, timeoutMs);
  const backend = new Backend({
    lend,
    // The embedded store has one connection.
    running: isServerUrl(targetOf(flags)) ? concurrency : 1,
    waiting: concurrency * WAITING_FOR_EACH,
    timeoutMs,
    readOnly: flags.readOnly === true,
    onFault: sparingly(),
  });
  const listener = await listen({ host, port, tls, workMs: timeoutMs + SLACK_MS }, (local) => {
    const url = publicUrl ?? local;
    const audiences = flags.audience ?? [url, `${url}/`, `${url}/mcp`];
    return serviceHandler({
      url,
      provider,
      signIn: { audiences, clients, userClaim: flags.userClaim, proofs: flags.twoFactorClaim ?? [MFA] },
      backend,
      keyHolder: keyring === undefined ? keyring : { keyring, policy },
      signingKey,
      notesTable,
      metricsToken: process.env.IBAC_METRICS_TOKEN,
      limits: { bodyBytes: flags.maxBody, resultBytes: flags.maxResult, perSecond: flags.rate },
    });
  });
  // A second signal finds no listener, and ends the process at once.
  const stopped = new Promise<void>((resolve) => {
    const stop = (): void => void (process.off("SIGINT", stop).off("SIGTERM", stop) && resolve());
    process.on("SIGINT", stop).on("SIGTERM", stop);
  });
  await printResult(flags.format, { url: listener.url }, `Listening on ${listener.url}`);
  await stopped;
  tell("Stopping, once the requests under way are answered.");
  await listener.close();
  // A caller may have hung up on work that still has to be logged.
  await backend.gate.drained();
  await release();
}

/** Finds what is wrong with the store or its login now, and gives the table of notes. */
function prepare(flags: Flags, clients: ReadonlyMap<string, string | null>): Promise<string | undefined> {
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

async function lender(
  flags: Flags,
  timeoutMs: number,
): Promise<Pick<BackendOptions, "lend"> & { release(): Promise<void> }> {
  if (!isServerUrl(targetOf(flags))) {
    const embedded = new LentStore(flags);
    return { lend: (work) => embedded.lend(work), release: () => embedded.release() };
  }
  const pool = serverPool(targetOf(flags), flags.concurrency, timeoutMs);
  const store = await openStore(pool);
  return { lend: (work) => work(store), release: () => pool.end() };
}

/** An outage fails every request in the same way, which need not fill the log. */
function sparingly(): (error: unknown) => void {
  const reported = new Recent<true>(100);
  return (error) => {
    const key = codeOf(error) ?? String(error).slice(0, 200);
    if (reported.get(key)) return;
    reported.set(key, true, Date.now() + REPEAT_MS);
    report(error);
  };
}
