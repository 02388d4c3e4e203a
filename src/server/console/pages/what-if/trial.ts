// What a draft of the policy would change. It works on copies in memory, and writes nothing.
import { type Change, diffPolicies, diffSentences, type PolicyDiff } from "../../../../policy/diff/diff.ts";
import { lostTags } from "../../../../policy/lost-tags.ts";
import { CompiledPolicy } from "../../../../policy/policy.ts";
import { rowsIn } from "../../../../report/holdings.ts";
import type { Overview } from "../../../../report/overview.ts";

export interface Sentence {
  readonly effect: Change["effect"];
  readonly text: string;
}

export interface Trial {
  readonly gains: boolean;
  /** Users of whom the same is said share a sentence. */
  readonly summary: readonly Sentence[];
  /** Every subject by name, for when the summary leaves names out. */
  readonly each: readonly Sentence[];
  /** How many users gain, and how many lose. */
  readonly users: Readonly<Record<"gain" | "loss", number>>;
  /** The rows that carry a label which the draft removes. Undefined if the store was not counted. */
  readonly stranded: number | undefined;
}

/** The name of the draft in an error's place. */
export const DRAFT = "draft";

/** Throws if the text is not a policy. */
export function tryDraft(text: string, { people, holdings }: Overview): Trial {
  const before = people.policy;
  const after = new CompiledPolicy(text, before.lock, DRAFT);
  const counts = holdings?.stocks.map(({ tag, rows }) => ({ table: "", tag, rows }));
  const diff = diffPolicies(before, after, counts && { lock: before.lock, counts });
  const lost = lostTags(counts?.map(({ tag }) => String(tag)) ?? [], before, after);
  const bySubject = new Map<string, Change[]>();
  for (const change of diff.changes) {
    if (change.user === null) continue;
    const name = JSON.stringify([change.user, change.via]);
    bySubject.set(name, [...(bySubject.get(name) ?? []), change]);
  }
  const usersWho = (wanted: Change["effect"]): number =>
    new Set(diff.changes.flatMap(({ effect, user }) => (effect === wanted ? (user ?? []) : []))).size;
  return {
    gains: diff.gains,
    summary: sentences(diff, diff.changes),
    each: [...bySubject.values()].flatMap((changes) => sentences(diff, changes)),
    users: { gain: usersWho("gain"), loss: usersWho("loss") },
    stranded: holdings && rowsIn(holdings.stocks.filter(({ tag }) => lost.has(String(tag)))),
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
