// What a `protect` has to do, from the request and the table as it stands.
import { isDeepStrictEqual } from "node:util";
import pg, { type ClientBase } from "pg";
import { IbacError, placed } from "../../../errors.ts";
import type { Syntax } from "../../../markings/syntaxes.ts";
import type { CompiledPolicy, MarkingOptions } from "../../../policy/policy.ts";
import { storedPolicy } from "../apply.ts";
import { otherSyntax, syntaxFor } from "../table-syntax.ts";
import { type Labeller, labellerOf } from "./source.ts";
import { describeTable, type Source, type Table } from "./table.ts";

export interface PlanRequest extends MarkingOptions {
  readonly table: string;
  /** Without one, the table keeps the tags that it has, and its protection is repaired. */
  readonly source?: Source | undefined;
  readonly defaultMarking?: string | undefined;
}

export interface Plan {
  readonly table: Table;
  readonly policy: CompiledPolicy;
  readonly labeller: Labeller;
  readonly syntax: Syntax | undefined;
  /** Whether every row gets its tag from the source. Otherwise only those that lack one do. */
  readonly fresh: boolean;
  /** Makes the function that derives a label, where the table is to get one. */
  readonly rule: string | undefined;
  /** For a table whose key to its parent has been dropped: labels the rows that have a parent, and no others. */
  readonly relink: Labeller | undefined;
  /** The first and the last statement. */
  readonly adopt: string;
  readonly protect: string;
}

/** A partition that is attached later must have a tag in every row: 0 stands for none. */
export const UNLABELLED = "(sec_tag IS NULL OR sec_tag = 0)";

export async function makePlan(client: ClientBase, request: PlanRequest): Promise<Plan> {
  const table = await describeTable(client, request.table);
  const policy = await storedPolicy(client);
  const { source } = request;
  const syntax = syntaxFor(table, request.syntax);
  // An expression's default is a part of its function.
  const remade =
    table.enforced && table.lost.includes("rule") && table.source !== null && "sql" in table.source;
  const defaultMarking = request.defaultMarking ?? ((remade && table.defaultMarking) || undefined);
  if (defaultMarking !== undefined)
    placed(
      () => "--default-marking",
      () => policy.tag(defaultMarking, { syntax }),
    );
  if (source && "marking" in source)
    placed(
      () => "--marking",
      () => policy.tag(source.marking, { syntax }),
    );

  const labeller = await labellerOf(client, table, source ?? sourceToMend(table), { defaultMarking, syntax });
  const { markingColumn } = labeller;
  const named = source && (markingColumn === undefined ? source : { column: markingColumn });
  requireFitting(table, named);
  const fresh = source !== undefined && !table.enforced;
  const recorded = named && pg.escapeLiteral(JSON.stringify({ ...named, default: defaultMarking, syntax }));
  const lost = table.enforced ? table.lost : [];
  const name = pg.escapeLiteral(table.name);
  const readsText =
    markingColumn !== undefined || table.rule === "text" || "sql" in (source ?? table.source ?? {});
  const settings = [
    ...(markingColumn ? [pg.escapeLiteral(markingColumn)] : []),
    ...(readsText && syntax ? [`syntax => '${syntax}'`] : []),
  ];
  if (readsText && syntax !== undefined && table.enforced && table.syntax === null) throw otherSyntax(table);
  return {
    table,
    policy,
    labeller,
    syntax,
    fresh,
    rule: fresh || lost.includes("rule") ? labeller.rule : undefined,
    relink: lost.includes("key") ? { ...labeller, marking: "NULL::text" } : undefined,
    adopt: `SELECT ibac.adopt(${name}, ${recorded ?? "NULL"})`,
    protect: `SELECT ibac.protect(${[name, ...settings].join(", ")})`,
  };
}

/** The first source, for a repair that cannot read it from the table's own triggers and function. */
function sourceToMend({ enforced, isProtected, lost, source }: Table): Source | undefined {
  if (!enforced || source === null || "marking" in source) return undefined;
  return !isProtected || lost.length > 0 ? source : undefined;
}

function requireFitting(table: Table, source: Source | undefined): void {
  const { name, tagType, enforced, markingColumn } = table;
  // The parent may have been renamed, and every row is checked against the one that is given.
  if (enforced && table.lost.includes("key") && source !== undefined && "parent" in source) return;
  const begun = tagType !== null && (enforced || table.source !== null);
  if (begun) {
    const known = markingColumn === null ? table.source : { column: markingColumn };
    if (source === undefined ? enforced : isDeepStrictEqual(source, known)) return;
    const from = Object.entries(known ?? {}).map(([kind, text]) => ` by its ${kind} ${JSON.stringify(text)}`);
    throw new IbacError("other-source", `${name} is ${enforced ? "" : "partly "}labelled${from}`, {
      hint: `${enforced ? "To repair it, give no source" : "To go on, give the same source"}. To label it another way, first run \`ibac unprotect\`.`,
    });
  }
  if (source === undefined && tagType !== "bigint") {
    throw new IbacError("bad-option", `the rows of ${name} need markings`, {
      hint: "Give --marking-column, --marking, --marking-sql or --parent.",
    });
  }
  if (source !== undefined && tagType !== null) {
    throw new IbacError("reserved-column", `${name} has a column sec_tag already`, {
      hint: "If it holds this policy's tags, leave out the source to keep them. Otherwise rename or drop it.",
    });
  }
}
