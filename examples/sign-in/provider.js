// A real OpenID Connect provider on loopback, which believes whoever says that they are a user. Only for trying things out.
import { createHash, generateKeyPairSync, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import Provider from "oidc-provider";

const CALLBACK = "http://127.0.0.1/callback";

export function newKey() {
  const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  return { ...privateKey.export({ format: "jwk" }), kid: randomUUID(), alg: "RS256" };
}

function providerFor(issuer, clients, keys) {
  return new Provider(issuer, {
    jwks: { keys },
    cookies: { keys: [randomUUID()] },
    clients: clients.map((id) => ({
      client_id: id,
      client_secret: "secret",
      token_endpoint_auth_method: "client_secret_post",
      // So that any port of the loopback address will do.
      application_type: "native",
      redirect_uris: [CALLBACK, "http://127.0.0.1/console/callback"],
      grant_types: ["authorization_code", "client_credentials"],
    })),
    acrValues: ["gold"],
    claims: { openid: ["sub", "amr", "acr"] },
    findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
    extraTokenClaims: ({ oidc }) => {
      const { amr, acr } = oidc.entities.AuthorizationCode ?? {};
      return { amr, acr };
    },
    ttl: {
      AccessToken: 600,
      ClientCredentials: 600,
      Grant: 600,
      IdToken: 600,
      Interaction: 600,
      Session: 600,
    },
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      resourceIndicators: {
        getResourceServerInfo: (_, audience) => ({ audience, scope: "data", accessTokenFormat: "jwt" }),
      },
    },
  });
}

/** Where a login page would be. The user and their factors come in the query. */
async function logIn(provider, request, response) {
  const { params } = await provider.interactionDetails(request, response);
  const login = JSON.parse(new URL(request.url, provider.issuer).searchParams.get("login"));
  const grant = new provider.Grant({ accountId: login.accountId, clientId: params.client_id });
  grant.addOIDCScope("openid");
  if (params.resource) grant.addResourceScope(params.resource, "data");
  await provider.interactionFinished(request, response, { login, consent: { grantId: await grant.save() } });
}

export async function startProvider(clients, keys = [newKey()]) {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const issuer = `http://127.0.0.1:${server.address().port}`;
  let provider = providerFor(issuer, clients, keys);
  server.on("request", (request, response) =>
    request.url.startsWith("/interaction/")
      ? logIn(provider, request, response)
      : provider.callback()(request, response),
  );
  const redeem = async (client, fields) => {
    const body = new URLSearchParams({ client_id: client, client_secret: "secret", ...fields });
    return (await fetch(`${issuer}/token`, { method: "POST", body })).json();
  };
  /** Follows an authorisation request as a browser would, and gives the URL that it ends at. */
  const browse = async (start, user, factors) => {
    const cookies = new Map();
    let url = new URL(start);
    while (url.origin === issuer) {
      url.searchParams.set("login", JSON.stringify({ accountId: user, amr: ["pwd"], ...factors }));
      const reply = await fetch(url, {
        redirect: "manual",
        headers: { cookie: [...cookies.values()].join("; ") },
      });
      for (const cookie of reply.headers.getSetCookie())
        cookies.set(cookie.split("=")[0], cookie.split(";")[0]);
      if (!reply.headers.has("location")) throw new Error(await reply.text());
      url = new URL(reply.headers.get("location"), issuer);
    }
    return url;
  };
  return {
    issuer,
    server,
    redeem,
    browse,
    /** The first key signs. */
    setKeys(next) {
      provider = providerFor(issuer, clients, next);
    },
    /** The authorisation code flow with PKCE. Gives `access_token` and `id_token`. */
    async signIn(user, client, resource, factors = {}) {
      const verifier = randomUUID() + randomUUID();
      const query = new URLSearchParams({
        client_id: client,
        response_type: "code",
        scope: "openid data",
        redirect_uri: CALLBACK,
        resource,
        code_challenge: createHash("sha256").update(verifier).digest("base64url"),
        code_challenge_method: "S256",
      });
      const code = (await browse(`${issuer}/auth?${query}`, user, factors)).searchParams.get("code");
      return redeem(client, {
        grant_type: "authorization_code",
        code,
        code_verifier: verifier,
        redirect_uri: CALLBACK,
        resource,
      });
    },
    stop() {
      server.close();
      server.closeAllConnections();
    },
  };
}
