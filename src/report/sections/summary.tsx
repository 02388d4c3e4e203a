import type { VNode } from "preact";
import type { LabelKind } from "../../policy/declarations.ts";
import { counted, listed } from "../../words.ts";
import { type Holdings, rowsIn } from "../holdings.ts";
import { figure, Section, type Tone } from "../html/parts.tsx";
import type { Overview } from "../overview.ts";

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
  if (holdings) tiles.push([holdings.rows, "labelled row", "labelled rows"]);
  const points = [...(holdings ? aboutStore(holdings) : []), ...aboutPolicy(overview)];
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

function aboutStore({ census, rows, stocks, unreadable, unreadableColumns }: Holdings): Point[] {
  const { tables, findings } = census.diagnosis;
  const failing = findings.filter(({ severity }) => severity === "finding").length;
  const closed = [
    ...(unreadable.length > 0 ? [counted(rowsIn(unreadable), "row")] : []),
    ...(unreadableColumns.length > 0 ? [counted(unreadableColumns.length, "column")] : []),
  ];
  const points: Point[] = [
    failing > 0
      ? ["bad", "doctor", `The database's check-up has ${counted(failing, "finding")} to put right.`]
      : [
          "good",
          "doctor",
          `The database's check-up has no findings${findings.length > 0 ? `, and ${counted(findings.length, "note")}` : ""}.`,
        ],
    tables > 0
      ? [
          "plain",
          "data",
          `${counted(rows, "row")} in ${counted(tables, "table")} come under ${counted(stocks.length, "marking")}.`,
        ]
      : ["warn", "data", "No table is protected yet."],
  ];
  if (closed.length > 0) points.push(["warn", "unreadable", `${listed(closed)} can be read by nobody.`]);
  else if (rows > 0) points.push(["good", "unreadable", "Every row has someone who can read it."]);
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
    const hold = `${names(holders) || "Nobody"} ${holders.length > 1 ? "hold" : "holds"}`;
    points.push(["plain", "users", `${hold} the highest level, ${top.name}.`]);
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
  const idle = unused.map(({ label }) => label.name);
  if (idle.length > 0)
    points.push(["plain", "unused", `${names(idle)} ${idle.length > 1 ? "are" : "is"} not in use.`]);
  return points;
}
