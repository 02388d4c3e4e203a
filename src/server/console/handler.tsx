// Who gets into the console. `answerSignedIn` is reached only with a session.
import type { IncomingMessage, ServerResponse } from "node:http";
import type { VNode } from "preact";
import { renderPage } from "../../report/html/render.ts";
import { Gate } from "../http/gate.ts";
import { refusalOf } from "../http/refusal.ts";
import { ASSET_PATH, readAssets } from "./assets.ts";
import { Failure } from "./failure.tsx";
import { GUARD_HEADERS, isFromElsewhere } from "./guards.ts";
import { type Frame, Porch } from "./layout.tsx";
import type { Reply } from "./page.ts";
import { type Entrance, Sessions, type Step } from "./sessions.ts";
import { answerSignedIn } from "./signed-in.tsx";
import type { ConsoleStore } from "./store.ts";

export interface ConsoleOptions {
  /** Where browsers reach the service, with no last slash. */
  readonly url: string;
  readonly entrance: Entrance;
  readonly store: ConsoleStore;
  readonly onFault: (error: unknown) => void;
}

/** Pages at once. An administrator gets half. */
export const CONSOLE_PLACES = 6;

export function isConsolePath(target: string): boolean {
  return /^\/console(\/|\?|$)/.test(target);
}

export class WebConsole {
  readonly gate = new Gate(CONSOLE_PLACES, 4 * CONSOLE_PLACES);
  readonly #options: ConsoleOptions;
  readonly #sessions: Sessions;
  readonly #assets = readAssets();
  /** The console's path as requests name it. A proxy in front takes off the path of `url`. */
  readonly #mount: string;

  constructor(options: ConsoleOptions) {
    this.#options = options;
    this.#sessions = new Sessions(options.entrance);
    this.#mount = options.entrance.url.slice(options.url.length);
  }

  handle(request: IncomingMessage, response: ServerResponse): void {
    this.#answer(request)
      .then(({ status, body, headers }) =>
        response
          .writeHead(status, { "content-type": "text/html; charset=utf-8", ...GUARD_HEADERS, ...headers })
          .end(body),
      )
      .catch((error: unknown) => {
        this.#options.onFault(error);
        response.destroy();
      });
  }

  async #answer(request: IncomingMessage): Promise<Reply> {
    const { url, entrance, store, onFault } = this.#options;
    const [target = "", search] = (request.url ?? "").split(/\?(.*)/s);
    const known = this.#assets.get(target);
    if (known !== undefined) return known;
    if (!`${target}/`.startsWith(`${this.#mount}/`)) return this.#outside(401, "Not signed in");
    const arrival = { path: target.slice(this.#mount.length), query: new URLSearchParams(search), request };
    const session = isFromElsewhere(request, new URL(url).origin) ? undefined : this.#sessions.find(request);
    if (arrival.path === "") return { status: 303, body: "", headers: { location: `${entrance.url}/` } };
    try {
      const step = request.method === "GET" && (await entrance.answer(arrival, this.#admit));
      if (step) return this.#take(step);
    } catch (error) {
      // A stranger is not told what is wrong with the store.
      const refusal = refusalOf(error, onFault);
      // A spent link is the only address that its owner has, after closing the tab.
      if (session && refusal.code === "bad-link") return this.#take({ cookies: [] });
      return this.#outside(refusal.status, "Not signed in", <Failure error={refusal} />);
    }
    if (session === undefined) return this.#outside(401, "Not signed in");
    return answerSignedIn(arrival, session, {
      store,
      onFault,
      gate: this.gate,
      frame: (title) => this.#frame(title),
      signOut: () => ({
        ...this.#outside(200, "Signed out"),
        headers: { "set-cookie": this.#sessions.end(session) },
      }),
    });
  }

  readonly #admit: Parameters<Entrance["answer"]>[1] = async (who) => {
    await this.#options.store.logSignIn(who.name, true);
    return this.#sessions.begin(who);
  };

  #take({ cookies, location }: Step): Reply {
    const headers = { "set-cookie": [...cookies] };
    if (location !== undefined) return { status: 303, body: "", headers: { ...headers, location } };
    // After a redirect the browser would still count the visit as another site's, and withhold the cookie.
    const frame = this.#frame("Signed in");
    const page = (
      <Porch {...frame} forward={frame.home}>
        <p class="busy">
          Opening <a href={frame.home}>the console</a>…
        </p>
      </Porch>
    );
    return { status: 200, body: renderPage(page), headers };
  }

  /** It must not give away the secret path of a one-time link, which has no `start`. */
  #outside(status: number, title: string, failure?: VNode): Reply {
    const { advice, start } = this.#options.entrance;
    const frame = this.#frame(title);
    const page = (
      <Porch {...frame}>
        {failure ?? <p>{advice}</p>}
        {start !== undefined && (
          <a class="button primary" href={frame.home + start}>
            Sign in
          </a>
        )}
      </Porch>
    );
    return { status, body: renderPage(page) };
  }

  #frame(title: string): Frame {
    const { url, entrance } = this.#options;
    return { title, home: new URL(`${entrance.url}/`).pathname, assets: new URL(url + ASSET_PATH).pathname };
  }
}
