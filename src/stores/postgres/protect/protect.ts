// Labels a table that is in use. Each step is short or takes only a weak lock, and is safe to repeat. The labels are
// enforced in the last but one; until then the table is as open as it was.
import type { ClientBase, Pool } from "pg";
import { refreshColumns } from "../columns/upkeep.ts";
import { asRole } from "../load/roles.ts";
import { registerTags } from "../load/rows.ts";
import { administer } from "../transaction.ts";
import { Backfill } from "./backfill.ts";
import { inBatches, type Progress } from "./batches.ts";
import { buildIndex } from "./indexes.ts";
import { beginLink, finishLink } from "./link.ts";
import { LiveTable } from "./locks.ts";
import { makePlan, type Plan, type PlanRequest, UNLABELLED } from "./plan.ts";
import type { Table } from "./table.ts";

export interface ProtectRequest extends PlanRequest {
  readonly batchRows?: number | undefined;
  /** How long to go on trying for one lock. */
  readonly waitSeconds?: number | undefined;
  readonly progress?: Progress | undefined;
}

export interface Protected {
  /** Qualified and quoted. */
  readonly table: string;
  /** The rows that this run wrote a tag to. */
  readonly labelled: number;
  /** Partitions and children. */
  readonly parts: number;
  readonly notes: readonly string[];
}

const UNFINISHED = "the table is not yet protected, and running this again goes on from here";

export async function protectTable(pool: Pool, request: ProtectRequest): Promise<Protected> {
  const { batchRows = 10_000, progress = () => undefined } = request;
  const plan = await administer(pool, (client) => makePlan(client, request));
  const { table, labeller, fresh } = plan;
  const live = new LiveTable(pool, table.name, request.waitSeconds);
  const backfill = new Backfill(plan, labeller);
  const walk = { batchRows, progress };
  const labelAll = (by: Backfill): Promise<void> =>
    inBatches(live, table, { ...walk, stage: "labelling" }, (...batch) => by.label(...batch));

  if (fresh && table.tagType === null && labeller.tag === undefined && (await ownerSeesAll(live, table))) {
    await inBatches(live, table, { ...walk, stage: "checking" }, async (...batch) => {
      return (await backfill.survey(...batch))[1];
    });
    backfill.requireAllRead("nothing was changed");
  }
  const notes = await live.altering((client) => prepare(client, plan, request));
  if (fresh) {
    // While no row has a tag, there is nothing to check.
    if (labeller.link) {
      await beginLink(live, table, labeller.link);
      await finishLink(live, table, labeller.link);
    }
    await labelAll(backfill);
    backfill.requireAllRead(UNFINISHED);
  } else if (plan.relink?.link) {
    const following = new Backfill(plan, plan.relink);
    await beginLink(live, table, plan.relink.link);
    await labelAll(following);
    backfill.labelled += following.labelled;
  }
  progress("indexing");
  await buildIndex(live, { table, columns: ["sec_tag"] });
  if (!fresh) await live.briefly((client) => registerCarried(client, table));

  // What was written meanwhile: first beside the writers, and the last of it with the table locked.
  const stored = table.family.filter(({ stores }) => stores).map(({ name }) => name);
  for (const name of stored) {
    const some = `ctid = ANY (ARRAY(SELECT ctid FROM ONLY ${name} WHERE ${UNLABELLED} LIMIT ${batchRows}))`;
    for (let count = batchRows; count >= batchRows; ) {
      count = await live.briefly((client) => backfill.label(client, name, some));
      backfill.requireAllRead(UNFINISHED);
    }
  }
  const nullable = await live.altering(async (client) => {
    await client.query(`LOCK TABLE ${table.name} IN ACCESS EXCLUSIVE MODE`);
    for (const name of stored) await backfill.label(client, name, UNLABELLED);
    backfill.requireAllRead(UNFINISHED);
    await client.query(plan.protect);
    await refreshColumns(client, table.name);
    return promiseNotNull(client, table);
  });
  // The owner sees no parents, so a check of rows that it can still see would fail.
  if (plan.relink?.link) await finishLink(live, table, plan.relink.link);
  if (nullable) await setNotNull(live, table);
  await live.briefly((client) => client.query(`ANALYZE (SKIP_LOCKED) ${table.name} (sec_tag)`));
  return { table: table.name, labelled: backfill.labelled, parts: table.family.length - 1, notes };
}

