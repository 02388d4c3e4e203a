import type { VNode } from "preact";
import type { Tag } from "../../lattice/tag.ts";
import type { Census } from "../../stores/postgres/census.ts";
import { counted, listed } from "../../words.ts";
import type { Holdings, Stock } from "../holdings.ts";
import { Listing } from "../html/listing.tsx";
import { Bar, Chip, figure, Notice, Section, Sums, Table, TagSums } from "../html/parts.tsx";
import type { Overview } from "../overview.ts";

interface Props {
  readonly overview: Overview;
  readonly holdings: Holdings;
}

const MOST_NAMES = 6;

function nameOf(overview: Overview, tag: Tag | undefined): string {
  return tag === undefined ? "(no valid tag)" : overview.print(tag);
}

function textOf(overview: Overview): (stock: Stock) => string {
  return ({ tag, tables }) => [nameOf(overview, tag), ...tables].join("\n");
}

function readersOf({ people }: Overview, tag: Tag | undefined): string {
  if (tag === undefined) return "nobody";
  const partners = listed(people.partnersReading(tag), "and", MOST_NAMES);
  return `${counted(people.crowd.countReaders(tag), "user")}${partners && `, and guests from ${partners}`}`;
}

export function uncountedInWords({ uncounted: { sharded, hidden } }: Census): string[] {
  const reasons = [
    [sharded, "they are on shards, which each need a report of their own"],
    [hidden, "a policy on the table can hide some, as the check-up says"],
  ] as const;
  return reasons.flatMap(([tables, why]) =>
    tables.length > 0 ? `The rows of ${listed(tables, "and", MOST_NAMES)} are not counted: ${why}.` : [],
  );
}

export function RowsPerMarking({ overview, holdings: { stocks, census, complete } }: Props): VNode {
  const { factor } = overview.people;
  const empty = complete
    ? "No rows are labelled yet. Bring some in with ibac load or ibac protect."
    : "No rows were counted.";
  return (
    <Section id="data" title="Rows per marking">
      {uncountedInWords(census).map((sentence) => (
        <Notice tone="warn">{sentence}</Notice>
      ))}
      <Listing id="stocks" noun="markings" items={stocks} text={textOf(overview)} empty={empty}>
        {(shown) => (
          <Table head={["Marking", "Rows", "Read by", "In", "Tag"]}>
            {shown.map(({ tag, rows, tables }) => (
              <tr data-of="stocks">
                <th scope="row">{overview.print(tag)}</th>
                <td data-name="Rows">
                  <div class="share">
                    <span>{figure(rows)}</span>
                    <Bar part={rows} whole={stocks[0]?.rows ?? rows} />
                  </div>
                </td>
                <td data-name="Read by">{readersOf(overview, tag)}</td>
                <td data-name="In">{listed(tables, "and", MOST_NAMES)}</td>
                <td>
                  <Sums>
                    <TagSums tag={tag} factor={factor} />
                  </Sums>
                </td>
              </tr>
            ))}
          </Table>
        )}
      </Listing>
      {census.columns.length > 0 && (
        <>
          <h3>Columns that need more than their row</h3>
          <Columns id="columns" overview={overview} columns={census.columns} />
        </>
      )}
    </Section>
  );
}

export function Unreadable({
  overview,
  holdings: { unreadable, unreadableColumns, complete },
}: Props): VNode {
  const { integrity } = overview.people.policy.labels;
  return (
    <Section id="unreadable" title="Data that nobody can read">
      {unreadable.length + unreadableColumns.length > 0 && (
        <p>
          No user holds all of these labels{integrity.length > 0 && " and also reads at that integrity"}. If
          the data is still needed, grant that to someone, or relabel it.
        </p>
      )}
      <Listing
        id="closed"
        noun="markings"
        items={unreadable}
        text={textOf(overview)}
        empty={`No ${complete ? "" : "counted "}row is without a reader.`}
      >
        {(shown) => (
          <Table head={["Marking", "Rows", "In"]}>
            {shown.map(({ tag, rows, tables }) => (
              <tr data-of="closed">
                <th scope="row">{nameOf(overview, tag)}</th>
                <td data-name="Rows">{figure(rows)}</td>
                <td data-name="In">{listed(tables, "and", MOST_NAMES)}</td>
              </tr>
            ))}
          </Table>
        )}
      </Listing>
      {unreadableColumns.length > 0 && (
        <Columns id="sealed" overview={overview} columns={unreadableColumns} />
      )}
    </Section>
  );
}

function Columns(props: { id: string; overview: Overview; columns: Holdings["unreadableColumns"] }): VNode {
  const { id, overview, columns } = props;
  return (
    <Listing
      id={id}
      noun="columns"
      items={columns}
      text={({ table, column, tag }) => [table, column, nameOf(overview, tag)].join("\n")}
    >
      {(shown) => (
        <Table head={["Column", "Marking", "Held by", "In"]}>
          {shown.map(({ table, column, tag }) => (
            <tr data-of={id}>
              <th scope="row">{column}</th>
              <td data-name="Marking">{nameOf(overview, tag)}</td>
              <td data-name="Held by">{readersOf(overview, tag && overview.people.asColumn(tag))}</td>
              <td data-name="In">{table}</td>
            </tr>
          ))}
        </Table>
      )}
    </Listing>
  );
}

export function Unused({ overview: { unused, holdings } }: { overview: Overview }): VNode {
  const empty = `Every label is held by someone${holdings?.complete ? ", and covers some data" : ""}.`;
  return (
    <Section id="unused" title="Labels that nobody uses">
      {holdings && unused.length > 0 && (
        <p>Only this database is counted. Other stores may still carry them.</p>
      )}
      <Listing id="idle" noun="labels" items={unused} text={({ label }) => label.name} empty={empty}>
        {(shown) => (
          <Table head={["Label", "Why"]}>
            {shown.map(({ label, held, carried }) => (
              <tr data-of="idle" data-search="th">
                <th scope="row">
                  <Chip label={label} />
                </th>
                <td>
                  {listed([...(held ? [] : ["nobody holds it"]), ...(carried ? [] : ["no data carries it"])])}
                </td>
              </tr>
            ))}
          </Table>
        )}
      </Listing>
    </Section>
  );
}
