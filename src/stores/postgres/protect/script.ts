// `protect` as SQL for a migration tool: the same result, in one transaction.
import type { ClientBase, Pool } from "pg";
import { labelsOf } from "../columns/catalog.ts";
import { recorder } from "../columns/statements.ts";
import { changeLabels } from "../columns/upkeep.ts";
import { administer } from "../transaction.ts";
import { silencers } from "./backfill.ts";
import { indexStatements } from "./indexes.ts";
import { LiveTable } from "./locks.ts";
import { makePlan, type Plan, type PlanRequest, UNLABELLED } from "./plan.ts";

export function asScript(statements: readonly string[]): string {
  const all = ["BEGIN", "SET LOCAL search_path = pg_catalog, pg_temp", ...statements, "COMMIT"];
  return all.map((statement) => `${statement};`).join("\n");
}

export async function protectScript(pool: Pool, request: PlanRequest): Promise<string> {
  const plan = await administer(pool, (client) => makePlan(client, request));
  const { table, fresh, relink } = plan;
  return new LiveTable(pool, table.name).briefly(async (client) => {
    const statements = [plan.adopt];
    if (table.tagType === null) statements.push(`ALTER TABLE ${table.name} ADD COLUMN sec_tag bigint`);
    if (plan.rule) statements.push(plan.rule);
    if (fresh) statements.push(...(await linkStatements(client, plan)));
    for (const { name } of table.family.filter(({ stores }) => stores)) {
      const { off, on } = await silencers(client, name);
      statements.push(
        ...off,
        "SET LOCAL ROLE ibac_maintenance",
        "SET LOCAL ibac.loading = on",
        ...(relink
          ? [`UPDATE ONLY ${name} source SET sec_tag = ${relink.tag} WHERE sec_tag <> ${relink.tag}`]
          : []),
        fill(plan, name),
      );
      statements.push("SET LOCAL ibac.loading = off", "RESET ROLE", "SET CONSTRAINTS ALL IMMEDIATE", ...on);
    }
    return asScript([
      ...statements,
      `ALTER TABLE ${table.name} ALTER COLUMN sec_tag SET NOT NULL`,
      ...(await indexStatements(client, { table, columns: ["sec_tag"] })),
      `-- Forces ROW LEVEL SECURITY, adds IBAC's policies and triggers, and grants the table to ibac_app.\n${plan.protect}`,
      ...(relink ? await linkStatements(client, plan) : []),
      ...(await columnStatements(client, table.name)),
    ]);
  });
}

async function linkStatements(
  client: ClientBase,
  { table, labeller: { link }, fresh }: Plan,
): Promise<string[]> {
  if (link === undefined) return [];
  const first = fresh ? "" : "DROP CONSTRAINT IF EXISTS ibac_parent, ";
  return [
    ...(await indexStatements(client, link.index)),
    ...table.family
      .filter(({ partition }) => !partition)
      .map(({ name }) => `ALTER TABLE ${name} ${first}ADD ${link.constraint}`),
  ];
}

/** What carries the labels of columns to new partitions and children. */
async function columnStatements(client: ClientBase, table: string): Promise<string[]> {
  if ((await labelsOf(client, table)).length === 0) return [];
  const { run, statements } = recorder(client);
  await client.query("SAVEPOINT columns");
  await changeLabels(client, table, { run });
  await client.query("ROLLBACK TO columns");
  return statements;
}

/** Each distinct marking is read once. One that the policy does not know stops the script. */
function fill({ labeller: { marking, tag }, syntax, fresh }: Plan, table: string): string {
  const where = (...conditions: (string | false)[]): string =>
    conditions.filter(Boolean).reduce<string>((sql, each) => `${sql}${sql ? " AND" : " WHERE"} ${each}`, "");
  const pending = !fresh && UNLABELLED;
  const byMarking = `((
  SELECT jsonb_object_agg(marking, ibac.relabel_target(marking${syntax ? `, '${syntax}'` : ""}))
  FROM (SELECT DISTINCT ${marking} AS marking FROM ONLY ${table} source${where(pending, tag !== undefined && `${tag} IS NULL`)}) used
) ->> ${marking})::bigint`;
  return `UPDATE ONLY ${table} source SET sec_tag = ${tag ? `coalesce(${tag}, ${byMarking})` : byMarking}${where(pending)}`;
}
