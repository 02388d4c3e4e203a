// What is said of a draft: its mistake, or what it would change.
import type { VNode } from "preact";
import type { IbacError } from "../../../../errors.ts";
import { MOST_NAMES } from "../../../../policy/diff/sentences.ts";
import { Listing } from "../../../../report/html/listing.tsx";
import { countsListed, Notice, Time } from "../../../../report/html/parts.tsx";
import { uncountedInWords } from "../../../../report/sections/data.tsx";
import type { Census } from "../../../../stores/postgres/census.ts";
import { Failure } from "../../failure.tsx";
import { DRAFT, type Sentence, type Trial } from "./trial.ts";

const TONES = { gain: "warn", loss: "less", none: "plain" } as const;
const LONGEST_LINE = 300;

export function Mistake({ text, error }: { text: string; error: IbacError }): VNode {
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

export function Changes({ trial, census }: { trial: Trial; census: Census | undefined }): VNode {
  const { gains, losses, summary, each, users, partners } = trial;
  const gainers = countsListed({ user: users.gain, partner: partners.gain });
  const losers = countsListed({ user: users.loss, partner: partners.loss });
  // A change to a label or a word names nobody.
  const gaining = gainers ? `${gainers} would gain access` : "Access would widen";
  const losing = losers ? `${losers} would lose some` : "some access would narrow";
  const stranded = countsListed({ row: trial.stranded.rows, column: trial.stranded.columns });
  return (
    <>
      <Notice tone={gains ? "warn" : "good"}>
        <p class="verdict" data-announce>
          <strong>{gains ? gaining : "Nobody would gain access"}</strong>, and{" "}
          {losses ? losing : "nobody would lose any"}.
        </p>
      </Notice>
      {stranded && (
        <Notice tone="bad">
          The draft removes a label that is on {stranded}, so <code>ibac apply</code> would refuse it.
        </Notice>
      )}
      {summary.length > 0 && <Sentences id="changes" noun="changes" sentences={summary} />}
      {users.gain + users.loss > MOST_NAMES && (
        <>
          <h3>One by one</h3>
          <Sentences id="each" noun="changes by subject" sentences={each} />
        </>
      )}
      {summary.length > 0 && (
        <>
          <Counting census={census} />
          <p class="quiet note">
            To make it so, put it in the policy file and run <code>ibac apply</code>. With{" "}
            <code>--dry-run</code>, that also checks the stored markings' text.
          </p>
        </>
      )}
    </>
  );
}

/** What the numbers of rows leave out. */
function Counting({ census }: { census: Census | undefined }): VNode {
  if (census === undefined) return <p class="quiet note">The rows could not be counted.</p>;
  return (
    <p class="quiet note">
      The rows were counted at <Time at={census.taken} />. {uncountedInWords(census).join(" ")}{" "}
      {census.columns.length > 0 && "A label also opens the columns that carry it, which no count shows."}
    </p>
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
