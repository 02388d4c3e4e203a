import type { ComponentChildren } from "preact";
import { IbacError } from "../../../errors.ts";
import { Paging } from "../../../report/html/listing.tsx";
import { Empty, Section } from "../../../report/html/parts.tsx";
import type { Overview } from "../../../report/overview.ts";
import { newSecret } from "../../secrets.ts";
import { FormKey, Title } from "../layout.tsx";
import { field, type Page, type Visit } from "../page.ts";
import { pagerFor } from "../pager.tsx";
import type { Session } from "../sessions.ts";
import { Changes, Mistake } from "./what-if/outcome.tsx";
import { type Trial, tryDraft } from "./what-if/trial.ts";

interface Draft {
  readonly id: string;
  readonly text: string;
  /** What it was tried against. */
  readonly overview: Overview;
  readonly trial: Trial;
}

/** A session's last draft, so that its changes can be paged without sending it again. */
const drafts = new WeakMap<Session, Draft>();

export const whatIfPage: Page = {
  path: "what-if",
  title: "What if",
  async render(visit) {
    const { text, outcome } = await consider(visit);
    return (
      <>
        <Title title="What if">
          Edit a copy of the policy, and see who would gain or lose. Nothing here is saved or applied.
        </Title>
        <div class="bench">
          <section aria-label="Draft">
            <form method="post" action="what-if" data-swap="outcome" data-editor>
              <FormKey session={visit.session} />
              <label for="policy">The draft</label>
              <div class="editor">
                <pre aria-hidden="true" />
                {/* A parser drops one line break at the start. */}
                <textarea
                  id="policy"
                  name="policy"
                  wrap="off"
                  spellcheck={false}
                  autocapitalize="off"
                  value={`\n${text}`}
                />
              </div>
              <button type="submit" class="primary">
                Check
              </button>{" "}
              <a class="again" href="what-if">
                Start again
              </a>
            </form>
          </section>
          <Section id="outcome" title="What would change">
            {outcome}
          </Section>
        </div>
      </>
    );
  },
};

async function consider({
  store,
  session,
  query,
  form,
}: Visit): Promise<{ text: string; outcome: ComponentChildren }> {
  const last = drafts.get(session);
  const kept = form === undefined && last?.id === field(query, "draft") ? last : undefined;
  const text = form ? (form.get("policy") ?? "").replace(/\r\n?/g, "\n") : kept?.text;
  if (text === undefined) {
    const advice = query.has("draft")
      ? "That draft is no longer kept. Check it again."
      : "Edit the draft to see what it would change.";
    return { text: (await store.people()).policy.text, outcome: <Empty>{advice}</Empty> };
  }
  const { overview } = await store.count({ afresh: false });
  try {
    // A kept answer holds only for the policy and the count that it was made from.
    const trial = kept?.overview === overview ? kept.trial : tryDraft(text, overview);
    const id = kept?.id ?? newSecret(6);
    drafts.set(session, { id, text, overview, trial });
    const outcome = (
      <Paging.Provider value={pagerFor(kept ? query : new URLSearchParams({ draft: id }))}>
        <Changes trial={trial} census={overview.holdings?.census} />
      </Paging.Provider>
    );
    return { text, outcome };
  } catch (error) {
    if (!(error instanceof IbacError)) throw error;
    return { text, outcome: <Mistake text={text} error={error} /> };
  }
}
