// Tags for the rows that are already there.
import { attempt, IbacError, quote } from "../../errors.ts";
import type { Tag } from "../../lattice/tag.ts";
import { unmarked } from "../../markings/syntaxes.ts";
import type { CompiledPolicy } from "../../policy/policy.ts";
import { counted, firstLines } from "../../words.ts";
import type { Table } from "./columns.ts";
import { literal, name, type Store } from "./connection.ts";
import { around, exactly } from "./objects.ts";
import { clausesOf, sha256, storedTag } from "./policy-rows.ts";
import { hasColumn } from "./tables.ts";

interface Used {
  readonly text: string | null;
  readonly tag: string;
  readonly count: number;
}

/** The tag of each marking in a table that is not labelled yet. Reports all that are bad at once. */
export async function readMarkings(
  store: Store,
  table: Table,
  policy: CompiledPolicy,
): Promise<Map<string, Tag>> {
  const tags = new Map<string, Tag>();
  if (table.fixedMarking !== null) tags.set(table.fixedMarking, tagIn(table, table.fixedMarking, policy));
  if (!hasColumn(table.columns, table.markingColumn)) return tags;
  const bad: { line: string; error: IbacError }[] = [];
  for (const { text, count } of await markingsIn(store, table, "0")) {
    if (text === null && table.fixedMarking !== null) continue;
    const tag = attempt(() => tagIn(table, text, policy));
    if (tag instanceof IbacError) bad.push({ line: `${onRows(text, count)}: ${tag.message}`, error: tag });
    else tags.set(text ?? "", tag);
  }
  if (bad[0] === undefined) return tags;
  const lines = firstLines(bad.map(({ line }) => line)).join("\n");
  throw new IbacError(
    bad[0].error.code,
    `the table was not labelled: the policy cannot read these markings\n${lines}`,
    {
      place: `table ${quote(table.name)}, column ${quote(table.markingColumn)}`,
      hint: firstLines([...new Set(bad.flatMap(({ error }) => error.hint ?? []))]).join("\n"),
    },
  );
}

export function tagIn({ syntax }: Table, text: string | null, policy: CompiledPolicy): Tag {
  if (syntax === "accumulo" && text === "") {
    throw new IbacError("empty-marking", "MariaDB cannot serve a row that is open to all", {
      hint: "Give those rows a label that every user holds.",
    });
  }
  const tag = attempt(() => policy.tag(text ?? unmarked(syntax), { syntax }));
  if (!(tag instanceof IbacError)) return tag;
  if (syntax !== "native" || policy.tagIfAny(text ?? "") === undefined) throw tag;
  throw new IbacError(tag.code, tag.message, { hint: "It is in another syntax: name that with --syntax." });
}

/** SQL has no parser for the other syntaxes. It may write each name, and each text that such a table holds now. */
export async function foreignSpellings(
  store: Store,
  tables: readonly Table[],
  policy: CompiledPolicy,
): Promise<Map<string, Tag>> {
  const spellings = new Map<string, Tag>();
  for (const table of tables.filter(({ syntax }) => syntax !== "native")) {
    const used = hasColumn(table.columns, table.markingColumn) ? await markingsIn(store, table, "0") : [];
    const [before, after] = around(table.syntax);
    for (const text of [table.fixedMarking, ...used.map(({ text }) => text), ...policy.names.names()]) {
      const tag = text ? policy.tagIfAny(text, table) : undefined;
      if (tag !== undefined) spellings.set(before + text + after, tag);
    }
  }
  return spellings;
}

/** The triggers must be in place, so that no row slips in between the reading and the writing. */
export async function backfill(store: Store, table: Table, policy: CompiledPolicy): Promise<void> {
  const tags = await readMarkings(store, table, policy);
  await registerTags(store, [...tags.values()], policy);
  await store.query(
    "CREATE OR REPLACE TEMPORARY TABLE spellings (id BINARY(64) PRIMARY KEY, tag BIGINT NOT NULL)",
  );
  await store.insert(
    "INSERT INTO spellings",
    Array.from(tags, ([text, tag]) => [sha256(text), storedTag(tag)]),
  );
  const column = `base.${name(table.markingColumn)}`;
  const marking = table.fixedMarking === null ? column : `IFNULL(${column}, ${literal(table.fixedMarking)})`;
  // Naming a column stops ON UPDATE CURRENT_TIMESTAMP from overwriting it.
  const kept = table.columns
    .filter(({ extra }) => /on update/i.test(extra))
    .map((each) => `, base.${name(each.name)} = base.${name(each.name)}`);
  await store.query(
    `UPDATE ${name(store.database, table.name)} AS base
     STRAIGHT_JOIN spellings ON spellings.id = CAST(SHA2(${exactly(marking)}, 256) AS BINARY)
     SET base.sec_tag = spellings.tag, ${column} = ${marking}${kept.join("")} WHERE base.sec_tag <> spellings.tag`,
  );
  await store.query("UPDATE protected SET labelled = TRUE WHERE name = ?", [table.name]);
}

async function registerTags(store: Store, tags: readonly Tag[], policy: CompiledPolicy): Promise<void> {
  await store.insert(
    "INSERT IGNORE INTO tags",
    tags.map((tag) => [storedTag(tag), String(tag), clausesOf(tag, policy)]),
  );
  const registry = await readRegistry(store);
  const clash = tags.find((tag) => registry.get(String(storedTag(tag)))?.text !== String(tag));
  if (clash === undefined) return;
  throw new IbacError("tag-collision", `another tag has the digest of ${quote(policy.marking(clash))}`, {
    hint: "Add a label to that marking.",
  });
}

export async function readRegistry(store: Store): Promise<Map<string, { text: string; primes: number[] }>> {
  const rows = await store.query<{ id: string; text: string; clauses: string }>(
    "SELECT CAST(id AS CHAR) AS id, text, clauses FROM tags",
  );
  return new Map(
    rows.map(({ id, text, clauses }) => [id, { text, primes: (clauses.match(/\d+/g) ?? []).map(Number) }]),
  );
}

/** By digest, because GROUP BY looks only at the start of long text, and ignores case. */
export function markingsIn(store: Store, table: Table, tag: "sec_tag" | "0"): Promise<Used[]> {
  const text = `CONVERT(base.${name(table.markingColumn)} USING utf8mb4)`;
  return store.query(
    `SELECT MIN(${text}) AS text, CAST(${tag} AS CHAR) AS tag, COUNT(*) AS count
     FROM ${name(store.database, table.name)} AS base GROUP BY SHA2(${text}, 256), CAST(${tag} AS CHAR) ORDER BY 3 DESC`,
  );
}

export function onRows(text: string | null, count: number): string {
  return `${text === null ? "NULL" : quote(text)} on ${counted(count, "row")}`;
}
