// Tables that `ibac protect` has not reached, or not finished with.
import { holders, takeAway } from "../access.ts";
import type { Finding } from "../finding.ts";
import type { Relation } from "../relations.ts";
import type { Survey } from "../survey.ts";
import { command, listed } from "../wording.ts";

/** A shard enforces for itself, and sharded tables have their own checks. */
export function localTables({ relations }: Survey): Relation[] {
  return relations.guarded.filter((table) => !relations.top(table).sharded);
}

function cutOff({ name, isPartition }: Relation, parent: string): string {
  return isPartition
    ? `ALTER TABLE ${parent} DETACH PARTITION ${name};`
    : `ALTER TABLE ${name} NO INHERIT ${parent};`;
}

export function unprotectedRelatives(survey: Survey): Finding[] {
  const { relations, untrusted, administrator } = survey;
  return localTables(survey).flatMap((table): Finding[] => {
    const top = relations.top(table).name;
    const below = {
      code: table.isPartition ? "unprotected-partition" : "unprotected-child",
      object: table.name,
      problem: `It holds rows of ${top}, but a query that names it directly is not bound by the labels.`,
      fix: command("protect", top),
    };
    if (table.kind === "foreign") {
      const fix = [
        ...table.parents.map((parent) => cutOff(table, parent)),
        takeAway(
          `TABLE ${table.name}`,
          table,
          ["SELECT", "INSERT", "UPDATE", "DELETE"],
          untrusted,
          administrator,
        ),
      ];
      const problem = `It holds rows of ${top} on a foreign server, where no labels bind them.`;
      return [{ ...below, problem, fix: fix.join("\n").trim() }];
    }
    const above = table.parents
      .filter((parent) => !relations.isGuarded(parent))
      .map((parent) => ({
        code: "unprotected-parent",
        object: `${parent} of ${table.name}`,
        problem: `${parent} has no labels, so a query of it returns every row of ${table.name}. To keep them together, label it with \`ibac protect\` instead.`,
        fix: cutOff(table, parent),
      }));
    return table.labelled ? above : [below, ...above];
  });
}

const SOURCE_FLAGS = Object.entries({
  column: "--marking-column",
  marking: "--marking",
  sql: "--marking-sql",
  parent: "--parent",
  default: "--default-marking",
  syntax: "--syntax",
});

export async function interruptedTables({ client, relations }: Survey): Promise<Finding[]> {
  const { rows } = await client.query<{ name: string; source: Record<string, string> | null }>(
    "SELECT relation::text AS name, source FROM ibac_private.adopted",
  );
  const begun = rows.filter(({ name }) => relations.isUnlabelled(name));
  return begun
    .filter(({ name }) => !begun.some((other) => relations.named(name)?.parents.includes(other.name)))
    .map(({ name, source }) => ({
      code: "unfinished-protect",
      object: name,
      problem: "`ibac protect` began on it and has not finished, so it is as open as it was.",
      fix: command(
        "protect",
        name,
        ...SOURCE_FLAGS.flatMap(([key, flag]) => (source?.[key] ? [flag, source[key]] : [])),
      ),
    }));
}

/** What CREATE TABLE AS leaves, or a restore without the policies. A table that `protect` began on has its own check. */
export async function unprotectedCopies({ client, relations, untrusted }: Survey): Promise<Finding[]> {
  const { rows } = await client.query<{ name: string }>(
    `SELECT attrelid::regclass::text AS name FROM pg_attribute WHERE attname = 'sec_tag' AND atttypid = 'int8'::regtype
       AND attinhcount = 0 AND attrelid NOT IN (SELECT relation FROM ibac_private.adopted)
       AND (attrelid IN (SELECT inhparent FROM pg_inherits) OR attrelid IN (SELECT oid FROM pg_class WHERE relkind = 'r'))`,
  );
  return rows.flatMap(({ name }) => {
    const table = relations.named(name);
    if (table === undefined || relations.holdsSecrets(name) || !relations.isUnlabelled(name)) return [];
    const readers = holders(table, ["SELECT"], untrusted);
    if (readers.length === 0) return [];
    return {
      code: "unprotected-copy",
      object: name,
      problem: `Its rows have tags, but nothing enforces them, and ${listed(readers)} can read it.`,
      fix: command("protect", name),
    };
  });
}

export async function missingIndexes(survey: Survey): Promise<Finding[]> {
  const { client, relations } = survey;
  const { rows } = await client.query<{ name: string }>(
    `SELECT indrelid::regclass::text AS name
     FROM pg_index JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[0]
     WHERE attname = 'sec_tag' AND indisvalid AND indpred IS NULL`,
  );
  const indexed = new Set(rows.map(({ name }) => name));
  const lacking = localTables(survey).filter(
    ({ name, kind, labelled }) => labelled && kind === "table" && !indexed.has(name),
  );
  return [...new Set(lacking.map((table) => relations.top(table)))].map((top) => ({
    code: "missing-index",
    object: top.name,
    problem: `No index of ${listed(lacking.filter((table) => relations.top(table) === top).map(({ name }) => name))} starts with sec_tag, so a query reads through the hidden rows too.`,
    fix: command("protect", top.name),
  }));
}
