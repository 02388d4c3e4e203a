// Which paths there are. Those that serve data are behind the door.
import type { RequestListener } from "node:http";
import { getRequestListener } from "@hono/node-server";
import { Hono } from "hono";
import type { SigningKey } from "../../tokens/federation/key.ts";
import { isSecret } from "../secrets.ts";
import type { Backend } from "./backend.ts";
import { bearerOf, Callers, ownUser, type SignIn } from "./callers.ts";
import { Door, JSON_HEADERS, type Reply, type Serve } from "./door.ts";
import { McpEndpoint } from "./mcp.ts";
import { openApi } from "./openapi.ts";
import type { Provider } from "./provider.ts";
import { challengeFor, Refusal, refusalOf } from "./refusal.ts";
import { type Route, runRoute } from "./route.ts";
import { assertionRoute } from "./routes/assertion.ts";
import { checkRoute, checksRoute } from "./routes/check.ts";
import { queryRoute } from "./routes/query.ts";
import { searchRoute } from "./routes/search.ts";
import { ticketRoute } from "./routes/ticket.ts";
import { type KeyHolder, unsealRoute } from "./routes/unseal.ts";

export interface AppOptions {
  /** Where callers reach the service, with no last slash. */
  readonly url: string;
  readonly provider: Provider;
  readonly signIn: SignIn;
  readonly backend: Backend;
  readonly keyHolder: KeyHolder | undefined;
  readonly signingKey: SigningKey | undefined;
  readonly notesTable: string | undefined;
  readonly metricsToken: string | undefined;
  readonly limits: { readonly bodyBytes: number; readonly resultBytes: number; readonly perSecond: number };
}

const METADATA = "/.well-known/oauth-protected-resource";

export function serviceHandler(options: AppOptions): RequestListener {
  const { url, provider, signIn, backend, limits } = options;
  const routes = [
    ticketRoute,
    checkRoute,
    checksRoute,
    queryRoute(limits.resultBytes),
    searchRoute,
    unsealRoute(options.keyHolder),
    assertionRoute(options.signingKey),
  ];
  const mcp = new McpEndpoint(backend, options.notesTable);
  const guarded = new Map<string, Serve>([
    ...routes.map((route): [string, Serve] => [
      `/v1/${route.name}`,
      (json, caller) => runRoute(route, json, caller, backend),
    ]),
    ["/mcp", (json, caller, request) => mcp.serve(request, json, ownUser(caller))],
  ]);
  const door = new Door({
    ...limits,
    origin: new URL(url).origin,
    callers: new Callers(provider, signIn, backend),
    refuse: (thrown, path) => refusalReply(thrown, path, options),
  });
  const others = getRequestListener(pathsWithoutData(options, routes, door).fetch);
  return (request, response) => {
    const target = request.url ?? "";
    const path = target.includes("?") ? target.slice(0, target.indexOf("?")) : target;
    if (path === "/live") return void response.writeHead(204).end();
    const serve = guarded.get(path);
    (serve ? door.pass(path, serve, request, response) : others(request, response)).catch(
      (error: unknown) => {
        backend.options.onFault(error);
        response.destroy();
      },
    );
  };
}

function pathsWithoutData(options: AppOptions, routes: readonly Route[], door: Door): Hono {
  const { url, provider, backend } = options;
  const json = (text: string): Response => new Response(text, { headers: JSON_HEADERS });
  const refuse = (thrown: unknown): Response => {
    const { body, ...head } = refusalReply(thrown, "", options);
    return new Response(body, head);
  };
  const app = new Hono();
  const described = JSON.stringify(openApi(url, routes));
  app.get("/openapi.json", () => json(described));
  for (const path of ["", "/mcp"]) {
    const metadata = {
      resource: url + path,
      authorization_servers: [provider.issuer],
      bearer_methods_supported: ["header"],
    };
    app.get(METADATA + path, () => json(JSON.stringify(metadata)));
  }
  app.get("/health", () => backend.decider().then(() => json('{"status":"ok"}')));
  app.get("/metrics", (context) => {
    requireSecret(context.req.header("authorization"), options.metricsToken);
    return context.text(door.metrics.text(door.open, backend.gate), 200, {
      "content-type": "text/plain; version=0.0.4",
    });
  });
  app.notFound(() => refuse(new Refusal(404, "not-found", "there is no such path", "See /openapi.json.")));
  return app.onError(refuse);
}

function refusalReply(thrown: unknown, path: string, { url, backend, signIn }: AppOptions): Reply {
  const refusal = refusalOf(thrown, backend.options.onFault);
  const { status, code, message, hint, place } = refusal;
  const metadata = `${url}${METADATA}${path === "/mcp" ? path : ""}`;
  const headers = {
    ...JSON_HEADERS,
    ...(status === 401 && { "www-authenticate": challengeFor(refusal, metadata, signIn.proofs) }),
    ...((status === 429 || status === 503) && { "retry-after": "1" }),
    ...(status === 405 && { allow: "POST" }),
  };
  return { status, headers, body: JSON.stringify({ error: code, message, hint, place }) };
}

function requireSecret(authorization: string | undefined, secret: string | undefined): void {
  if (!secret)
    throw new Refusal(404, "no-metrics", "metrics are off", "The operator sets IBAC_METRICS_TOKEN.");
  if (isSecret(bearerOf(authorization), secret)) return;
  throw new Refusal(401, "bad-token", "the token is not the one for metrics");
}
