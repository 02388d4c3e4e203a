// Signing in through OpenID Connect: the authorisation code flow, with PKCE.
import { createHash, createHmac } from "node:crypto";
import { quote } from "../../errors.ts";
import { shows, userOf } from "../http/claims.ts";
import type { Client, Provider } from "../http/provider.ts";
import { type Proof, Refusal } from "../http/refusal.ts";
import { isSecret, newSecret } from "../secrets.ts";
import { type Administrator, type Arrival, Cookie, type Entrance, type Step } from "./sessions.ts";

export interface OidcOptions {
  readonly provider: Provider;
  readonly client: Client;
  readonly scope: string;
  readonly userClaim: string;
  /** Any one of these makes an administrator. */
  readonly administrators: readonly Proof[];
  readonly twoFactor: readonly Proof[];
  /** Told of a user who has signed in, but is no administrator. */
  readonly onRefused: (name: string) => Promise<void>;
}

const SIGN_IN_SECONDS = 600;

export class OidcEntrance implements Entrance {
  readonly url: string;
  /** So an administrator whom the provider drops is out within the hour. */
  readonly sessionMs = 3_600_000;
  readonly advice = "The console is for administrators.";
  readonly start = "sign-in";
  readonly #options: OidcOptions;
  readonly #endpoint: URL;
  /** Lax, because the provider's site sends the browser back. */
  readonly #pending: Cookie;
  readonly #key = newSecret();

  constructor(serviceUrl: string, options: OidcOptions) {
    this.url = `${serviceUrl}/console`;
    this.#options = options;
    this.#endpoint = options.provider.endpoint("authorization_endpoint");
    this.#pending = new Cookie("ibac-sign-in", this.url, "Lax");
  }

  get link(): string {
    return `${this.url}/`;
  }

  answer(arrival: Arrival, admit: (who: Administrator) => Promise<string>): Promise<Step> | undefined {
    if (arrival.path === "/sign-in") return Promise.resolve(this.#leave());
    if (arrival.path !== "/callback") return undefined;
    return this.#identify(arrival).then(async (who) => ({
      cookies: [await admit(who), this.#pending.set("", 0)],
    }));
  }

  #leave(): Step {
    const seed = newSecret();
    const target = new URL(this.#endpoint);
    const parameters = {
      response_type: "code",
      client_id: this.#options.client.id,
      redirect_uri: `${this.url}/callback`,
      scope: this.#options.scope,
      state: this.#derive("state", seed),
      nonce: this.#derive("nonce", seed),
      code_challenge: createHash("sha256").update(this.#derive("verifier", seed)).digest("base64url"),
      code_challenge_method: "S256",
    };
    for (const [name, value] of Object.entries(parameters)) target.searchParams.set(name, value);
    return { cookies: [this.#pending.set(seed, SIGN_IN_SECONDS)], location: target.href };
  }

  async #identify({ query, request }: Arrival): Promise<Administrator> {
    const { provider, client, userClaim, administrators, twoFactor, onRefused } = this.#options;
    const failed = (why: string): Refusal => new Refusal(401, "bad-sign-in", why, "Sign in again.");
    const seed = this.#pending.read(request);
    if (!seed || !isSecret(query.get("state") ?? "", this.#derive("state", seed)))
      throw failed("this browser did not begin that sign-in, or took too long");
    const code = query.get("code");
    if (code === null) throw failed(`the provider refused: ${quote(query.get("error") ?? "")}`);
    const claims = await provider.redeem(client, {
      code,
      code_verifier: this.#derive("verifier", seed),
      redirect_uri: `${this.url}/callback`,
    });
    if (claims.nonce !== this.#derive("nonce", seed)) throw failed("the ID token is from another sign-in");
    const name = userOf(claims, userClaim);
    if (shows(claims, administrators)) return { name, twoFactor: shows(claims, twoFactor) };
    await onRefused(name);
    const hint = "Whoever runs the service lists administrators with --admin.";
    throw new Refusal(403, "not-an-administrator", `${quote(name)} is not an administrator`, hint);
  }

  /** All follow from the cookie, so strangers who begin to sign in cost no memory. */
  #derive(purpose: string, seed: string): string {
    return createHmac("sha256", this.#key).update(`${purpose} ${seed}`).digest("base64url");
  }
}
