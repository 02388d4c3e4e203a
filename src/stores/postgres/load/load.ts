import { basename } from "node:path";
import type { ClientBase, Pool } from "pg";
import { IbacError } from "../../../errors.ts";
import { changed } from "../../../ingest/file.ts";
import {
  type LabelledFile,
  type Labelling,
  labelFile,
  type Progress,
  requireColumn,
} from "../../../ingest/labelled-file.ts";
import { type Column, columnName, type ReadOptions } from "../../../ingest/table.ts";
import type { Syntax } from "../../../markings/syntaxes.ts";
import type { CompiledPolicy } from "../../../policy/policy.ts";
import { LOAD_LOCK, POLICY_LOCK } from "../advisory-locks.ts";
import { storedPolicy } from "../apply.ts";
import { logAct } from "../audit/record.ts";
import { requireCurrentSchema } from "../schema.ts";
import { otherSyntax, syntaxFor, syntaxOf } from "../table-syntax.ts";
import { administer } from "../transaction.ts";
import { explained } from "./failures.ts";
import { NO_RELABELS, reviewRelabels } from "./relabels.ts";
import { asRole } from "./roles.ts";
import { insertRows, registerTags } from "./rows.ts";
import { STAGE, stageRows } from "./stage.ts";
import { prepareTarget, qualifiedName, TAG_COLUMN, type Target } from "./target.ts";
import { addKeyToRows, ensureKey, mergeRows } from "./upsert.ts";

export interface AnyLoad {
  readonly path: string;
  readonly table: string;
  /** The reason for opening stored rows that the file alone may not open. */
  readonly downgrade?: string | undefined;
}

export interface LoadRequest extends AnyLoad {
  readonly labelling: Labelling;
  /** A column, or several with commas. */
  readonly key?: string | undefined;
  readonly read?: ReadOptions | undefined;
  readonly progress?: Progress | undefined;
}

export interface Loaded {
  readonly table: string;
  readonly rows: number;
  readonly inserted: number;
  readonly updated: number;
  readonly relabelled: number;
  readonly tags: number;
  readonly notes: readonly string[];
}

interface Storing extends Pick<AnyLoad, "downgrade"> {
  readonly key: readonly Column[] | undefined;
  /** What the rows' markings were read in. Without one they are native, or were recognised. */
  readonly syntax?: Syntax | undefined;
  /** Runs as the maintenance role, when the new rows are in the table `stage` and the old are unchanged. */
  readonly beforeMerge?: (stage: string) => Promise<void>;
}

interface Stored extends Omit<Loaded, "table"> {
  /** What the audit log records of any load. */
  readonly details: Readonly<Record<string, unknown>> & { readonly opened: number };
}

/** Imports and labels a file in one transaction, by the policy that the store enforces. */
export function loadFile(pool: Pool, request: LoadRequest): Promise<Loaded> {
  const { path, labelling, downgrade, read = {}, progress = () => undefined } = request;
  return loading(pool, request, async (client, table, policy) => {
    const syntax = syntaxFor(await syntaxOf(client, table), labelling.syntax);
    const file = await labelFile(path, read, policy, { ...labelling, syntax }, progress);
    const key = keyColumns(file, request.key);
    const { details, ...stored } = await storeRows(client, table, file, { key, downgrade, syntax });
    await logAct(client, "load", { ...details, file: basename(path) });
    return { table: request.table, ...stored };
  });
}

/** One transaction in which the policy cannot change. `work` starts as the administrator. */
export async function loading<T>(
  pool: Pool,
  request: AnyLoad,
  work: (client: ClientBase, table: string, policy: CompiledPolicy) => Promise<T>,
): Promise<T> {
  if (request.downgrade?.trim() === "") {
    throw new IbacError("reason-required", "a downgrade needs a reason", {
      place: "--downgrade",
      hint: "Say why, for the audit log.",
    });
  }
  return administer(pool, async (client) => {
    await client.query(`SELECT pg_advisory_xact_lock_shared(${POLICY_LOCK})`);
    await requireCurrentSchema(client);
    const table = await qualifiedName(client, request.table);
    await client.query("SET LOCAL ROLE ibac_admin");
    return work(client, table, await storedPolicy(client));
  }).catch((error: unknown) => {
    throw explained(error, request.table, request.path);
  });
}

