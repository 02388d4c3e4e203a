// The policy, worked out so far that SQL has only sets of primes to compare.
import { createHash } from "node:crypto";
import { attempt, IbacError } from "../../errors.ts";
import { type Tag, tagOf } from "../../lattice/tag.ts";
import { fold } from "../../markings/vocabulary.ts";
import type { Label } from "../../policy/labels.ts";
import type { CompiledPolicy } from "../../policy/policy.ts";
import type { PolicySubject } from "../../policy/subject.ts";
import type { Store } from "./connection.ts";

/** For each login or name, the columns after `id` and `digest`. */
type Rows = ReadonlyMap<string, readonly unknown[]>;

export function sha256(text: string): string {
  return createHash("sha256").update(text).digest("hex");
}

/** The `sec_tag`: the product, or as on PostgreSQL a negative digest where that does not fit. */
export function storedTag(tag: Tag): bigint {
  if (tag.clauses.length === 0 && tag.product < 2n ** 63n) return tag.product;
  return BigInt.asUintN(63, BigInt(`0x${sha256(String(tag)).slice(0, 16)}`)) - 2n ** 63n;
}

export function clausesOf(tag: Tag, { labels }: CompiledPolicy): string {
  const plain = labels.in(tag.product).map((label) => [label]);
  return JSON.stringify([...plain, ...tag.clauses.map((clause) => labels.in(clause))].map(primes));
}

export function loginRows(
  policy: CompiledPolicy,
  subjects: ReadonlyMap<string, PolicySubject>,
  administrator: string,
): Rows {
  const { labels } = policy;
  const givers = giversOf(labels.all);
  const rows = new Map<string, unknown[]>([[administrator, [null, null, null, null, null, null, true]]]);
  for (const [login, subject] of subjects) {
    const { clearance, readsFrom, writesUpTo, lowerFloors } = subject.standing;
    const held = labels.in(clearance);
    const trusted = labels.integrity.slice(readsFrom);
    const writes = subject.canWrite(subject.ownTag);
    const floors = (writes ? [clearance, ...lowerFloors] : []).map((floor) =>
      labels.highest(floor).map((label) => primes(givers.get(label) ?? [])),
    );
    rows.set(login, [
      String(subject),
      // readable: a tag's clauses must each meet these.
      JSON.stringify(primes([...held, ...trusted])),
      // trusted: the tag must also name one of these, since one with no integrity counts as least trusted.
      readsFrom > 0 ? JSON.stringify(primes(trusted)) : null,
      // writable: as readable, with the integrity chain the other way up.
      JSON.stringify(primes([...held, ...labels.integrity.slice(0, writesUpTo + 1)])),
      // floors: for each label of each floor, the labels that give it.
      JSON.stringify(floors),
      writes ? policy.marking(subject.ownTag) : null,
      false,
    ]);
  }
  return rows;
}

/** Every name, and each subject's own marking, which may need more of the syntax than SQL reads; then `foreignSpellings`. */
export function nameRows(
  policy: CompiledPolicy,
  subjects: Iterable<PolicySubject>,
  foreign: ReadonlyMap<string, Tag>,
): Rows {
  const names = new Set(policy.names.names());
  const own = [...subjects].flatMap(({ ownTag }) => (ownTag.product > 1n ? policy.marking(ownTag) : []));
  const rows = new Map<string, unknown[]>();
  for (const text of new Set([...names, ...own])) {
    const ignored = names.has(text) && policy.names.lookup(text)?.length === 0;
    const formula = ignored ? [] : attempt(() => policy.names.read(text));
    const named = formula instanceof IbacError ? [] : policy.labels.withPrimes(formula.flat());
    const only = (kind: string): bigint | null => named.find((label) => label.kind === kind)?.prime ?? null;
    rows.set(text, [
      formula instanceof IbacError ? null : clausesOf(tagOf(formula), policy),
      only("level"),
      only("integrity"),
      // loose: a name that holds a separator, so that SQL does not take another spelling of it for a list.
      names.has(text) && /[,|()]/.test(text) ? fold(text).replaceAll("-", "") : null,
    ]);
  }
  for (const [key, tag] of foreign) rows.set(key, [clausesOf(tag, policy), null, null, null]);
  return rows;
}

/** Touches only the rows that differ, so that it waits only for the transactions that use those. */
export async function replaceRows(store: Store, table: "logins" | "names", rows: Rows): Promise<void> {
  const wanted = Array.from(rows, ([key, row]) => ({
    id: sha256(key),
    digest: sha256(`${key}\0${row.join("\0")}`),
    row,
  }));
  const stored = await store.query<{ id: string; digest: string }>(`SELECT id, digest FROM ${table}`);
  const [had, kept] = [
    new Set(stored.map(({ digest }) => digest)),
    new Set(wanted.map(({ digest }) => digest)),
  ];
  for (const { id } of stored.filter(({ digest }) => !kept.has(digest))) {
    await store.query(`DELETE FROM ${table} WHERE id = ?`, [id]);
  }
  await store.insert(
    `INSERT INTO ${table}`,
    wanted.filter(({ digest }) => !had.has(digest)).map(({ id, digest, row }) => [id, digest, ...row]),
  );
}

function giversOf(labels: readonly Label[]): Map<Label, Label[]> {
  const givers = new Map<Label, Label[]>(labels.map((label) => [label, []]));
  for (const giver of labels) {
    const reached = new Set([giver]);
    for (const label of reached) {
      givers.get(label)?.push(giver);
      for (const lower of label.below) reached.add(lower);
    }
  }
  return givers;
}

function primes(labels: readonly Label[]): number[] {
  return labels.map((label) => Number(label.prime));
}
