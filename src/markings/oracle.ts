// The label strings of Oracle Label Security. Its groups are a policy's projects.
import { type Expression, malformed, type Role, type Word } from "./expression.ts";
import type { Vocabulary } from "./vocabulary.ts";

const HINT = "Write it like `S:FIN,CHEM:EAST,WEST`: a level, its compartments, and its groups.";

/** Oracle lets a level, a compartment and a group share a name. A policy tells them apart as `S`, `:S` and `::S`. */
export const PREFIXES: Readonly<Partial<Record<Role, string>>> = { compartment: ":", group: "::" };

/** Reads `S:FIN,CHEM:EAST,WEST`: the level, all of the compartments, and any one of the groups. */
export function readOracle(text: string): Expression {
  const [level = "", compartments = "", groups = "", extra] = text.split(":", 4);
  if (extra !== undefined) throw malformed(text, "has more than two colons", HINT);
  if (level.trim() === "" || level.includes(",")) throw malformed(text, "must begin with one level", HINT);
  const words = (field: string, role: Role): Word[] =>
    (field.trim() === "" ? [] : field.split(",")).map((name) => {
      if (name.trim() === "") throw malformed(text, "lacks a name beside a comma", HINT);
      return { name: name.trim(), role, match: "oracle" };
    });
  const any = words(groups, "group");
  const all = [...words(level, "level"), ...words(compartments, "compartment")];
  return { all: any.length > 0 ? [...all, { any }] : all };
}

/** Oracle's names ignore case, and it keeps them in upper case. */
export function upperCase(name: string): string {
  return name.replace(/[a-z]+/g, (letters) => letters.toUpperCase());
}

interface Named {
  readonly name: string;
  readonly kind: string;
  readonly prime: bigint;
}

/** The nearest label string. Not every tag has one, so the caller must read it back. */
export function printOracle(
  all: readonly Named[],
  clauses: readonly (readonly Named[])[],
  vocabulary: Vocabulary,
): string {
  const projects = all.filter(({ kind }) => kind === "project");
  const groups = clauses[0] ?? (projects.length === 1 ? projects : []);
  const levels = all.filter(({ kind }) => kind === "level");
  const compartments = all.filter((label) => label.kind !== "level" && label !== groups[0]);
  const prefixed = [...vocabulary.names()].filter((name) => name.startsWith(":")).sort();
  const field = (labels: readonly Named[], prefix: RegExp): string =>
    labels
      .map(({ name, prime }) => {
        const own = prefixed.find(
          (each) => prefix.test(each) && vocabulary.exact(each)?.join() === `${prime}`,
        );
        return own?.replace(prefix, "") ?? name;
      })
      .join(",");
  const fields = [
    levels.map(({ name }) => name).join(),
    field(compartments, /^:(?!:)/),
    field(groups, /^::/),
  ];
  return fields.join(":").replace(/::?$/, "");
}
