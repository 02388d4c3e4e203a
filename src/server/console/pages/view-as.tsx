import type { VNode } from "preact";
import { IbacError } from "../../../errors.ts";
import type { NamedSubject } from "../../../policy/named-subject.ts";
import { Empty, Notice, Section } from "../../../report/html/parts.tsx";
import type { People } from "../../../report/people.ts";
import { type ListedTable, listTables } from "../../../stores/postgres/census.ts";
import { SEARCH_MODES } from "../../../stores/postgres/search/search.ts";
import { Choice, Field, requireUser, SubjectFields, subjectIn, Text } from "../fields.tsx";
import { FormKey, Title } from "../layout.tsx";
import { field, type Page, type Visit } from "../page.ts";
import { type Outcome, Side } from "./view-as/side.tsx";
import { queryView, searchView } from "./view-as/views.ts";

const SIDES = [
  ["first.", "First subject"],
  ["second.", "Second subject"],
] as const;

export const viewAsPage: Page = {
  path: "view-as",
  title: "View as",
  async render(visit) {
    const { store, form } = visit;
    const people = await store.people();
    const tables = await store.administer(listTables);
    const subjects = SIDES.map(([prefix], place) =>
      form ? subjectIn(form, prefix) : { user: people.users[place]?.user ?? "" },
    );
    const outcomes =
      form && (await Promise.all(subjects.map((subject) => run(visit, form, people, subject))));
    return (
      <>
        <Title title="View as">
          Run one query or search as two subjects. It only reads, and each run is logged under your name.
        </Title>
        <section aria-label="Question">
          <Question visit={visit} people={people} tables={tables} subjects={subjects} />
        </section>
        <Section id="results" title="Results">
          {outcomes ? (
            <div class="sides">
              {outcomes.map((outcome, place) => (
                <Side
                  subject={subjects[place] ?? { user: "" }}
                  outcome={outcome}
                  other={outcomes[1 - place]?.view}
                />
              ))}
            </div>
          ) : (
            <Empty>Nothing has been run yet.</Empty>
          )}
          {outcomes && tables.some(({ view }) => view !== null) && (
            <p class="quiet note">
              A labelled column needs more than its row's marking. It is null for a subject who lacks that, so
              one row can differ between the sides.
            </p>
          )}
        </Section>
      </>
    );
  },
};

async function run(
  { store, session }: Visit,
  form: URLSearchParams,
  people: People,
  subject: NamedSubject,
): Promise<Outcome> {
  try {
    requireUser(subject);
    // Only for better words. The store decides.
    people.policy.subject(subject.user, subject);
    if (subject.twoFactor && !session.twoFactor) {
      const hint = "Sign in to the console with a second factor.";
      throw new IbacError("step-up", "your own sign-in had no second factor", { kind: "denied", hint });
    }
    if (field(form, "kind") !== "search") {
      const sql = field(form, "sql");
      return { view: await store.viewAs(session, subject, { sql }, (tx) => queryView(tx, sql)) };
    }
    const mode = SEARCH_MODES.find((each) => each === field(form, "mode"));
    const request = { table: field(form, "table"), text: field(form, "text"), mode };
    const logged = { search: request.text, table: request.table };
    return { view: await store.viewAs(session, subject, logged, (tx) => searchView(tx, request)) };
  } catch (error) {
    return { error };
  }
}

interface QuestionProps {
  readonly visit: Visit;
  readonly people: People;
  readonly tables: readonly ListedTable[];
  readonly subjects: readonly NamedSubject[];
}

function Question({ visit: { session, form }, people, tables, subjects }: QuestionProps): VNode {
  const searching = field(form, "kind") === "search";
  const indexed = tables.filter(({ indexed }) => indexed);
  const [first] = tables;
  return (
    <form method="post" data-swap="results" class="asking">
      <FormKey session={session} />
      <div class="sides">
        {SIDES.map(([prefix, legend], place) => (
          <fieldset>
            <legend>{legend}</legend>
            <SubjectFields prefix={prefix} subject={subjects[place] ?? { user: "" }} people={people} />
          </fieldset>
        ))}
      </div>
      {first === undefined && (
        <Notice tone="warn">No table is protected yet. Use ibac load or ibac protect.</Notice>
      )}
      <fieldset class="kinds">
        <legend>Both run</legend>
        <label class="check">
          <input type="radio" name="kind" value="query" checked={!searching} /> a query
        </label>
        <label class="check">
          <input type="radio" name="kind" value="search" checked={searching} /> a search
        </label>
      </fieldset>
      <div class="fields for-query">
        <Field label="SQL" wide>
          <textarea
            name="sql"
            rows={2}
            spellcheck={false}
            autocapitalize="off"
            value={form ? field(form, "sql") : first && `SELECT * FROM ${first.view ?? first.name}`}
          />
        </Field>
      </div>
      <div class="fields for-search">
        {indexed.length === 0 && <Notice tone="warn">No table can be searched yet. Use ibac index.</Notice>}
        <Field label="Table">
          <Choice name="table" value={field(form, "table")} of={indexed.map(({ name }) => name)} />
        </Field>
        <Field label="Words" wide>
          <Text name="text" value={field(form, "text")} />
        </Field>
        {indexed.some(({ embedded }) => embedded) && (
          <Field label="Mode">
            <Choice name="mode" value={field(form, "mode")} of={SEARCH_MODES} />
          </Field>
        )}
      </div>
      <button type="submit" class="primary">
        Run as both
      </button>
    </form>
  );
}
