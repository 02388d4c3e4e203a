import type { VNode } from "preact";
import { IbacError, quote } from "../../../errors.ts";
import { Empty, Section } from "../../../report/html/parts.tsx";
import { type AuditFilter, auditEntries, type StoredEntry } from "../../../stores/postgres/audit/read.ts";
import { DAY_MS, dateOrTime, EVENTS } from "../../../stores/postgres/audit/terms.ts";
import { orMistake } from "../failure.tsx";
import { Choice, Field, UserField } from "../fields.tsx";
import { Title } from "../layout.tsx";
import { field, type Page, type Visit } from "../page.ts";
import { Kept, Turn } from "../pager.tsx";
import { Entries } from "./audit/entries.tsx";
import { verification } from "./audit/verification.tsx";

const PER_PAGE = 25;

export const auditPage: Page = {
  path: "audit",
  title: "Audit log",
  async render(visit) {
    const { store, query } = visit;
    const people = await store.people();
    const partners = [...people.policy.partners.keys()];
    return (
      <>
        <Title title="Audit log">
          What was read, written, changed and refused, with the newest first. An application's own reads are
          not in it: only its tickets are.
        </Title>
        {await verification(visit)}
        <section aria-label="Filters">
          <form data-swap="entries" class="fields">
            <UserField name="user" value={field(query, "user")} people={people} />
            <Field label="Event">
              <Choice name="event" value={field(query, "event")} of={EVENTS} none="(any)" />
            </Field>
            <div class="field" hidden={partners.length === 0}>
              <Field label="Partner">
                <Choice name="partner" value={field(query, "partner")} of={partners} none="(any)" />
              </Field>
            </div>
            <Field label="From (UTC)">
              <input type="date" name="since" value={field(query, "since")} />
            </Field>
            <Field label="To (UTC)">
              <input type="date" name="until" value={field(query, "until")} />
            </Field>
            <button type="submit" class="primary">
              Filter
            </button>
          </form>
        </section>
        <Section id="entries" title="Entries">
          {await orMistake(() => entries(visit))}
        </Section>
      </>
    );
  },
};

async function entries({ store, query }: Visit): Promise<VNode> {
  const filter = filterIn(query);
  const found: StoredEntry[] = [];
  await store.withLog(async (client) => {
    for await (const entry of auditEntries(client, { ...filter, last: PER_PAGE + 1 })) found.unshift(entry);
  });
  if (found.length === 0) {
    const filtered = Object.values(filter).some((value) => value !== undefined);
    return <Empty>{filtered ? "No entry matches these filters." : "The log is empty."}</Empty>;
  }
  // By place, not by page, so that new entries shift nothing.
  const next = found[PER_PAGE];
  const older = next !== undefined && (next.seq ?? Number.MAX_SAFE_INTEGER);
  return (
    <>
      <Entries entries={found.slice(0, PER_PAGE)} />
      <form class="pager" data-swap hidden={older === false && filter.upTo === undefined}>
        <Kept query={query} without={["upTo", "verify", "head"]} />
        <Turn name="upTo" to={filter.upTo !== undefined && ""} word="Newest" noun="entries" />
        <Turn name="upTo" to={older} word="Older" noun="entries" />
      </form>
    </>
  );
}

function filterIn(query: URLSearchParams): AuditFilter {
  const [user, event, partner, upTo] = ["user", "event", "partner", "upTo"].map(
    (name) => field(query, name) || undefined,
  );
  const date = (name: string, intoDay: number): Date | undefined => {
    const text = field(query, name);
    const at = dateOrTime(text, intoDay);
    if (text === "" || at !== undefined) return at;
    throw new IbacError("bad-date", `${quote(text)} is not a date`, { hint: "Write it like 2026-05-03." });
  };
  const [since, until] = [date("since", 0), date("until", DAY_MS)];
  return {
    user,
    event,
    partner,
    since,
    until,
    upTo: /^\d{1,16}$/.test(upTo ?? "") ? Number(upTo) : undefined,
  };
}
