// Shared by every syntax. The parsers in SQL (markings.sql, syntaxes.sql) keep the same,
// though a step there is a clause and not a label.
import { IbacError } from "../errors.ts";

const LIMITS = {
  length: [1_000_000, "is longer than # characters"],
  names: [100_000, "holds more than # names"],
  depth: [32, "nests more than # brackets"],
  clausesOfOneChoice: [256, "expands to more than # any-of clauses"],
  clauses: [1024, "has more than # any-of clauses in all"],
  steps: [2_000_000, "takes more than # steps to normalise"],
} as const;

export function requireWithin(limit: keyof typeof LIMITS, count: number): void {
  const [most, problem] = LIMITS[limit];
  if (count <= most) return;
  throw new IbacError("marking-too-large", `the marking ${problem.replace("#", most.toLocaleString("en"))}`, {
    hint: "Give the group of labels a parent project, or simplify the expression.",
  });
}
