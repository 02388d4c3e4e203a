// The answers to an administrator who has a session.
import type { IncomingMessage } from "node:http";
import type { ComponentChildren } from "preact";
import { Paging } from "../../report/html/listing.tsx";
import { renderPage } from "../../report/html/render.ts";
import { readBytes } from "../http/body.ts";
import type { Gate } from "../http/gate.ts";
import { Refusal } from "../http/refusal.ts";
import { Failure } from "./failure.tsx";
import { suggestions } from "./fields.tsx";
import { requireFormKey } from "./guards.ts";
import { type Frame, Inside, Title } from "./layout.tsx";
import { field, type Page, type Reply } from "./page.ts";
import { pagerFor } from "./pager.tsx";
import { auditPage } from "./pages/audit.tsx";
import { briefingsPage } from "./pages/briefings.tsx";
import { overviewPage } from "./pages/overview.tsx";
import { viewAsPage } from "./pages/view-as.tsx";
import { whatIfPage } from "./pages/what-if.tsx";
import { whyPage } from "./pages/why.tsx";
import type { Arrival, Session } from "./sessions.ts";
import type { ConsoleStore } from "./store.ts";

interface Surroundings {
  readonly store: ConsoleStore;
  readonly gate: Gate;
  readonly frame: (title: string) => Frame;
  readonly signOut: () => Reply;
  readonly onFault: (error: unknown) => void;
}

const PAGES: readonly Page[] = [overviewPage, viewAsPage, whyPage, whatIfPage, auditPage, briefingsPage];
/** A policy of the largest size, as a form encodes it. */
const LARGEST_FORM = 64_000_000;

export async function answerSignedIn(
  { path, query, request }: Arrival,
  session: Session,
  { store, gate, frame, signOut, onFault }: Surroundings,
): Promise<Reply> {
  const page = PAGES.find((each) => `/${each.path}` === path);
  const title = page?.title ?? "Not found";
  const reply = (status: number, content: ComponentChildren): Reply => ({
    status,
    body: renderPage(
      <Inside {...frame(title)} pages={PAGES} session={session}>
        <Paging.Provider value={pagerFor(query)}>{content}</Paging.Provider>
      </Inside>,
    ),
  });
  try {
    const form = await formOf(request, session);
    if (path === "/sign-out" && form !== undefined) return signOut();
    if (path === "/users") {
      const body = JSON.stringify(suggestions(await store.recentPeople(), field(query, "q")));
      return { status: 200, body, headers: { "content-type": "application/json" } };
    }
    if (page === undefined) throw new Refusal(404, "not-found", "there is no such page", "Choose one above.");
    return reply(200, await gate.run(session.id, () => page.render({ session, store, query, form })));
  } catch (thrown) {
    if (!(thrown instanceof Refusal)) onFault(thrown);
    return reply(
      thrown instanceof Refusal ? thrown.status : 503,
      <>
        <Title title={title} />
        <section id="failure">
          <Failure error={thrown} />
        </section>
      </>,
    );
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
