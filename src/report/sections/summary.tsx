import type { VNode } from "preact";
import type { LabelKind } from "../../policy/declarations.ts";
import { counted, listed } from "../../words.ts";
import { type Holdings, rowsIn } from "../holdings.ts";
import { countsListed, figure, Section, type Tone } from "../html/parts.tsx";
import type { Overview } from "../overview.ts";
import { uncountedInWords } from "./data.tsx";

type Point = readonly [tone: Tone, section: string, sentence: string];

const KINDS: readonly (readonly [LabelKind, string])[] = [
  ["level", "level"],
  ["compartment", "compartment"],
  ["project", "project"],
  ["integrity", "integrity level"],
];
const MOST_NAMES = 5;
const URGENCY: readonly Tone[] = ["bad", "warn", "good", "plain"];

export function Summary({ overview }: { overview: Overview }): VNode {
  const { people, holdings, processes } = overview;
  const tiles: (readonly [number, string, string])[] = [
    [people.users.length, "user", "users"],
    [people.policy.labels.all.length, "label", "labels"],
    [processes.length, "agent or process", "agents and processes"],
  ];
  const kind = holdings?.complete ? "labelled" : "counted";
  if (holdings) tiles.push([holdings.rows, `${kind} row`, `${kind} rows`]);
  const points = [...(holdings ? aboutStore(overview, holdings) : []), ...aboutPolicy(overview)];
  return (
    <Section id="summary" title="In short">
      <ul class="tiles">
        {tiles.map(([count, one, many]) => (
          <li>
            <strong>{figure(count)}</strong> {count === 1 ? one : many}
          </li>
        ))}
      </ul>
      <ul class="points">
        {points
          .sort((a, b) => URGENCY.indexOf(a[0]) - URGENCY.indexOf(b[0]))
          .map(([tone, section, sentence]) => (
            <li class={tone}>
              <a href={`#${section}`}>{sentence}</a>
            </li>
          ))}
      </ul>
    </Section>
  );
}

function names(all: readonly string[]): string {
  return listed(all, "and", MOST_NAMES);
}

function aboutStore({ people }: Overview, holdings: Holdings): Point[] {
  const { census, rows, complete, stocks, unreadable, unreadableColumns } = holdings;
  const { tables, findings } = census.diagnosis;
  const failing = findings.filter(({ severity }) => severity === "finding").length;
  const closed = countsListed({ row: rowsIn(unreadable), column: unreadableColumns.length });
  const points: Point[] = [
    failing > 0
      ? ["bad", "doctor", `The database's check-up has ${counted(failing, "finding")} to put right.`]
      : [
          "good",
          "doctor",
          `The database's check-up has no findings${findings.length > 0 ? `, and ${counted(findings.length, "note")}` : ""}.`,
        ],
    ...uncountedInWords(census).map((sentence): Point => ["warn", "data", sentence]),
  ];
  if (tables === 0) points.push(["warn", "data", "No table is protected yet."]);
  else if (complete) {
    const held = `${counted(rows, "row")} in ${counted(tables, "table")}`;
    points.push(["plain", "data", `${held} come under ${counted(stocks.length, "marking")}.`]);
  }
  const { labels } = people.policy;
  const open = holdings.rowsWhere(
    ({ product, clauses }) => clauses.length === 0 && labels.withoutIntegrity(product) === 1n,
  );
  if (open > 0)
    points.push(["warn", "data", `${counted(open, "row needs", "rows need")} no clearance to be read.`]);
  if (closed) points.push(["warn", "unreadable", `${closed} can be read by nobody.`]);
  else if (rows > 0 && complete)
    points.push(["good", "unreadable", "Every row has someone who can read it."]);
  return points;
}

function aboutPolicy({ people, processes, partners, declassifiers, unused }: Overview): Point[] {
  const { labels } = people.policy;
  const kinds = KINDS.flatMap(([kind, noun]) => {
    const { length } = labels.all.filter((label) => label.kind === kind);
    return length > 0 ? counted(length, noun) : [];
  });
  const points: Point[] = [["plain", "hierarchy", `The policy has ${listed(kinds) || "no labels yet"}.`]];
  const top = labels.all.findLast(({ kind }) => kind === "level");
  if (top !== undefined) {
    const holders = people.users
      .filter(({ clearance }) => clearance % top.prime === 0n)
      .map(({ user }) => user);
    const hold = `${names(holders) || "No user"} ${holders.length > 1 ? "hold" : "holds"}`;
    points.push(["plain", "users", `${hold} the highest level, ${top.name}.`]);
    const outsiders = names(people.partnersHolding(top));
    if (outsiders) points.push(["warn", "processes", `Guests from ${outsiders} can hold ${top.name}.`]);
  }
  const leaky = processes.filter(({ declassifiesFor }) => declassifiesFor > 0).map(({ name }) => name);
  if (leaky.length > 0)
    points.push(["warn", "processes", `Data can be declassified through ${names(leaky)}.`]);
  else if (processes.length > 0)
    points.push(["good", "processes", "No agent or process can declassify what it reads."]);
  points.push(
    declassifiers.length > 0
      ? ["plain", "rights", `${names(declassifiers)} may declassify what they read.`]
      : ["good", "rights", "No user may declassify when acting alone."],
  );
  if (partners.length > 0)
    points.push(["plain", "processes", `Guests from ${names(partners.map(({ name }) => name))} may query.`]);
  const lacking = (use: "held" | "carried"): string =>
    listed(
      unused.flatMap((each) => (each[use] ? [] : each.label.name)),
      "or",
      MOST_NAMES,
    );
  const [unheld, uncarried] = [lacking("held"), lacking("carried")];
  if (unheld) points.push(["plain", "unused", `Nobody holds ${unheld}.`]);
  if (uncarried) points.push(["plain", "unused", `No data here carries ${uncarried}.`]);
  return points;
}
