// The OpenID Connect provider: its keys, and the tokens that they sign.
import {
  createRemoteJWKSet,
  customFetch,
  errors,
  type JWTPayload,
  type JWTVerifyGetKey,
  type JWTVerifyResult,
  jwtVerify,
} from "jose";
import { IbacError, quote } from "../../errors.ts";
import { secureUrl } from "../addresses.ts";
import { Refusal } from "./refusal.ts";

const ALGORITHMS = "RS256 RS384 RS512 PS256 PS384 PS512 ES256 ES384 ES512 EdDSA Ed25519".split(" ");
const FETCH_MS = 5000;
/** So a key that the provider has withdrawn is trusted for this long at most, plus the time that a token is remembered. */
const KEYS_MS = 60_000;
/** Unknown keys and failed fetches make no more requests to the provider than one in this time. */
const COOLDOWN_MS = 1000;
/** For `nbf` alone: a provider's clock may run ahead. */
const SKEW_SECONDS = 30;

export type Claims = JWTPayload & { readonly exp: number };

/** A public client has no secret. */
export interface Client {
  readonly id: string;
  readonly secret: string | undefined;
}

export function badToken(why: string): Refusal {
  return new Refusal(401, "bad-token", `the token ${why}`, "Get a new access token for this service.");
}

export class Provider {
  readonly issuer: string;
  readonly #keys: JWTVerifyGetKey;
  readonly #metadata: Readonly<Record<string, unknown>>;

  /** Reads the provider's metadata and keys, so that a mistake shows at the start. */
  static async discover(issuer: string): Promise<Provider> {
    const url = `${secureUrl(issuer, "the issuer").href.replace(/\/$/, "")}/.well-known/openid-configuration`;
    const failed = (cause: unknown): never => {
      const reason =
        cause instanceof Error ? (cause.cause instanceof Error ? cause.cause : cause).message : cause;
      throw new IbacError("no-provider", `cannot read the provider's settings or keys: ${reason}`, {
        kind: "system",
        place: url,
        hint: "Check --issuer. For a private certificate authority, set NODE_EXTRA_CA_CERTS.",
      });
    };
    const metadata: Record<string, unknown> = Object(
      await fetch(url, { redirect: "error", signal: AbortSignal.timeout(FETCH_MS) })
        .then((reply) => (reply.ok ? reply.json() : Promise.reject(`HTTP ${reply.status}`)))
        .catch(failed),
    );
    if (metadata.issuer !== issuer) {
      throw new IbacError("wrong-issuer", `the provider calls itself ${quote(String(metadata.issuer))}`, {
        place: url,
        hint: "Give --issuer exactly as the provider does, down to a last slash.",
      });
    }
    const keys = createRemoteJWKSet(secureUrl(metadata.jwks_uri, "the provider's jwks_uri"), {
      timeoutDuration: FETCH_MS,
      cacheMaxAge: KEYS_MS,
      cooldownDuration: COOLDOWN_MS,
      [customFetch]: spacedFetch(),
    });
    await keys.reload().catch(failed);
    return new Provider(issuer, keys, metadata);
  }

  private constructor(issuer: string, keys: JWTVerifyGetKey, metadata: Record<string, unknown>) {
    this.issuer = issuer;
    this.#metadata = metadata;
    this.#keys = blaming(keys);
  }

