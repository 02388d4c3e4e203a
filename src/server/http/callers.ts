// From a bearer token to the subject that it proves.
import { IbacError, quote } from "../../errors.ts";
import type { NamedSubject } from "../../policy/named-subject.ts";
import type { GuestSubject } from "../../stores/postgres/database.ts";
import { ASSERTION } from "../../tokens/federation/assertion.ts";
import { claimsToBe } from "../../tokens/federation/signed.ts";
import { Recent } from "../recent.ts";
import type { Backend } from "./backend.ts";
import { shows, userOf } from "./claims.ts";
import { busy } from "./gate.ts";
import { badToken, type Claims, clientOf, type Provider } from "./provider.ts";
import { type Proof, Refusal } from "./refusal.ts";

export interface SignIn {
  readonly audiences: readonly string[];
  readonly userClaim: string;
  /** Each client's process, or null where users act directly. Any other client is refused. */
  readonly clients: ReadonlyMap<string, string | null>;
  /** Any one of these shows a second factor. */
  readonly proofs: readonly Proof[];
}

export type UserOrGuest = NamedSubject | GuestSubject;

export interface Caller<Subject extends UserOrGuest = NamedSubject> {
  readonly subject: Subject;
  /** Whose share of the limits it uses. */
  readonly account: string;
  /** When its credential ends, as `Date.now()`. */
  readonly expires: number;
}

const REMEMBERED = 20_000;
/** The end of its signature finds a token sooner than all of it would. */
const KEY_LENGTH = 32;
const REMEMBER_MS = 60_000;
const MOST_VERIFYING = 256;

export function bearerOf(authorization: string | undefined): string {
  const token = authorization?.slice(0, 7).toLowerCase() === "bearer " ? authorization.slice(7).trim() : "";
  if (token !== "") return token;
  const hint = "Send `Authorization: Bearer` and an access token.";
  throw new Refusal(401, "no-token", "the request has no token", hint);
}

/** For everything that does not say that it takes guests. */
export function ownUser({ subject, ...rest }: Caller<UserOrGuest>): Caller {
  if ("user" in subject) return { subject, ...rest };
  throw new Refusal(403, "no-guests", "a guest may only check, query and search, and without `at`");
}

export class Callers {
  readonly #provider: Provider;
  readonly #signIn: SignIn;
  readonly #backend: Backend;
  /** A signature costs many times what a check does. */
  readonly #known = new Recent<{ readonly authorization: string; readonly caller: Caller }>(REMEMBERED);
  #verifying = 0;

  constructor(provider: Provider, signIn: SignIn, backend: Backend) {
    this.#backend = backend;
    this.#provider = provider;
    this.#signIn = signIn;
  }

  identify(authorization = ""): Caller | Promise<Caller<UserOrGuest>> {
    const known = this.#known.get(authorization.slice(-KEY_LENGTH));
    return known?.authorization === authorization ? known.caller : this.#verify(authorization);
  }

  async #verify(authorization: string): Promise<Caller<UserOrGuest>> {
    const token = bearerOf(authorization);
    if (this.#verifying >= MOST_VERIFYING) throw busy();
    this.#verifying++;
    try {
      if (claimsToBe(ASSERTION, token)) return await this.#guest(token);
      const caller = callerOf(await this.#provider.verify(token, this.#signIn.audiences), this.#signIn);
      const until = Math.min(caller.expires, Date.now() + REMEMBER_MS);
      this.#known.set(token.slice(-KEY_LENGTH), { authorization, caller }, until);
      return caller;
    } finally {
      this.#verifying--;
    }
  }

  /** The decider remembers it, and forgets it when the policy changes. */
  async #guest(assertion: string): Promise<Caller<GuestSubject>> {
    const decider = await this.#backend.decider();
    const { partner, expires } = await decider.guest(assertion).catch((error: unknown) => {
      throw error instanceof IbacError ? new Refusal(401, error.code, error.message, error.hint) : error;
    });
    // A partner can invent users, so they share one account. No user's name has a line break.
    return { subject: { assertion }, account: `\n${partner.name}`, expires: expires.getTime() };
  }
}

function callerOf(claims: Claims, { userClaim, clients, proofs }: SignIn): Caller {
  const client = clientOf(claims);
  if (client === undefined) throw badToken("names no client");
  // A client's token for itself, as the standard, Auth0 and Entra ID mark it. It must not pass for a user of that name.
  if (claims.sub === client || claims.sub === `${client}@clients` || claims.idtyp === "app")
    throw badToken("is a client's own, and no user has signed in");
  const user = userOf(claims, userClaim);
  const via = clients.get(client);
  if (via === undefined) {
    const hint = "The operator lists it with --client or --direct-client.";
    throw new Refusal(403, "unknown-client", `the client ${quote(client)} may not use this service`, hint);
  }
  const twoFactor = shows(claims, proofs);
  return { subject: { user, via: via ?? undefined, twoFactor }, account: user, expires: claims.exp * 1000 };
}
