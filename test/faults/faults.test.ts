// IBAC_TEST_FAULTS=N gives every job N faults of each kind on both stores. IBAC_TEST_SEED chooses other points.
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import fc from "fast-check";
import { beforeAll, describe, expect, test } from "vitest";
import { ibac, ibacJson } from "../support/cli.ts";
import { embeddingServer } from "../support/embedding-server.ts";
import { ownServer } from "../support/own-server.ts";
import { scratch } from "../support/scratch.ts";
import { newDatabase } from "../support/stores.ts";
import { FILES, JOBS } from "./jobs.ts";
import { copyOf, embeddedSite, serverSite } from "./sites.ts";
import { smallDisk } from "./small-disk.ts";
import { anyOf, draw, runUntil, workOf } from "./steps.ts";

const ROUNDS = Number(process.env.IBAC_TEST_FAULTS ?? 1);
const SEED = Number(process.env.IBAC_TEST_SEED ?? 1);
const TIMEOUT = 120_000 * (ROUNDS + 2);
const ALL = Object.keys(JOBS);

/** A round on the embedded store starts PGlite four times, so a quick run keeps to a few. */
const QUICK = {
  server: { killed: ALL, full: ["load of a new table"] },
  embedded: { killed: ["the first apply", "load of a new table"], full: ["load of a new table"] },
};

/** Leaves little of the log's current file, so that the job must make the next. */
const USE_UP_LOG = `SELECT pg_logical_emit_message(true, '', repeat('x',
  greatest((2 ^ 24 - (pg_current_wal_insert_lsn() - '0/0') % (2 ^ 24)::int) * 0.997 - 8192, 0)::int))`;

const disk = smallDisk();
let embedder: unknown;
beforeAll(async () => {
  embedder = await embeddingServer();
});

async function stateOf(site) {
  const at = (name) => join(site.folder, name);
  const read = (name) => existsSync(at(name)) && readFileSync(at(name), "utf8");
  return {
    stored: ["0 functions"],
    texts: [],
    seen: {},
    loads: 0,
    ...(await site.look()),
    files: [".", ".ibac"].flatMap((name) => (existsSync(at(name)) ? readdirSync(at(name)) : [])),
    lock: read("ibac.lock"),
    ignored: read(".ibac/.gitignore"),
  };
}

/** Gives how far the job had got. */
function expectSound(left, { job, before, after }, where) {
  const outcome = [before, after].findIndex(({ stored }) => isDeepStrictEqual(stored, left.stored));
  if (!job.stepwise && outcome === -1) expect(left.stored, where).toEqual(before.stored);
  // The manual says to look in the log before running a load again.
  expect(left.loads, where).toBe((outcome === 1 ? after : before).loads);
  expect([before.lock, after.lock], where).toContain(left.lock);
  const lost = before.texts.filter((text) => after.texts.includes(text) && !left.texts.includes(text));
  expect(lost, where).toEqual([]);
  for (const [reader, seen] of Object.entries(left.seen)) {
    const allowed = new Set([...(before.seen[reader] ?? []), ...after.seen[reader]]);
    expect(
      seen.filter((line) => !allowed.has(line)),
      `${reader}, ${where}`,
    ).toEqual([]);
  }
  return ["between", "before", "after"][outcome + 1];
}