/** Under forced policies it does not, and bad markings show only once the maintenance role has been let in. */
async function ownerSeesAll(live: LiveTable, { family }: Table): Promise<boolean> {
  const { rowCount } = await live.briefly((client) =>
    client.query("SELECT FROM unnest($1::text[]) name WHERE row_security_active(name)", [
      family.map(({ name }) => name),
    ]),
  );
  return rowCount === 0;
}

async function prepare(client: ClientBase, plan: Plan, { source }: PlanRequest): Promise<string[]> {
  const { table, policy } = plan;
  const dormant = await client.query<{ name: string }>(
    `SELECT polname AS name FROM pg_policy JOIN pg_class c ON c.oid = polrelid
     WHERE polrelid = $1::regclass AND NOT polpermissive AND NOT relrowsecurity AND polname !~ '^ibac_'`,
    [table.name],
  );
  await client.query(plan.adopt);
  if (table.tagType === null) {
    // A default is kept once for the rows that are there, so one marking for all writes none of them.
    const tags = await registerTags(
      client,
      source && "marking" in source ? [policy.tag(source.marking, plan)] : [],
    );
    await client.query(`ALTER TABLE ${table.name} ADD sec_tag bigint DEFAULT ${[...tags.values()][0] ?? "NULL"};
      ALTER TABLE ${table.name} ALTER sec_tag DROP DEFAULT`);
  }
  if (plan.rule) await client.query(plan.rule);
  if (plan.fresh) {
    for (const { name } of table.family.filter(({ partition }) => !partition)) {
      await client.query(`CREATE OR REPLACE TRIGGER "~ibac_await" BEFORE INSERT OR UPDATE ON ${name}
        FOR EACH ROW WHEN (NOT ibac_private.loading()) EXECUTE FUNCTION ibac_private.await_label()`);
    }
  }
  return dormant.rows.map(({ name }) => `the policy ${name} had no effect, and now narrows access`);
}

async function registerCarried(client: ClientBase, { name }: Table): Promise<void> {
  // Steps through the index, from one distinct tag to the next.
  const { rows } = await asRole(client, "ibac_maintenance", () =>
    client.query<{ tags: string[] }>(
      `WITH RECURSIVE carried (id) AS (
         SELECT min(sec_tag) FROM ${name}
         UNION ALL SELECT (SELECT min(sec_tag) FROM ${name} WHERE sec_tag > carried.id) FROM carried WHERE id IS NOT NULL)
       SELECT array_agg(id) AS tags FROM carried`,
    ),
  );
  await client.query("SELECT ibac_private.register_all($1)", [rows[0]?.tags]);
}

/** False if the column is NOT NULL already. */
async function promiseNotNull(client: ClientBase, { name }: Table): Promise<boolean> {
  const { rowCount } = await client.query(
    "SELECT FROM pg_attribute WHERE attrelid = $1::regclass AND attname = 'sec_tag' AND attnotnull",
    [name],
  );
  if (rowCount === 1) return false;
  await client.query(`ALTER TABLE ${name} DROP CONSTRAINT IF EXISTS ibac_labelled;
    ALTER TABLE ${name} ADD CONSTRAINT ibac_labelled CHECK (sec_tag IS NOT NULL) NOT VALID`);
  return true;
}

/** A check can be proved under a weak lock, and then spares NOT NULL its scan under a strong one. */
async function setNotNull(live: LiveTable, { name }: Table): Promise<void> {
  await live.altering((client) => client.query(`ALTER TABLE ${name} VALIDATE CONSTRAINT ibac_labelled`));
  await live.altering((client) =>
    client.query(
      `ALTER TABLE ${name} ALTER sec_tag SET NOT NULL; ALTER TABLE ${name} DROP CONSTRAINT ibac_labelled`,
    ),
  );
}
