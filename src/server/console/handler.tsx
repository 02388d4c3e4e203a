// The console's requests. Nothing past `#inside` is reached without a session.
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from "node:http";
import type { ComponentChildren, VNode } from "preact";
import { Paging } from "../../report/html/listing.tsx";
import { asset, renderPage } from "../../report/html/render.ts";
import { asIbacError } from "../../stores/postgres/any-error.ts";
import { readBytes } from "../http/body.ts";
import { Gate } from "../http/gate.ts";
import { Refusal, refusalOf } from "../http/refusal.ts";
import { Failure } from "./failure.tsx";
import { suggestions } from "./fields.tsx";
import { GUARD_HEADERS, isFromElsewhere, requireFormKey } from "./guards.ts";
import { type Frame, Inside, Porch, Title } from "./layout.tsx";
import { field, type Page } from "./page.ts";
import { pagerFor } from "./pager.tsx";
import { auditPage } from "./pages/audit.tsx";
import { briefingsPage } from "./pages/briefings.tsx";
import { overviewPage } from "./pages/overview.tsx";
import { viewAsPage } from "./pages/view-as.tsx";
import { whatIfPage } from "./pages/what-if.tsx";
import { whyPage } from "./pages/why.tsx";
import { type Arrival, type Entrance, type Session, Sessions, type Step } from "./sessions.ts";
import type { ConsoleStore } from "./store.ts";

export interface ConsoleOptions {
  /** Where browsers reach the service, with no last slash. */
  readonly url: string;
  readonly entrance: Entrance;
  readonly store: ConsoleStore;
  readonly onFault: (error: unknown) => void;
}

interface Reply {
  readonly status: number;
  readonly body: string;
  readonly headers?: OutgoingHttpHeaders;
}

const PAGES: readonly Page[] = [overviewPage, viewAsPage, whyPage, whatIfPage, auditPage, briefingsPage];
const ASSETS = {
  "report.css": "text/css",
  "console.css": "text/css",
  "console.js": "text/javascript",
  "icon.svg": "image/svg+xml",
};
const ASSET_PATH = "/console/assets/";
/** A policy of the largest size, as a form encodes it. */
const LARGEST_FORM = 64_000_000;
/** Pages at once. An administrator gets half. */
export const CONSOLE_PLACES = 6;

export function isConsolePath(target: string): boolean {
  return /^\/console(\/|\?|$)/.test(target);
}

export class WebConsole {
  readonly gate = new Gate(CONSOLE_PLACES, 4 * CONSOLE_PLACES);
  readonly #options: ConsoleOptions;
  readonly #sessions: Sessions;
  readonly #assets: ReadonlyMap<string, Reply>;
  /** The console's path as requests name it. A proxy in front takes off the path of `url`. */
  readonly #mount: string;

  constructor(options: ConsoleOptions) {
    this.#options = options;
    this.#sessions = new Sessions(options.entrance);
    this.#mount = options.entrance.url.slice(options.url.length);
    this.#assets = new Map(
      Object.entries(ASSETS).map(([name, type]) => [
        ASSET_PATH + name,
        { status: 200, body: asset(name), headers: { "content-type": `${type}; charset=utf-8` } },
      ]),
    );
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
    const { url, entrance, onFault } = this.#options;
    const [target = "", search] = (request.url ?? "").split(/\?(.*)/s);
    const known = this.#assets.get(target);
    if (known !== undefined) return known;
    if (!`${target}/`.startsWith(`${this.#mount}/`)) return this.#outside(401, "Not signed in");
    const arrival = { path: target.slice(this.#mount.length), query: new URLSearchParams(search), request };
    try {
      if (arrival.path === "") return { status: 303, body: "", headers: { location: `${entrance.url}/` } };
      const step = request.method === "GET" && (await entrance.answer(arrival, this.#admit));
      if (step) return this.#take(step);
      const session = isFromElsewhere(request, new URL(url).origin)
        ? undefined
        : this.#sessions.find(request);
      return session ? await this.#inside(arrival, session) : this.#outside(401, "Not signed in");
    } catch (error) {
      // A stranger is not told what is wrong with the store.
      const refusal = refusalOf(error, onFault);
      return this.#outside(refusal.status, "Not signed in", <Failure error={refusal} />);
    }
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

  async #inside({ path, query, request }: Arrival, session: Session): Promise<Reply> {
    const { store, onFault } = this.#options;
    const page = PAGES.find((each) => `/${each.path}` === path);
    const title = page?.title ?? "Not found";
    const reply = (status: number, content: ComponentChildren): Reply => ({
      status,
      body: renderPage(
        <Inside {...this.#frame(title)} pages={PAGES} session={session}>
          <Paging.Provider value={pagerFor(query)}>{content}</Paging.Provider>
        </Inside>,
      ),
    });
    try {
      const form = await formOf(request, session);
      if (path === "/sign-out" && form !== undefined)
        return {
          ...this.#outside(200, "Signed out"),
          headers: { "set-cookie": this.#sessions.end(session) },
        };
      if (path === "/users") {
        const body = JSON.stringify(suggestions(await store.recentPeople(), field(query, "q")));
        return { status: 200, body, headers: { "content-type": "application/json" } };
      }
      if (page === undefined)
        throw new Refusal(404, "not-found", "there is no such page", "Choose one above.");
      return reply(200, await this.gate.run(session.id, () => page.render({ session, store, query, form })));
    } catch (thrown) {
      if (!(thrown instanceof Refusal)) onFault(thrown);
      return reply(
        thrown instanceof Refusal ? thrown.status : 503,
        <Broken title={title} error={asIbacError(thrown)} />,
      );
    }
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

async function formOf(request: IncomingMessage, session: Session): Promise<URLSearchParams | undefined> {
  if (request.method === "GET" || request.method === "HEAD") return undefined;
  if (request.method !== "POST") throw new Refusal(405, "bad-method", "the console takes only GET and POST");
  const hint = "Use `ibac diff` for a policy of this size.";
  const form = new URLSearchParams(String(await readBytes(request, LARGEST_FORM, hint)));
  requireFormKey(form, session.formKey);
  return form;
}

function Broken({ title, error }: { title: string; error: unknown }): VNode {
  return (
    <>
      <Title title={title} />
      <section id="failure">
        <Failure error={error} />
      </section>
    </>
  );
}
