// What a new policy must not do to the rows that are stored.
import { attempt, IbacError, quote } from "../../errors.ts";
import type { CompiledPolicy } from "../../policy/policy.ts";
import { firstLines } from "../../words.ts";
import type { Table } from "./columns.ts";
import type { Store } from "./connection.ts";
import { markingsIn, onRows, readRegistry, tagIn } from "./labelling.ts";
import { storedTag } from "./policy-rows.ts";

/** Runs inside the policy's transaction. Forgets the tags of removed labels, once no row is found to carry one. */
export async function keepRowsTrue(
  store: Store,
  tables: readonly Table[],
  before: CompiledPolicy,
  after: CompiledPolicy,
): Promise<void> {
  if (vocabularyOf(before) === vocabularyOf(after)) return;
  // Every writer holds its login's row, so this waits for them all and keeps new ones out.
  await store.query("SELECT COUNT(*) FROM logins FOR UPDATE");
  // A label that crosses to or from integrity would open its rows.
  const removed = before.labels.all.filter(({ prime, kind }) => {
    const [kept] = after.labels.withPrimes([prime]);
    return kept === undefined || (kept.kind === "integrity") !== (kind === "integrity");
  });
  const registry = await readRegistry(store);
  const lostFrom = (id: string): string[] =>
    removed
      .filter(({ prime }) => registry.get(id)?.primes.includes(Number(prime)))
      .map(({ name }) => quote(name));
  const [carried, stale]: [string[], string[]] = [[], []];
  for (const table of tables.filter(({ labelled }) => labelled)) {
    for (const { text, tag, count } of await markingsIn(store, table, "sec_tag")) {
      const where = `${onRows(text, count)} of ${quote(table.name)}`;
      const says = (policy: CompiledPolicy): boolean =>
        String(attempt(() => storedTag(tagIn(table, text, policy)))) === tag;
      if (lostFrom(tag).length > 0) carried.push(`${lostFrom(tag).join(", ")} in ${where}`);
      else if (says(before) && !says(after)) stale.push(where);
    }
  }
  if (carried.length > 0) {
    throw new IbacError(
      "label-in-use",
      `cannot remove a label that rows still carry, or move it in or out of \`integrity\`\n${firstLines(carried).join("\n")}`,
      {
        hint: "Put the label back (or under `renamed`), and relabel or delete those rows first.",
      },
    );
  }
  if (stale.length > 0) {
    throw new IbacError(
      "marking-in-use",
      `stored markings would no longer say what their tags mean\n${firstLines(stale).join("\n")}`,
      {
        hint: "Keep the alias or ignored word as it was, or first spell those markings out in the base table.",
      },
    );
  }
  for (const id of registry.keys()) {
    if (lostFrom(id).length > 0) await store.query("DELETE FROM tags WHERE id = ?", [BigInt(id)]);
  }
}

function vocabularyOf({ labels, names }: CompiledPolicy): string {
  const meanings = Array.from(names.names(), (each) => [each, names.lookup(each)?.join(";")]);
  return JSON.stringify([meanings, labels.all.map(({ prime, kind }) => `${prime} ${kind}`)]);
}
