// Who is signed in. Sessions are in memory, so a restart ends them all.
import type { IncomingMessage } from "node:http";
import { newSecret } from "../secrets.ts";

export interface Administrator {
  /** As the audit log names them. */
  readonly name: string;
  /** Whether they may view what needs two-factor. */
  readonly twoFactor: boolean;
}

export interface Session extends Administrator {
  readonly id: string;
  /** Every form that is posted must carry it. */
  readonly formKey: string;
  readonly ends: number;
}

/** A way to sign in. */
export interface Entrance {
  /** The console's address, with no last slash. */
  readonly url: string;
  /** Where an administrator begins. */
  readonly link: string;
  readonly sessionMs: number;
  /** What to tell someone who is not signed in, and the path that signs them in, if there is one. */
  readonly advice: string;
  readonly start?: string;
  /** Undefined if the path is not one of its own. `admit` gives the cookie of a new session. */
  answer(arrival: Arrival, admit: (who: Administrator) => Promise<string>): Promise<Step> | undefined;
}

export interface Arrival {
  readonly path: string;
  readonly query: URLSearchParams;
  readonly request: IncomingMessage;
}

/** Where the browser goes next: to `location`, or else into the console. */
export interface Step {
  readonly cookies: readonly string[];
  readonly location?: string;
}

export class Cookie {
  readonly #name: string;
  readonly #attributes: string;

  constructor(name: string, url: string, sameSite: "Strict" | "Lax") {
    const { protocol, pathname } = new URL(url);
    const secure = protocol === "https:";
    this.#name = secure ? `__Secure-${name}` : name;
    this.#attributes = `Path=${pathname}/; HttpOnly; SameSite=${sameSite}${secure ? "; Secure" : ""}`;
  }

  /** Undefined if there are two: a neighbouring site has then planted one. */
  read({ headers }: IncomingMessage): string | undefined {
    const pairs = (headers.cookie ?? "").split(";").map((pair) => pair.trim());
    const own = pairs.filter((pair) => pair.startsWith(`${this.#name}=`));
    return own.length === 1 ? own[0]?.slice(this.#name.length + 1) : undefined;
  }

  /** With no `seconds`, it lasts until the browser closes. */
  set(value: string, seconds?: number): string {
    return `${this.#name}=${value}; ${this.#attributes}${seconds === undefined ? "" : `; Max-Age=${seconds}`}`;
  }
}

const MOST_SESSIONS = 200;

export class Sessions {
  readonly #open = new Map<string, Session>();
  readonly #cookie: Cookie;
  readonly #lifeMs: number;

  constructor({ url, sessionMs }: Entrance) {
    this.#cookie = new Cookie("ibac-console", url, "Strict");
    this.#lifeMs = sessionMs;
  }

  /** Gives the cookie to set. */
  begin(who: Administrator): string {
    for (const { id, ends } of this.#open.values())
      if (ends <= Date.now() || this.#open.size >= MOST_SESSIONS) this.#open.delete(id);
    const id = newSecret();
    this.#open.set(id, { ...who, id, formKey: newSecret(), ends: Date.now() + this.#lifeMs });
    return this.#cookie.set(id);
  }

  find(request: IncomingMessage): Session | undefined {
    const session = this.#open.get(this.#cookie.read(request) ?? "");
    return session !== undefined && session.ends > Date.now() ? session : undefined;
  }

  /** Gives the cookie to set. */
  end({ id }: Session): string {
    this.#open.delete(id);
    return this.#cookie.set("", 0);
  }
}
