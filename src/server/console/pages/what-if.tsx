import type { ComponentChildren, VNode } from "preact";
import { IbacError } from "../../../errors.ts";
import { MOST_NAMES } from "../../../policy/diff/sentences.ts";
import { Listing, Paging } from "../../../report/html/listing.tsx";
import { Empty, Notice, Section } from "../../../report/html/parts.tsx";
import { counted } from "../../../words.ts";
import { newSecret } from "../../secrets.ts";
import { Failure } from "../failure.tsx";
import { FormKey, Title } from "../layout.tsx";
import { field, type Page, type Visit } from "../page.ts";
import { pagerFor } from "../pager.tsx";
import type { Session } from "../sessions.ts";
import { DRAFT, type Sentence, type Trial, tryDraft } from "./what-if/trial.ts";

/** A session's last draft, so that its changes can be paged without sending it again. */
const drafts = new WeakMap<Session, { readonly id: string; readonly text: string; readonly trial: Trial }>();

const TONES = { gain: "warn", loss: "less", none: "plain" } as const;
const LONGEST_LINE = 300;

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
  if (form !== undefined) {
    const text = (form.get("policy") ?? "").replace(/\r\n?/g, "\n");
    const { overview } = await store.count({ afresh: false });
    try {
      drafts.set(session, { id: newSecret(6), text, trial: tryDraft(text, overview) });
    } catch (error) {
      if (!(error instanceof IbacError)) throw error;
      return { text, outcome: <Mistake text={text} error={error} /> };
    }
  }
  const draft = drafts.get(session);
  if (draft !== undefined && (form !== undefined || draft.id === field(query, "draft"))) {
    const pager = pagerFor(form ? new URLSearchParams({ draft: draft.id }) : query);
    const outcome = (
      <Paging.Provider value={pager}>
        <Changes trial={draft.trial} />
      </Paging.Provider>
    );
    return { text: draft.text, outcome };
  }
  const advice = query.has("draft")
    ? "That draft is no longer kept. Check it again."
    : "Edit the draft to see what it would change.";
  return { text: (await store.people()).policy.text, outcome: <Empty>{advice}</Empty> };
}

function Mistake({ text, error }: { text: string; error: IbacError }): VNode {
  const [, line, column] = new RegExp(`^${DRAFT}:(\\d+):(\\d+)`).exec(error.place ?? "")?.map(Number) ?? [];
  if (line === undefined || column === undefined) return <Failure error={error} placed={false} />;
  const source = text.split("\n")[line - 1] ?? "";
  const from = Math.max(0, column - 1 - LONGEST_LINE / 2);
  const rest = source.slice(column - 1, from + LONGEST_LINE);
  return (
    <>
      <Failure error={error} placed={false} />
      <pre class="excerpt">
        {source.slice(from, column - 1)}
        <mark>{rest || " "}</mark>
      </pre>
      <button type="button" data-line={line} data-column={column}>
        Go to line {line}, column {column}
      </button>
    </>
  );
}

function Changes({ trial: { gains, summary, each, users, stranded } }: { trial: Trial }): VNode {
  const gaining = users.gain > 0 ? `${counted(users.gain, "user")} would gain access` : "Access would widen";
  const losing = users.loss > 0 ? `${counted(users.loss, "user")} would lose some` : "nobody would lose any";
  return (
    <>
      <Notice tone={gains ? "warn" : "good"}>
        <p class="verdict" data-announce>
          <strong>{gains ? gaining : "Nobody would gain access"}</strong>, and {losing}.
        </p>
      </Notice>
      {stranded !== undefined && stranded > 0 && (
        <Notice tone="bad">
          The draft removes a label that is on {counted(stranded, "row")}, so <code>ibac apply</code> would
          refuse it.
        </Notice>
      )}
      {stranded === undefined && <p class="quiet">The rows could not be counted.</p>}
      {summary.length > 0 && <Sentences id="changes" noun="changes" sentences={summary} />}
      {users.gain + users.loss > MOST_NAMES && (
        <>
          <h3>One by one</h3>
          <Sentences id="each" noun="subjects" sentences={each} />
        </>
      )}
      {summary.length > 0 && (
        <p class="quiet note">
          To make it so, put it in the policy file and run <code>ibac apply</code>. With{" "}
          <code>--dry-run</code>, that also checks the stored markings' text.
        </p>
      )}
    </>
  );
}

function Sentences({
  id,
  noun,
  sentences,
}: {
  id: string;
  noun: string;
  sentences: readonly Sentence[];
}): VNode {
  return (
    <Listing id={id} noun={noun} items={sentences} text={({ text }) => text} perPage={10}>
      {(shown) => (
        <ul class="points changes">
          {shown.map(({ effect, text }) => (
            <li class={TONES[effect]}>{text}</li>
          ))}
        </ul>
      )}
    </Listing>
  );
}
