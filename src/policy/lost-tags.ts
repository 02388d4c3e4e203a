import type { Label } from "./labels.ts";
import type { CompiledPolicy } from "./policy.ts";

/** Those that are gone, or that cross to or from integrity and so keep out other people than they did. */
export function lostLabels(before: CompiledPolicy, after: CompiledPolicy): Label[] {
  return before.labels.all.filter(({ prime, kind }) => {
    const [now] = after.labels.withPrimes([prime]);
    return now === undefined || (now.kind === "integrity") !== (kind === "integrity");
  });
}

/** Those that name a lost label. */
export function lostTags(
  tags: readonly string[],
  before: CompiledPolicy,
  after: CompiledPolicy,
): Set<string> {
  const lost = lostLabels(before, after);
  const carries = (part: string): boolean => lost.some(({ prime }) => BigInt(part) % prime === 0n);
  return new Set(tags.filter((tag) => tag.split(":").some(carries)));
}
