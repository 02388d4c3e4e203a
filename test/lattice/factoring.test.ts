import fc from "fast-check";
import { expect, test } from "vitest";
import { factoring } from "../../src/lattice/factoring.ts";

const PRIMES = [999999937n, 2n, 3n, 65537n, 5n, 7n, 999999929n, 11n, 13n, 17n, 104729n, 19n, 23n, 29n, 31n];
const factorsOf = factoring(PRIMES, (prime) => prime);

test("it agrees with the modulo, also on the neighbours of a multiple at the edge of a double", () => {
  const nearMultiple = fc
    .tuple(fc.subarray(PRIMES), fc.integer({ min: 0, max: 70 }), fc.bigInt(-1n, 1n), fc.constantFrom(1n, -1n))
    .map(([some, bits, off, sign]) => {
      const product = some.reduce((a, b) => a * b, 1n);
      return sign * ((2n ** BigInt(bits) / product || 1n) * product + off);
    });
  const edges = PRIMES.flatMap((prime) =>
    [52n, 53n, 54n].flatMap((bits) => [-1n, 0n, 1n].map((off) => [(2n ** bits / prime) * prime + off])),
  );
  const agrees = (integer) => {
    expect(factorsOf(integer)).toEqual(PRIMES.filter((prime) => integer % prime === 0n));
  };
  fc.assert(fc.property(nearMultiple, agrees), { seed: 1, numRuns: 2000, examples: [[0n], ...edges] });
});
