import type { VNode } from "preact";
import type { Tag } from "../../lattice/tag.ts";
import type { Labels } from "../../policy/labels.ts";
import type { PolicySubject } from "../../policy/subject.ts";
import { Listing } from "../html/listing.tsx";
import { Empty, figure, Notice, Scroll, Section, Who } from "../html/parts.tsx";
import type { Overview } from "../overview.ts";
import type { Access } from "../people.ts";

interface Props {
  readonly overview: Overview;
}

/** What fits across a sheet of paper. */
const COLUMNS = 12;
/** A browser opens a file of this many in a few seconds. */
const MOST_CELLS = 150_000;
const MOST_PARTS = 50;
const LONGEST_HEADING = 80;

/** `whole` is for a file, which cannot ask for another page. */
export function Matrix({ overview, whole }: Props & { whole: boolean }): VNode {
  const { people, markings, holdings } = overview;
  return (
    <Section id="matrix" title="Who can read and write what">
      {people.users.length === 0 || markings.length === 0 ? (
        <Empty>There is nothing to compare until the policy has users and labels.</Empty>
      ) : (
        <>
          <p>
            {holdings?.stocks.length
              ? "Each column is a marking that stored rows carry."
              : "Each column is a label, or a marking that someone works at."}{" "}
            A user can also write lower by choosing to work there, and then reads less too.{" "}
            {people.guests.length > 0 && <a href="#processes">Partners' guests are listed apart.</a>}
          </p>
          <Legend labels={people.policy.labels} />
          {whole ? <InParts overview={overview} /> : <Paged overview={overview} />}
        </>
      )}
    </Section>
  );
}

function Paged({ overview }: Props): VNode {
  const { people, markings } = overview;
  return (
    <Listing id="who" noun="subjects" items={people.subjects} text={String}>
      {(subjects) => (
        <Listing
          id="what"
          noun="markings"
          items={overview.inOrder(markings)}
          text={(tag) => overview.print(tag)}
          perPage={COLUMNS}
        >
          {(tags) => <Grid overview={overview} subjects={subjects} tags={tags} />}
        </Listing>
      )}
    </Listing>
  );
}

function InParts({ overview }: Props): VNode {
  const { people, markings } = overview;
  const subjects = people.subjects.length * COLUMNS <= MOST_CELLS ? people.subjects : people.users;
  const room = Math.min(MOST_PARTS, Math.max(1, Math.floor(MOST_CELLS / COLUMNS / subjects.length)));
  const kept = overview.inOrder(markings.slice(0, room * COLUMNS));
  const count = Math.ceil(kept.length / COLUMNS);
  const width = Math.ceil(kept.length / count);
  const parts = Array.from({ length: count }, (_, part) => kept.slice(part * width, (part + 1) * width));
  const cuts = [
    kept.length < markings.length &&
      `${overview.holdings?.stocks.length ? "the most used" : "the first"} ${kept.length} of ${figure(markings.length)} markings`,
    subjects.length < people.subjects.length && "only users acting alone",
  ].filter(Boolean);
  return (
    <>
      {cuts.length > 0 && (
        <Notice tone="plain">
          The whole grid is too large for a file, so this has {cuts.join(", and ")}. The other lists are
          complete, and the console of <code>ibac serve</code> pages through all of it.
        </Notice>
      )}
      <Listing id="who" noun="subjects" items={subjects} text={String}>
        {() => (
          <Listing id="what" noun="sets of markings" items={parts} text={String} perPage={1}>
            {() => parts.map((tags) => <Grid overview={overview} subjects={subjects} tags={tags} />)}
          </Listing>
        )}
      </Listing>
    </>
  );
}

function Grid({
  overview,
  subjects,
  tags,
}: Props & { subjects: readonly PolicySubject[]; tags: readonly Tag[] }): VNode {
  return (
    <div data-of="what" data-search="thead">
      <Scroll name="Access by subject and marking">
        <table class="matrix">
          <thead>
            <tr>
              <td />
              {tags.map((tag) => (
                <th scope="col">{heading(overview.print(tag))}</th>
              ))}
            </tr>
          </thead>
          <tbody>
            {subjects.map((subject, key) => (
              <tr data-of="who" data-key={key} data-search="th">
                <th scope="row">
                  <Who subject={subject} />
                </th>
                {tags.map((tag) => cell(overview.people.access(subject, tag)))}
              </tr>
            ))}
          </tbody>
        </table>
      </Scroll>
    </div>
  );
}

/** A marking of hundreds of labels would push the rows off the screen. */
function heading(marking: string): VNode | string {
  if (marking.length <= LONGEST_HEADING) return marking;
  const cut = marking.lastIndexOf(" ", LONGEST_HEADING / 2) + 1 || LONGEST_HEADING / 2;
  return (
    <details class="more">
      <summary>{marking.slice(0, cut)}</summary>
      {marking.slice(cut)}
    </details>
  );
}

function cell({ read, write, twoFactor }: Access): VNode {
  if (!read && !write) return <td>–</td>;
  const word = write === undefined ? "read" : `${read ? "write" : "add"}${write === "down" ? "↓" : ""}`;
  return <td class={write ?? "read"}>{twoFactor ? `${word}*` : word}</td>;
}

function Legend({ labels }: { labels: Labels }): VNode {
  return (
    <ul class="legend">
      <li>
        <span class="read">read</span> reads only
      </li>
      <li>
        <span class="own">write</span> reads and writes
      </li>
      <li>
        <span class="down">write↓</span> reads, and writes by a right to declassify
      </li>
      {labels.integrity.length > 0 && (
        <li>
          <span class="own">add</span> inserts what is less trusted than it reads
        </li>
      )}
      {labels.guarded.length > 0 && <li>* only with two-factor</li>}
    </ul>
  );
}