  endpoint(name: "authorization_endpoint" | "token_endpoint"): URL {
    return secureUrl(this.#metadata[name], `the provider's ${name}`);
  }

  /** The claims of an access token that is signed, current and meant for one of these audiences. */
  async verify(token: string, audiences: readonly string[]): Promise<Claims> {
    const { payload, protectedHeader } = await this.#signed(token, audiences);
    if (!isAccessToken(protectedHeader.typ, payload)) throw badToken("is not an access token");
    if ("cnf" in payload) throw badToken("is bound to a key, which this service cannot check");
    return payload;
  }

  /** Trades an authorisation code for the claims of its ID token. The caller checks the nonce. */
  async redeem({ id, secret }: Client, grant: Readonly<Record<string, string>>): Promise<Claims> {
    const body = new URLSearchParams({ grant_type: "authorization_code", client_id: id, ...grant });
    const headers = new Headers();
    const methods = [this.#metadata.token_endpoint_auth_methods_supported].flat();
    if (secret !== undefined && methods.includes("client_secret_post")) body.set("client_secret", secret);
    else if (secret !== undefined)
      headers.set("authorization", `Basic ${btoa([id, secret].map(encodeURIComponent).join(":"))}`);
    const options = {
      method: "POST",
      body,
      headers,
      redirect: "error",
      signal: AbortSignal.timeout(FETCH_MS),
    } as const;
    const reply: Record<string, unknown> = Object(
      await fetch(this.endpoint("token_endpoint"), options).then((response) => response.json()),
    );
    if (typeof reply.id_token !== "string") {
      const hint =
        "Sign in again. If it lasts, check --console-client, IBAC_CONSOLE_SECRET and --console-scope.";
      throw new Refusal(
        401,
        "bad-sign-in",
        `the provider gave no ID token: ${quote(String(reply.error))}`,
        hint,
      );
    }
    const { payload } = await this.#signed(reply.id_token, [id]);
    if ((payload.azp ?? id) !== id) throw badToken("is for another client");
    return payload;
  }

  async #signed(token: string, audiences: readonly string[]): Promise<JWTVerifyResult<Claims>> {
    const verified = await jwtVerify<Claims>(token, this.#keys, {
      algorithms: ALGORITHMS,
      issuer: this.issuer,
      audience: [...audiences],
      requiredClaims: ["exp"],
      clockTolerance: SKEW_SECONDS,
    }).catch((error: unknown) => {
      if (error instanceof IbacError) throw error;
      if (error instanceof errors.JWTExpired) throw badToken("has expired");
      if (error instanceof errors.JWTClaimValidationFailed)
        throw badToken(`has a wrong or missing "${error.claim}"`);
      throw badToken("is not a JWT that the provider signed");
    });
    if (verified.payload.exp * 1000 <= Date.now()) throw badToken("has expired");
    return verified;
  }
}

/** Few providers type their access tokens as RFC 9068 asks, so the others are told by what an ID token has. */
function isAccessToken(type: unknown, claims: JWTPayload): boolean {
  if (/^(application\/)?at\+jwt$/i.test(String(type))) return true;
  return (
    /^jwt$/i.test(String(type ?? "JWT")) &&
    ["at_hash", "c_hash", "events"].every((name) => !(name in claims)) &&
    (claims.typ ?? "Bearer") === "Bearer" &&
    (claims.token_use ?? "access") === "access" &&
    // Keycloak says what its tokens are, and may list the client in either kind.
    (claims.typ === "Bearer" || ![claims.aud].flat().includes(clientOf(claims)))
  );
}

/** The standard claim, or what Keycloak and Auth0, Okta or Entra ID send in its place. */
export function clientOf(claims: JWTPayload): string | undefined {
  const client = claims.client_id ?? claims.azp ?? claims.cid ?? claims.appid;
  return typeof client === "string" ? client : undefined;
}

/** jose waits only after a fetch that worked. */
function spacedFetch(): typeof fetch {
  let last = Number.NEGATIVE_INFINITY;
  return (url, options) => {
    if (performance.now() - last < COOLDOWN_MS / 2) return Promise.reject(new Error("the last try failed"));
    last = performance.now();
    return fetch(url, options);
  };
}

/** Tells a provider that is down from a token that is wrong. */
function blaming(keys: JWTVerifyGetKey): JWTVerifyGetKey {
  return async (header, token) => {
    try {
      return await keys(header, token);
    } catch (cause) {
      if (cause instanceof errors.JWKSNoMatchingKey || cause instanceof errors.JWKSMultipleMatchingKeys)
        throw cause;
      throw new IbacError("no-provider", `cannot read the provider's keys: ${cause}`, {
        kind: "system",
        cause,
      });
    }
  };
}
