import type { Command } from "commander";
import { IbacError } from "../../errors.ts";
import { syncPolicy } from "../../policy/files.ts";
import type { Cluster, Member } from "../../stores/postgres/shards/cluster.ts";
import type { ShardedTable } from "../../stores/postgres/shards/protect.ts";
import type { Store } from "../../stores/postgres/store.ts";
import { counted } from "../../words.ts";
import { addCommand, type Globals, onRun, repeated, waitOption } from "../options.ts";
import { printResult } from "../results.ts";
import { progressLine, tell } from "../terminal.ts";
import { type SourceFlags, sourceOf, withSource } from "./protect.ts";

interface Flags {
  readonly shard: readonly string[];
}

const PLACES =
  "--db postgres://admin@hub/app --shard postgres://admin@one/app --shard postgres://admin@two/app";

export function addShards(program: Command): void {
  const shards = addCommand(
    program,
    "shards",
    "label a table whose partitions are on other servers",
    `shards apply ${PLACES}`,
  );
  const add = (usage: string, description: string, example: string): Command =>
    addCommand(shards, usage, description, `shards ${example} ${PLACES}`).requiredOption(
      "--shard <url>",
      "a shard, as its administrator; repeat it for every shard",
      repeated,
    );

  const apply = add("apply", "install the policy in the coordinator and its shards", "apply").option(
    "--respell-markings",
    "spell out stored markings whose alias has changed or gone",
  );
  onRun<Flags & { readonly respellMarkings?: boolean }>(apply, async (flags) => {
    const { applyToCluster } = await import("../../stores/postgres/shards/apply.ts");
    let changed: string[] = [];
    await withCluster(flags, (cluster) =>
      syncPolicy(flags.policy, {
        accept: async (policy) => {
          changed = await applyToCluster(cluster, policy, { respell: flags.respellMarkings });
        },
      }),
    );
    const all = `The coordinator and ${counted(flags.shard.length, "shard")}`;
    const sentence = `${all} ${changed.length > 0 ? "now" : "already"} have ${flags.policy}.`;
    await printResult(flags.format, { changed, shards: flags.shard.length }, sentence);
  });

  const protect = withSource(
    add(
      "protect <table>",
      "label a table on each shard, and gate it on the coordinator",
      "protect records --marking-column marking",
    ),
  ).addOption(waitOption());
  onRun<Flags & SourceFlags & { readonly wait: number }>(protect, async (flags, table = "") => {
    const { protectShards } = await import("../../stores/postgres/shards/protect.ts");
    const { update: progress, clear } = progressLine();
    const request = { table, ...sourceOf(flags), waitSeconds: flags.wait, progress };
    await report(
      flags,
      "is protected",
      await withCluster(flags, (cluster) => protectShards(cluster, request).finally(clear)),
    );
  });

  const unprotect = add("unprotect <table>", "take the labels off a sharded table", "unprotect records")
    .option("--drop-labels", "drop sec_tag even where it is the only record of the labels")
    .addOption(waitOption());
  onRun<Flags & { readonly dropLabels?: boolean; readonly wait: number }>(
    unprotect,
    async (flags, table = "") => {
      const { unprotectShards } = await import("../../stores/postgres/shards/protect.ts");
      const request = { table, dropLabels: flags.dropLabels, waitSeconds: flags.wait };
      await report(
        flags,
        "is no longer protected",
        await withCluster(flags, (cluster) => unprotectShards(cluster, request)),
      );
    },
  );
}

async function report({ format }: Globals, outcome: string, { notes, ...done }: ShardedTable): Promise<void> {
  for (const note of notes) tell(`note: ${note}`);
  await printResult(format, done, `${done.table} ${outcome}, on ${counted(done.shards, "shard")}.`);
}

async function withCluster<T>(flags: Flags & Globals, work: (cluster: Cluster) => Promise<T>): Promise<T> {
  const { isServerUrl, openStore } = await import("../../stores/postgres/store.ts");
  const stores: Store[] = [];
  const open = async (url: string | undefined, flag: string): Promise<Member> => {
    if (url === undefined || !isServerUrl(url)) {
      throw new IbacError("bad-database", `${flag} is not a postgres:// URL`, {
        hint: "Name the coordinator with --db and each shard with --shard. The embedded store has no shards.",
      });
    }
    const store = await openStore(url);
    stores.push(store);
    return { name: flag, pool: store.pool };
  };
  try {
    const coordinator = await open(flags.db, "--db");
    const shards: Member[] = [];
    // By its place on the command line, since any part of a mistyped URL could be the password.
    for (const [index, url] of flags.shard.entries()) shards.push(await open(url, `--shard ${index + 1}`));
    return await work({ coordinator, shards });
  } finally {
    await Promise.all(stores.map((store) => store.close()));
  }
}
