// Runs a command with the tripwire, and chooses where to trip it.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import fc from "fast-check";
import { expect } from "vitest";
import { scratch } from "../support/scratch.ts";

const TRIPWIRE = fileURLToPath(new URL("tripwire.cjs", import.meta.url));

/** The command must die at the step `trip` if it gets there, and otherwise succeed. Gives the steps that it took. */
export async function runUntil(site, args, trip = {}) {
  const log = join(scratch(), "steps");
  const { code, stderr } = await site.run(args, {
    NODE_OPTIONS: `--require ${JSON.stringify(TRIPWIRE)}`,
    TRIP: JSON.stringify(trip),
    TRIP_LOG: log,
  });
  const steps = readFileSync(log, "utf8").trim().split("\n").map(JSON.parse);
  const killed = steps.some(({ kind, nth }) => kind === trip.kind && nth === trip.nth);
  expect(code, stderr).toBe(killed ? null : 0);
  return { steps, killed };
}

export const draw = (arbitrary, seed) => fc.sample(arbitrary, { seed, numRuns: 1, unbiased: true })[0];

/** Each kind of step is as likely as another, though PGlite's outnumber the lock file's a hundred times. */
export function anyOf(steps, seed) {
  const kinds = [...new Set(steps.map(({ kind }) => kind))];
  const ofKind = (kind) => fc.constantFrom(...steps.filter((step) => step.kind === kind));
  return draw(fc.constantFrom(...kinds).chain(ofKind), seed);
}

export function workOf(steps, { begins, ends }) {
  const first = steps.findIndex(({ detail }) => begins.test(detail));
  const last = steps.findLastIndex(({ detail }) => ends.test(detail));
  expect(first).toBeGreaterThan(0);
  expect(last).toBeGreaterThan(first);
  return steps.slice(first, last + 1);
}
