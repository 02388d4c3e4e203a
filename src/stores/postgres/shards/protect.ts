import pg, { type ClientBase } from "pg";
import { IbacError } from "../../../errors.ts";
import { logAct } from "../audit/record.ts";
import { qualifiedName } from "../load/target.ts";
import { LiveTable } from "../protect/locks.ts";
import { type ProtectRequest, protectTable } from "../protect/protect.ts";
import { describeTable } from "../protect/table.ts";
import { type UnprotectRequest, unprotectTable } from "../protect/unprotect.ts";
import { requireCurrentSchema } from "../schema.ts";
import { syntaxFor } from "../table-syntax.ts";
import { administer } from "../transaction.ts";
import { askShard, type Cluster, identify, type Member, on, shardNotNamed } from "./cluster.ts";
import { faultOf, type Shard, shardsOf } from "./findings.ts";
import { addGate, createServerGates, removeGate } from "./gate.ts";
import { markLinked, refuseLabelledColumns, requireGateable } from "./obstacles.ts";

/** What protecting goes on to mend. */
const MENDED = ["shard-without-gate", "shard-unprotected-table"];

export interface ShardedTable {
  /** Qualified and quoted. */
  readonly table: string;
  readonly shards: number;
  readonly notes: readonly string[];
}

interface Part {
  readonly member: Member;
  /** The login that the coordinator reaches it by. */
  readonly login: string;
  readonly tables: readonly string[];
}

/** Protects each shard's tables, and then gates the coordinator's. In between, a query through it is an error. */
export async function protectShards(cluster: Cluster, request: ProtectRequest): Promise<ShardedTable> {
  const { table, parts } = await survey(cluster, request.table, requireFit);
  await onCoordinator(cluster, (client) => requireGateable(client, table));
  // A new partition reads its markings as the others do.
  let { syntax } = request;
  for (const { member, tables } of parts) {
    await on(member, (pool) =>
      administer(pool, async (client) => {
        await refuseLabelledColumns(client, tables);
        for (const each of tables) syntax = syntaxFor(await describeTable(client, each), syntax);
      }),
    );
  }
  const notes: string[] = [];
  for (const { member, login, tables } of parts) {
    await on(member, async (pool) => {
      // First, so that the link never takes a newly protected table for an empty one.
      await administer(pool, (client) =>
        client.query(`GRANT SELECT ON ibac.shard_gate TO ${pg.escapeIdentifier(login)}`),
      );
      for (const each of tables) {
        const done = await protectTable(pool, { ...request, syntax, table: each });
        await new LiveTable(pool, done.table, request.waitSeconds).altering((client) =>
          markLinked(client, done.table),
        );
        notes.push(...done.notes.map((note) => `${member.name}: ${note}`));
      }
    });
  }
  await alterParent(cluster, table, request, async (client) => {
    await createServerGates(client, table);
    await addGate(client, table);
    for (const shard of await shardsOf(client, table)) await requireFit(client, table, shard, []);
    await logAct(client, "protect", { table, shards: parts.length });
  });
  return { table, shards: parts.length, notes };
}

/** The gate goes last, and refuses from the moment that the first shard is open. */
export async function unprotectShards(cluster: Cluster, request: UnprotectRequest): Promise<ShardedTable> {
  const { table, parts } = await survey(cluster, request.table, async () => undefined);
  const gated = await onCoordinator(cluster, (client) =>
    client.query("SELECT FROM ibac_private.sharded_tables WHERE relation = $1::regclass", [table]),
  );
  let found = gated.rowCount !== 0;
  const kept: boolean[] = [];
  for (const { member, tables } of parts) {
    for (const each of tables) {
      await on(member, async (pool) => {
        // An interrupted run, of this or of `protect`, leaves some shards with labels and some without.
        const { isProtected, adopted, tagType } = await administer(pool, (client) =>
          describeTable(client, each),
        );
        if (!isProtected && !adopted) return void kept.push(tagType !== null);
        found = true;
        kept.push((await unprotectTable(pool, { ...request, table: each, shard: true })).keptLabels);
      });
    }
  }
  if (!found)
    throw new IbacError("unprotected-table", `${table} has no labels`, { hint: "Name a protected table." });
  if (gated.rowCount !== 0) {
    await alterParent(cluster, table, request, (client) => removeGate(client, table, kept.every(Boolean)));
  }
  const note =
    "sec_tag is the only record of the rows' labels, so it stays, and `ibac shards protect` can take it up again";
  return { table, shards: parts.length, notes: kept.some(Boolean) ? [note] : [] };
}

/** Finds which of the named databases holds each partition, and changes nothing. */
async function survey(
  cluster: Cluster,
  name: string,
  check: (client: ClientBase, table: string, shard: Shard) => Promise<void>,
): Promise<{ table: string; parts: Part[] }> {
  const named = await identify(cluster);
  return onCoordinator(cluster, async (client) => {
    await requireCurrentSchema(client);
    const table = await partitionedTable(client, name);
    await client.query("SAVEPOINT survey");
    await createServerGates(client, table);
    const parts: Part[] = [];
    for (const shard of await shardsOf(client, table)) {
      await check(client, table, shard);
      if (shard.server === null || shard.gate === null) continue;
      const status = await askShard(client, shard.gate);
      if (status instanceof Error) throw status;
      const member = named.get(status.instance);
      if (member === undefined) throw shardNotNamed(shard.server);
      parts.push({ member, login: status.login, tables: shard.tables });
    }
    await client.query("ROLLBACK TO survey");
    return { table, parts };
  });
}

function onCoordinator<T>({ coordinator }: Cluster, work: (client: ClientBase) => Promise<T>): Promise<T> {
  return on(coordinator, (pool) => administer(pool, work));
}

function alterParent(
  { coordinator }: Cluster,
  table: string,
  { waitSeconds }: Pick<ProtectRequest, "waitSeconds">,
  work: (client: ClientBase) => Promise<void>,
): Promise<void> {
  return on(coordinator, (pool) => new LiveTable(pool, table, waitSeconds).altering(work));
}

async function partitionedTable(client: ClientBase, name: string): Promise<string> {
  const table = await qualifiedName(client, name);
  const { rowCount } = await client.query(
    `SELECT FROM pg_partition_tree(to_regclass($1)) JOIN pg_foreign_table ON ftrelid = relid
     WHERE pg_partition_root(relid) = to_regclass($1)`,
    [table],
  );
  if (rowCount !== 0) return table;
  throw new IbacError("not-sharded", `${table} is not a partitioned table with foreign partitions`, {
    hint: "Name the topmost table. For one whose rows are all here, use `ibac protect`.",
  });
}

async function requireFit(client: ClientBase, table: string, shard: Shard, excused = MENDED): Promise<void> {
  const fault = await faultOf(client, table, shard);
  if (fault === undefined || excused.includes(fault.code)) return;
  const kind = fault.code === "shard-unreachable" ? "system" : "input";
  throw new IbacError(fault.code, fault.message, { kind, hint: fault.hint, place: table });
}
