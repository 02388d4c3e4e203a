/** Below this, a quotient that is not whole never rounds to a whole number. */
const EXACT = 2n ** 52n;

/**
 * A function that gives, in their order, the items whose prime divides an integer. Each prime must be below 2^52.
 * Dividing a bigint is slow, so one division serves several primes, and a small integer needs none.
 */
export function factoring<Item>(
  items: readonly Item[],
  primeOf: (item: Item) => bigint,
): (integer: bigint) => Item[] {
  const batches: { product: bigint; members: { item: Item; prime: number }[] }[] = [];
  for (const item of items) {
    const prime = primeOf(item);
    const last = batches.at(-1);
    const batch = last && last.product * prime < EXACT ? last : { product: 1n, members: [] };
    if (batch !== last) batches.push(batch);
    batch.product *= prime;
    batch.members.push({ item, prime: Number(prime) });
  }
  return (integer) => {
    const small = integer < EXACT && integer > -EXACT ? Number(integer) : undefined;
    const found: Item[] = [];
    for (const { product, members } of batches) {
      const rest = small ?? Number(integer % product);
      for (const { item, prime } of members) if (Number.isInteger(rest / prime)) found.push(item);
    }
    return found;
  };
}
