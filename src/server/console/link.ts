// Signing in on this machine, with a link that works once.
import { userInfo } from "node:os";
import { Refusal } from "../http/refusal.ts";
import { isSecret, newSecret } from "../secrets.ts";
import type { Administrator, Arrival, Entrance, Step } from "./sessions.ts";

const HOUR_MS = 3_600_000;

export class OneTimeLink implements Entrance {
  readonly url: string;
  readonly sessionMs = 8 * HOUR_MS;
  readonly advice =
    "Open the link that ibac serve printed. It works once, within an hour. For a new one, start ibac serve again.";
  readonly #token = newSecret();
  readonly #ends = Date.now() + HOUR_MS;
  #used = false;

  constructor(serviceUrl: string) {
    // A cookie goes to every port of its host. Nobody else's server on this machine can guess the path to ask for it.
    this.url = `${serviceUrl}/console/${newSecret(12)}`;
  }

  get link(): string {
    return `${this.url}/open?token=${this.#token}`;
  }

  answer(
    { path, query }: Arrival,
    admit: (who: Administrator) => Promise<string>,
  ): Promise<Step> | undefined {
    return path === "/open" ? this.#open(query.get("token") ?? "", admit) : undefined;
  }

  async #open(token: string, admit: (who: Administrator) => Promise<string>): Promise<Step> {
    if (this.#used || this.#ends <= Date.now() || !isSecret(token, this.#token))
      throw new Refusal(401, "bad-link", "this link is used, too old or wrong", this.advice);
    this.#used = true;
    try {
      // Whoever started the service has the store's own login, as on the command line.
      return { cookies: [await admit({ name: `${accountName()} (one-time link)`, twoFactor: true })] };
    } catch (error) {
      this.#used = false;
      throw error;
    }
  }
}

function accountName(): string {
  try {
    return userInfo().username;
  } catch {
    // A container's user id may have no name.
    return `uid ${process.getuid?.()}`;
  }
}
