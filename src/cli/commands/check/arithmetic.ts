import { meet } from "../../../lattice/products.ts";
import type { Tag } from "../../../lattice/tag.ts";
import type { CompiledPolicy } from "../../../policy/policy.ts";
import type { PolicySubject } from "../../../policy/subject.ts";

/** The sums behind a decision, one on each line, naming at `most` so many factors. */
export function arithmetic(
  policy: CompiledPolicy,
  { clearance }: PolicySubject,
  tag: Tag,
  most = 12,
): string[] {
  const factored = (integer: bigint): string => {
    const factors = policy.labels.in(integer).map(({ prime, name }) => `${prime} (${name})`);
    const more = factors.length > most ? [`${factors.length - most} more`] : [];
    return [integer, [...factors.slice(0, most), ...more].join(" × ")].filter(Boolean).join(" = ");
  };
  const remainder = clearance % tag.product;
  return [
    `clearance  ${factored(clearance)}`,
    `tag        ${factored(tag.product)}`,
    ...tag.clauses.map((clause) => `any of     ${factored(clause)}`),
    `${clearance} % ${tag.product} = ${remainder}${remainder === 0n ? "" : ", not 0"}`,
    ...tag.clauses.map((clause) => {
      const shared = meet(clearance, clause);
      return `gcd(${clearance}, ${clause}) = ${shared}${shared === 1n ? ", so none is held" : ""}`;
    }),
  ].map((line) => `  ${line}`);
}
