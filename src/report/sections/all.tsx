import type { VNode } from "preact";
import type { Overview } from "../overview.ts";
import { RowsPerMarking, Unreadable, Unused } from "./data.tsx";
import { Doctor } from "./doctor.tsx";
import { Hierarchy } from "./hierarchy.tsx";
import { Matrix } from "./matrix.tsx";
import { Processes } from "./processes.tsx";
import { Rights } from "./rights.tsx";
import { Summary } from "./summary.tsx";
import { Users } from "./users.tsx";

/** `whole` is for a file, which cannot ask for another page. */
export function Sections({ overview, whole }: { overview: Overview; whole: boolean }): VNode {
  const { people, holdings } = overview;
  return (
    <>
      <Summary overview={overview} />
      <Matrix overview={overview} whole={whole} />
      <Hierarchy overview={overview} />
      <Processes overview={overview} />
      <Rights people={people} />
      <Users people={people} />
      {holdings && <RowsPerMarking overview={overview} holdings={holdings} />}
      {holdings && <Unreadable overview={overview} holdings={holdings} />}
      <Unused overview={overview} />
      {holdings && <Doctor diagnosis={holdings.census.diagnosis} />}
    </>
  );
}
