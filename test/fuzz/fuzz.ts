import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { IbacError } from "../../src/errors.ts";
import { scratch } from "../support/scratch.ts";

/** For a long run: the CPU seconds to give each parser. It also tries long repeats, and fails on a slow input. */
const SECONDS = Number(process.env.IBAC_FUZZ_SECONDS ?? 0);
const SEED = Number(process.env.IBAC_FUZZ_SEED ?? 1);
const SLOW_MS = 1500;

const PIECES = [
  ..."\"'`\\/,;:.|&*!?#%@=<>()[]{}-+_~ \t\r\n\0\x1b\x7f\x85\xa0\u2028\u202e\ufeff\ud800é“😀",
  ...[
    "\r\n",
    "0",
    "1",
    "-1",
    "007",
    "1e999",
    "4294967296",
    "9".repeat(30),
    "null",
    "true",
    "NaN",
    "__proto__",
  ],
  ...[
    "constructor",
    "\\u0000",
    "\\ud800",
    "&#0;",
    "&amp;",
    "<!--",
    "<![CDATA[",
    "/*",
    "--",
    "---\n",
    "&a ",
    "*a ",
    "? ",
    "!!",
  ],
];
const VALUES = [
  null,
  true,
  0,
  -1,
  1.5,
  2,
  1e300,
  "",
  "x",
  "\0",
  "\ud800",
  "1:1",
  [],
  [[]],
  [null],
  ["x"],
  [0],
  {},
  { toString: 0 },
];

/** Gives a function that gives a whole number below its argument. */
function randomFrom(seed) {
  let state = Math.imul(seed, 0x9e3779b1) || 1;
  return (below) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) % below;
  };
}

export const pick = (random, items) => items[random(items.length)];

/** One to three edits, most of them to a whole word or sign. */
export function mutateText(text, random) {
  const parts = text.match(/\w+|./gs) ?? [];
  for (let edits = 1 + random(3); edits > 0; edits--) {
    const at = random(parts.length + 1);
    const run = (from) =>
      parts
        .slice(from, from + 1 + random(6))
        .join("")
        .slice(0, 40);
    const times = SECONDS > 0 && random(40) === 0 ? 30_000 : 2 + random(40);
    pick(random, [
      () => parts.splice(at, 1 + random(4)),
      () => parts.splice(at, random(2), pick(random, PIECES)),
      () => parts.splice(at, random(2), pick(random, PIECES)),
      () => parts.splice(at, random(2), run(random(parts.length + 1))),
      () => parts.splice(at, 1, parts[at]?.slice(0, random(8)) ?? ""),
      () => parts.splice(at, 0, (random(2) ? run(at) : pick(random, PIECES)).repeat(times)),
      () => parts.splice(random(4) ? parts.length : at),
    ])();
  }
  return parts.join("");
}

export function mutateBytes(bytes, random) {
  const copy = Buffer.from(bytes);
  for (let edits = 1 + random(3); edits > 0; edits--) {
    const at = random(copy.length);
    copy.fill(
      pick(random, [0, 1, 0x7f, 0x80, 0xff, random(256)]),
      at,
      Math.min(at + pick(random, [1, 1, 4]), copy.length),
    );
  }
  return random(10) === 0 ? copy.subarray(0, random(copy.length)) : copy;
}

/** Changes one value, at any depth, so that the result is still JSON. */
export function mutateJson(value, random) {
  const keys = typeof value === "object" && value !== null ? Object.keys(value) : [];
  if (keys.length === 0 || random(8) === 0) {
    return typeof value === "string" && random(2)
      ? mutateText(value, random)
      : pick(random, [undefined, ...VALUES]);
  }
  const key = pick(random, keys);
  return Object.assign(Array.isArray(value) ? [...value] : { ...value }, {
    [key]: mutateJson(value[key], random),
  });
}

function mutate(sample, random) {
  if (typeof sample === "string") return mutateText(sample, random);
  return sample instanceof Uint8Array ? mutateBytes(sample, random) : mutateJson(sample, random);
}

const cpuMs = () => (process.cpuUsage().user + process.cpuUsage().system) / 1000;

/**
 * `parse` must take each sample. Given one that is changed, it must return, or throw an IbacError.
 * It may also assert what must hold of the result.
 */
export function fuzz(name, samples, parse, { runs = 100, change = mutate } = {}) {
  test(`${name}: any input gives a result or a typed error`, {
    timeout: 120_000 + SECONDS * 20_000,
  }, async () => {
    const good = typeof samples === "function" ? await samples() : samples;
    for (const sample of good) await parse(sample);
    const random = randomFrom(SEED);
    const faults = new Map();
    const end = cpuMs() + SECONDS * 1000;
    let run = 0;
    for (; SECONDS > 0 ? cpuMs() < end : run < runs; run++) {
      const input = change(pick(random, good), random);
      const blame = (fault) => {
        const shown = String(JSON.stringify(Buffer.isBuffer(input) ? input.toString("latin1") : input));
        if (!faults.has(fault)) faults.set(fault, shown.replace(/(.{1,80}?)\1{50,}/gs, "$1…").slice(0, 1500));
      };
      const start = cpuMs();
      try {
        await parse(input);
      } catch (error) {
        if (!(error instanceof IbacError)) blame(String(error.stack).split("\n", 3).join("").slice(0, 400));
      }
      if (SECONDS > 0 && cpuMs() - start > SLOW_MS) blame(`${Math.round(cpuMs() - start)} ms`);
    }
    if (SECONDS > 0) console.log(`${name}: ${run} inputs`);
    expect([...faults].slice(0, 5)).toEqual([]);
  });
}

const folder = scratch();

/** A private file with this content, in place of the last of its name. */
export function saved(name, content) {
  writeFileSync(join(folder, name), content ?? "", { mode: 0o600 });
  return join(folder, name);
}
