// One subject's half of the results.
import type { VNode } from "preact";
import type { NamedSubject } from "../../../../policy/named-subject.ts";
import { describeSubject } from "../../../../policy/standing.ts";
import { Empty, Head, Scroll } from "../../../../report/html/parts.tsx";
import { counted } from "../../../../words.ts";
import { Failure } from "../../failure.tsx";
import type { View, ViewRow } from "./views.ts";

export type Outcome = { readonly view: View } | { readonly view?: undefined; readonly error: unknown };

/** A column with a longer value goes under its row, since half a screen has no room beside it. */
const LONGEST_BESIDE = 40;

export function Side(props: { subject: NamedSubject; outcome: Outcome; other: View | undefined }): VNode {
  const { subject, outcome, other } = props;
  const name = `${describeSubject(subject.user, subject.via, subject.at)}${subject.twoFactor ? ", with two-factor" : ""}`;
  return (
    <div class="side">
      <h3>{name || "Nobody"}</h3>
      {outcome.view ? (
        <Rows name={name} view={outcome.view} other={other} />
      ) : (
        <Failure error={outcome.error} />
      )}
    </div>
  );
}

function Rows({ name, view, other }: { name: string; view: View; other: View | undefined }): VNode {
  const { rows, more, note } = view;
  if (rows.length === 0) return <Empty>No rows come back for {name}.</Empty>;
  // Where the other result is cut short, a row may only be further down it.
  const alone = other && !other.more ? without(rows, other.rows) : [];
  return (
    <>
      <p data-announce>
        {more && "The first "}
        {counted(rows.length, "row")}
        {alone.length > 0 && (
          <>
            , with <mark>{alone.length} only here</mark>
          </>
        )}
        .{other?.more && " Not compared, as the other side is cut short: narrow the question."}
      </p>
      <Scroll name={`Rows for ${name}`}>
        <Grid view={view} alone={alone} />
      </Scroll>
      <p class="quiet note">{note}</p>
    </>
  );
}

/** Equal rows are paired off, so that three against two leave one. */
function without(rows: readonly ViewRow[], others: readonly ViewRow[]): ViewRow[] {
  const unpaired = others.map(({ identity }) => identity);
  return rows.filter(({ identity }) => {
    const place = unpaired.indexOf(identity);
    if (place >= 0) unpaired.splice(place, 1);
    return place < 0;
  });
}

function Grid({ view: { columns, rows }, alone }: { view: View; alone: readonly ViewRow[] }): VNode {
  const marked = rows.some(({ marking }) => marking !== undefined);
  const isLong = (place: number): boolean =>
    rows.some(({ cells }) => (cells[place]?.length ?? 0) > LONGEST_BESIDE);
  const places = [...columns.keys()];
  const [beside, under] = [places.filter((place) => !isLong(place)), places.filter(isLong)];
  const head = [...(marked ? ["Marking"] : []), ...beside.map((place) => columns[place])];
  const value = ({ cells }: ViewRow, place: number): VNode =>
    cells[place] === null ? <i class="quiet">null</i> : <bdi>{cells[place]}</bdi>;
  return (
    <table class="rows">
      <Head names={head} />
      {rows.map((row) => (
        <tbody class={alone.includes(row) ? "alone" : undefined}>
          <tr>
            {marked && <th scope="row">{row.marking && <span class="chip">{row.marking}</span>}</th>}
            {beside.map((place) => (
              <td data-name={columns[place]}>{value(row, place)}</td>
            ))}
            {alone.includes(row) && <td class="unseen">only here</td>}
          </tr>
          {under.map((place) => (
            <tr class="under">
              <td colSpan={Math.max(1, head.length)}>
                <span class="quiet">{columns[place]}</span> {value(row, place)}
              </td>
            </tr>
          ))}
        </tbody>
      ))}
    </table>
  );
}
