// What a draft of the policy would change. It works on copies in memory, and writes nothing.
import type { Tag } from "../../../../lattice/tag.ts";
import { type Change, diffPolicies, diffSentences, type PolicyDiff } from "../../../../policy/diff/diff.ts";
import { lostTags } from "../../../../policy/lost-tags.ts";
import { CompiledPolicy } from "../../../../policy/policy.ts";
import { rowsIn } from "../../../../report/holdings.ts";
import type { Overview } from "../../../../report/overview.ts";

export interface Sentence {
  readonly effect: Change["effect"];
  readonly text: string;
}

type Tally = Readonly<Record<"gain" | "loss", number>>;

export interface Trial {
  readonly gains: boolean;
  readonly losses: boolean;
  /** Users of whom the same is said share a sentence. */
  readonly summary: readonly Sentence[];
  /** Every subject by name, for when the summary leaves names out. */
  readonly each: readonly Sentence[];
  /** How many gain, and how many lose. */
  readonly users: Tally;
  readonly partners: Tally;
  /** What carries a label which the draft removes. */
  readonly stranded: { readonly rows: number; readonly columns: number };
}

/** The name of the draft in an error's place. */
export const DRAFT = "draft";

/** Throws if the text is not a policy. */
export function tryDraft(text: string, { people, holdings }: Overview): Trial {
  const before = people.policy;
  const after = new CompiledPolicy(text, before.lock, DRAFT);
  const counts = holdings?.stocks.map(({ tag, rows }) => ({ table: "", tag, rows }));
  const diff = diffPolicies(before, after, counts && { lock: before.lock, counts });
  const [stocks, columns] = [holdings?.stocks ?? [], holdings?.census.columns ?? []];
  const tags = [...stocks, ...columns].flatMap(({ tag }) => (tag ? String(tag) : []));
  const lost = lostTags(tags, before, after);
  const isLost = ({ tag }: { tag: Tag | undefined }): boolean => lost.has(String(tag));
  const bySubject = new Map<string, Change[]>();
  for (const change of diff.changes) {
    if (change.user === null) continue;
    const name = JSON.stringify([change.user, change.via]);
    bySubject.set(name, [...(bySubject.get(name) ?? []), change]);
  }
  const tally = (nameIn: (change: Change) => string | null): Tally => {
    const who = (wanted: Change["effect"]): number =>
      new Set(diff.changes.flatMap((change) => (change.effect === wanted ? (nameIn(change) ?? []) : [])))
        .size;
    return { gain: who("gain"), loss: who("loss") };
  };
  return {
    gains: diff.gains,
    losses: diff.changes.some(({ effect }) => effect === "loss"),
    summary: sentences(diff, diff.changes),
    each: [...bySubject.values()].flatMap((changes) => sentences(diff, changes)),
    users: tally(({ user }) => user),
    partners: tally(({ kind, name }) => (kind.startsWith("partner") ? name : null)),
    stranded: { rows: rowsIn(stocks.filter(isLost)), columns: columns.filter(isLost).length },
  };
}

function sentences(diff: PolicyDiff, changes: readonly Change[]): Sentence[] {
  return (["gain", "loss", "none"] as const).flatMap((effect) =>
    diffSentences({ ...diff, changes: changes.filter((change) => change.effect === effect) }).map((text) => ({
      effect,
      text,
    })),
  );
}
