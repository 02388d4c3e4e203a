import { randomUUID } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { acquire } from "../src/mutex.ts";
import { scratch } from "./support/scratch.ts";

const AT_ONCE = { guards: "it", waitMs: 0 };

/** A mutex that this process holds, with its claim rewritten. */
async function held(rewrite) {
  const path = join(scratch(), "holder");
  await acquire(path, AT_ONCE);
  const claim = join(path, readdirSync(path)[0]);
  writeFileSync(claim, rewrite(readFileSync(claim, "utf8")));
  return path;
}

test("a live holder keeps the mutex", async () => {
  await expect(acquire(await held((claim) => claim), AT_ONCE)).rejects.toMatchObject({ code: "busy" });
});

test("a claim that a power cut left blank holds nothing", async () => {
  await expect(acquire(await held(() => ""), AT_ONCE)).resolves.toBeTypeOf("function");
});

test.runIf(process.platform === "linux")(
  "a process that got a dead holder's number holds nothing",
  async () => {
    const path = await held((claim) => JSON.stringify({ ...JSON.parse(claim), pid: process.ppid }));
    await expect(acquire(path, AT_ONCE)).resolves.toBeTypeOf("function");
  },
);

test("a killed process's draft is removed, and nothing else", async () => {
  const folder = scratch({ "holder.notes": "" });
  mkdirSync(join(folder, `holder.${randomUUID()}`));
  await (await acquire(join(folder, "holder"), AT_ONCE))();
  expect(readdirSync(folder)).toEqual(["holder.notes"]);
});

test("many that wait at once get it one at a time", async () => {
  const path = join(scratch(), "holder");
  const turn = async () => {
    const release = await acquire(path, { guards: "it", waitMs: 60_000 });
    const claims = readdirSync(path);
    await new Promise(setImmediate);
    expect([claims.length, readdirSync(path)]).toEqual([1, claims]);
    await release();
  };
  await Promise.all(Array.from({ length: 20 }, turn));
});