/** Two loads of one table take turns, also when neither finds it there yet. */
export async function takeTurn(client: ClientBase, table: string): Promise<void> {
  await client.query(`SELECT pg_advisory_xact_lock(${LOAD_LOCK})`, [table]);
}

/** Makes or widens the table, writes the rows and leaves it protected. */
export async function storeRows(
  client: ClientBase,
  table: string,
  file: LabelledFile,
  { key, downgrade, syntax, beforeMerge }: Storing,
): Promise<Stored> {
  await takeTurn(client, table);
  const kept = await syntaxOf(client, table);
  if (kept.syntax !== null && kept.syntax !== (syntax ?? "native")) throw otherSyntax(kept);
  const stored = await registerTags(client, file.tags);
  await client.query("SET LOCAL ROLE NONE");
  const target = await prepareTarget(client, table, file, key ?? []);
  const direct = key === undefined || (target.created && beforeMerge === undefined);
  if (!direct) await ensureKey(client, target, key);
  if (target.created) await client.query("SELECT ibac_private.grant_access($1, 'ibac_maintenance')", [table]);

  await client.query("SET LOCAL ROLE ibac_maintenance; SET LOCAL ibac.loading = on");
  let review = NO_RELABELS;
  let updated = 0;
  if (direct) await insertRows(client, { ...target, staged: false }, file, stored);
  else {
    await stageRows(client, target, key, file, stored);
    // Readers go on. A write between the review and the merge would be overwritten unreviewed.
    await client.query(`LOCK TABLE ${table} IN EXCLUSIVE MODE`);
    await beforeMerge?.(STAGE);
    review = await reviewRelabels(client, target, key, file, downgrade);
    updated = await mergeRows(client, target, key);
  }

  await client.query("SET LOCAL ROLE NONE");
  if (direct && key !== undefined && !(await addKeyToRows(client, target, key))) {
    // Only the stage knows the lines, and it refuses the same keys.
    await asRole(client, "ibac_maintenance", () => stageRows(client, target, key, file, stored));
    throw changed(file.path);
  }
  if (target.created) await protect(client, target, syntax);
  await client.query(`ANALYZE ${table}`);

  const { relabels, relabelled, opened } = review;
  const counts = { rows: file.rows, inserted: file.rows - updated, updated, relabelled };
  const appended =
    target.created || key ? [] : ["the rows were added to those already there; --key would update them"];
  return {
    ...counts,
    tags: new Set(stored.values()).size,
    notes: [...file.notes, ...target.notes, ...review.notes, ...appended],
    details: { table, created: target.created, ...counts, opened, relabels, reason: downgrade },
  };
}

export function keyColumns(file: LabelledFile, key: string | undefined): Column[] | undefined {
  if (file.markingColumn?.name === TAG_COLUMN) {
    throw new IbacError("reserved-column", `the tag goes in ${TAG_COLUMN}, so the markings cannot`, {
      place: file.path,
      hint: "Rename that column in the file.",
    });
  }
  if (key === undefined) return undefined;
  const whole = file.columns.some((column) => column.name === columnName(key));
  return [
    ...new Set((whole ? [key] : key.split(",")).map((name) => requireColumn(file.columns, name, file.path))),
  ];
}

async function protect(
  client: ClientBase,
  { table, markingColumn }: Target,
  syntax: Syntax | undefined,
): Promise<void> {
  await client.query(`CREATE INDEX ON ${table} (${TAG_COLUMN})`);
  const settings = [table, markingColumn, markingColumn && syntax];
  await client.query("SELECT ibac_private.protect($1, $2, $3)", settings);
}
