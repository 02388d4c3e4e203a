// Starts `ibac serve`, and stops it on a signal.
import type { RequestListener } from "node:http";
import { codeOf } from "../../../errors.ts";
import { importOptional } from "../../../optional.ts";
import { CONSOLE_PLACES, isConsolePath } from "../../../server/console/handler.tsx";
import { serverPool } from "../../../server/http/backend.ts";
import type { Gate } from "../../../server/http/gate.ts";
import { listen } from "../../../server/http/listener.ts";
import { Provider } from "../../../server/http/provider.ts";
import { Recent } from "../../../server/recent.ts";
import { isServerUrl, openStore } from "../../../stores/postgres/store.ts";
import { report } from "../../failure.ts";
import { LentStore } from "../../lent-store.ts";
import { printResult } from "../../results.ts";
import { targetOf } from "../../store.ts";
import { tell } from "../../terminal.ts";
import { prepareConsole } from "./console.ts";
import { partsOf, publicUrlOf, type ServeFlags, type Shared, timeoutMsOf, tlsOf } from "./flags.ts";

const PACKAGES = "hono@4 @hono/node-server@2 @modelcontextprotocol/server@2 zod@4";
/** What a request may take beside its statement: waiting for its turn, connecting and logging. */
const SLACK_MS = 10_000;
const REPEAT_MS = 10_000;

export async function serve(flags: ServeFlags): Promise<void> {
  const { clients, hasConsole } = partsOf(flags);
  const [timeoutMs, publicUrl, tls] = [timeoutMsOf(flags), publicUrlOf(flags), await tlsOf(flags)];
  const routes =
    clients.size > 0 && (await importOptional(PACKAGES, () => import("./api.ts"), "serving clients"));
  const provider = flags.issuer === undefined ? undefined : await Provider.discover(flags.issuer);
  const apiAt = routes && provider && (await routes.prepareApi(flags, clients, provider));
  const consoleAt = hasConsole && (await prepareConsole(flags, provider));
  // "View as" runs two statements: at once on a server, and in turn on the embedded store.
  const { lend, release } = await lender(flags, timeoutMs, hasConsole ? 2 * CONSOLE_PLACES : 0);
  const workMs = (hasConsole ? 2 : 1) * timeoutMs + SLACK_MS;
  const shared = { lend, timeoutMs, onFault: sparingly() };
  const gates: Gate[] = [];
  let link: string | undefined;
  const listener = await listen(
    { host: flags.host, port: flags.port, tls, workMs },
    (local): RequestListener => {
      const url = publicUrl ?? local;
      const [api, pages] = [
        apiAt ? apiAt(url, shared) : undefined,
        consoleAt ? consoleAt(url, shared) : undefined,
      ];
      gates.push(...[api?.gate ?? [], pages?.console.gate ?? []].flat());
      link = pages?.link;
      return (request, response) => {
        const target = request.url ?? "";
        if (api && !(pages && isConsolePath(target))) api.handle(request, response);
        else if (target === "/live") response.writeHead(204).end();
        else pages?.console.handle(request, response);
      };
    },
  );
  // A second signal finds no listener, and ends the process at once.
  const stopped = new Promise<void>((resolve) => {
    const stop = (): void => void (process.off("SIGINT", stop).off("SIGTERM", stop) && resolve());
    process.on("SIGINT", stop).on("SIGTERM", stop);
  });
  const opening = provider ? "The console is at" : "Open the console with this link, which works once:";
  const lines = [`Listening on ${listener.url}`, ...(link === undefined ? [] : [opening, `  ${link}`])];
  await printResult(flags.format, { url: listener.url, ...(link && { console: link }) }, ...lines);
  await stopped;
  tell("Stopping, once the requests under way are answered.");
  await listener.close();
  // A caller may have hung up on work that still has to be logged.
  for (const gate of gates) await gate.drained();
  await release();
}

async function lender(
  flags: ServeFlags,
  timeoutMs: number,
  further: number,
): Promise<Pick<Shared, "lend"> & { release(): Promise<void> }> {
  if (!isServerUrl(targetOf(flags))) {
    const embedded = new LentStore(flags);
    return { lend: (work) => embedded.lend(work), release: () => embedded.release() };
  }
  const pool = serverPool(targetOf(flags), flags.concurrency + further, timeoutMs);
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