describe.each(["server", "embedded"])("%s", (way) => {
  const rehearsals = {};
  const rehearsal = (name) => (rehearsals[name] ??= rehearse(JOBS[name]));
  const jobsFor = (fault) => (process.env.IBAC_TEST_FAULTS ? ALL : QUICK[way][fault]);

  async function firstSite() {
    const under = disk?.path ?? scratch();
    const folder = copyOf(scratch(FILES), under);
    if (way === "embedded") return embeddedSite(folder);
    return serverSite(folder, await ownServer({ under: disk?.path, settings: ["wal_recycle=off"] }));
  }

  /** Does a job without a fault, on a copy of the site that it starts from. */
  async function rehearse(job) {
    const earlier = job.from && (await rehearsal(job.from));
    const start = await (earlier?.end.copy() ?? firstSite());
    for (const [name, text] of Object.entries(job.files ?? {})) writeFileSync(join(start.folder, name), text);
    if (job.sql) await start.sql(job.sql);
    const before = earlier && !job.sql ? earlier.after : await stateOf(start);
    const [end, args] = [await start.copy(), job.args(embedder.url)];
    const used = disk?.used();
    const { steps } = await runUntil(end, args);
    const growth = disk?.used() - used;
    const after = await stateOf(end);
    if (job.from) {
      // Otherwise "no more than that" would say nothing.
      expect(after.seen.low.length).toBeGreaterThan(0);
      expect(after.seen.low.length).toBeLessThan(after.seen.mid.length);
      expect(after.seen.nobody).toEqual([]);
    }
    return { job, args, start, end, steps, growth, before, after };
  }

  /** `fault` runs the job on a fresh copy of its site, and says what happened. */
  async function inRounds(name, fault) {
    const rehearsed = await rehearsal(name);
    const tally = {};
    for (let round = 0; round < ROUNDS; round++) {
      const site = await rehearsed.start.copy();
      const outcome = await fault(site, rehearsed, round, SEED * 1e6 + ALL.indexOf(name) * 1e4 + round * 2);
      tally[outcome] = (tally[outcome] ?? 0) + 1;
      await runUntil(site, rehearsed.args);
      const finished = { ...rehearsed.after, loads: expect.any(Number) };
      expect(await stateOf(site), `round ${round}, ${outcome}`).toEqual(finished);
      await site.remove();
    }
    if (process.env.IBAC_TEST_FAULTS) console.log(way, name, JSON.stringify(tally));
  }

  async function kill(site, rehearsed, round, seed) {
    const { job, args, steps, after } = rehearsed;
    const inWork = round % 3 === 0;
    const trip = anyOf(inWork ? workOf(steps, job) : steps, seed);
    const where = `round ${round}, at ${JSON.stringify(trip)}`;
    const { killed } = await runUntil(site, args, trip);
    const left = await stateOf(site);
    if (inWork) expect([left.stored, left.lock], where).not.toEqual([after.stored, after.lock]);
    const outcome = expectSound(left, rehearsed, where);
    // This one may land in the recovery, and the next run does not wait for the server to notice it.
    const twice = round % 2 === 1 && (await runUntil(site, args, anyOf(steps, seed + 1))).killed;
    // The number of PGlite's last writes varies a little from run to run.
    return `${killed ? trip.kind : "missed"} ${outcome}${twice ? " twice" : ""}`;
  }

  async function fill(site, rehearsed, round, seed) {
    const inLog = round % 2 === 1 && rehearsed.job.from !== undefined;
    if (inLog) await site.root(USE_UP_LOG);
    // A job that crossed into a new file of the log needed it only that once.
    const need = rehearsed.job.from ? rehearsed.growth % 2 ** 24 : rehearsed.growth;
    const room = inLog ? 2 ** 22 : draw(fc.nat(Math.max(0, need >> (round === 0 ? 13 : 12))), seed) * 4096;
    const where = `round ${round}, with ${room} bytes`;
    disk.leave(room);
    const { code, stderr } = await site.run(rehearsed.args).finally(disk.makeRoom);
    // A server that cannot write its log stops, and its other processes do not learn why.
    const stops = inLog && way === "server";
    if (stops) await site.restart("SIGQUIT", () => undefined);
    if (round === 0 || code !== 0) {
      expect(stderr, where).toMatch(
        stops ? /error\[(disk-full|connection-lost|cannot-connect)\]/ : /error\[disk-full\]/,
      );
      expect(code).toBe(3);
    }
    const left = await stateOf(site);
    if (code === 0) expect(left, where).toEqual(rehearsed.after);
    return `${inLog ? "log" : "data"} exit ${code} ${expectSound(left, rehearsed, where)}`;
  }

  describe("leaves whole data, shows no more, and is finished by running it again", () => {
    test.each(jobsFor("killed"))("%s, killed", (name) => inRounds(name, kill), TIMEOUT);
    test.skipIf(!disk).each(jobsFor("full"))("%s, on a full disk", (name) => inRounds(name, fill), TIMEOUT);
  });
});

test.skipIf(!disk)("with no room for the lock file, the store keeps its policy too", async () => {
  const folder = copyOf(scratch(FILES), disk.path);
  const apply = ["apply", "--db", (await newDatabase()).admin];
  const contents = () => [readdirSync(folder), readFileSync(join(folder, "ibac.lock"), "utf8")];
  await ibacJson(folder, ...apply);
  const before = contents();
  writeFileSync(join(folder, "ibac.yaml"), JOBS["apply of a change"].files["ibac.yaml"]);
  // The mutex takes the first page.
  for (const [room, place] of [
    [0, "."],
    [4096, "ibac.lock"],
  ]) {
    disk.leave(room);
    expect(await ibac(folder, ...apply).finally(disk.makeRoom)).toMatchObject({
      code: 3,
      stderr: expect.stringContaining(`error[disk-full]: the disk is full\n  ${place}\n`),
    });
    expect(contents()).toEqual(before);
  }
  expect(await ibacJson(folder, ...apply)).toMatchObject({ changed: true });
});
