import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { openEmbedded } from "../../../../src/stores/postgres/embedded/folder.ts";
import { connect } from "../../../../src/stores/postgres/index.ts";
import { ibac, ibacJson, start } from "../../../support/cli.ts";
import { scratch } from "../../../support/scratch.ts";
import { projectWithStore } from "../../../support/stores.ts";
import { DOCS, POLICY } from "../fixture.ts";

const RUNAWAY =
  "WITH RECURSIVE spin AS (SELECT 1 UNION ALL SELECT 1 FROM spin) SELECT 1 FROM spin OFFSET 1e15";
const high = { user: "high" };
const ids = async (tx) => (await tx.query("SELECT id FROM docs ORDER BY id")).rows.map((row) => row.id);

let folder: unknown;
let path: unknown;
beforeAll(async () => {
  folder = projectWithStore({ "ibac.yaml": POLICY, "docs.json": JSON.stringify(DOCS) });
  path = join(folder, ".ibac");
  await ibacJson(folder, "load", "docs.json", "--table", "docs", "--marking-column", "marking");
});

async function withDatabase(options, work) {
  const db = await connect(path, options);
  await work(db).finally(() => db.close());
}

test("a runaway query is stopped; what was committed stays, and the rest is undone", () =>
  withDatabase({ timeoutMs: 2000 }, async (db) => {
    await db.as(high, (tx) => tx.query("INSERT INTO docs (id) VALUES (10)"));
    const stopped = db.as(high, (tx) =>
      tx.query("INSERT INTO docs (id) VALUES (11)").then(() => tx.query(RUNAWAY)),
    );
    await expect(stopped).rejects.toMatchObject({ code: "timeout" });
    expect(await db.as(high, ids)).toEqual([1, 2, 10]);
    await db.as(high, (tx) => tx.query("DELETE FROM docs WHERE id = 10"));
  }));

test("a statement that crashes the database is an error, and the next one works", () =>
  withDatabase({}, async (db) => {
    const deep = db.as(high, (tx) => tx.query(`SELECT 1${"+1".repeat(50_000)}`));
    await expect(deep).rejects.toMatchObject({ code: "embedded-failed" });
    expect(await db.as({ user: "low" }, ids)).toEqual([1]);
  }));

test("a second opener is told who holds the folder", () =>
  withDatabase({}, async () => {
    await expect(openEmbedded(path, { waitMs: 0 })).rejects.toMatchObject({
      code: "busy",
      message: expect.stringContaining(`process ${process.pid}`),
    });
  }));

test("processes that write at once wait their turn, and no row is lost", async () => {
  const insert = (id) => ibac(folder, "query", "--as", "high", `INSERT INTO docs (id) VALUES (${id})`);
  const runs = await Promise.all([20, 21, 22].map(insert));
  expect(runs.map((run) => run.code)).toEqual([0, 0, 0]);
  expect(runs.map((run) => run.stderr).join()).toMatch(
    /waiting for the embedded store, which is held by process \d+/,
  );
  expect(
    await ibacJson(folder, "query", "--as", "high", "DELETE FROM docs WHERE id >= 20 RETURNING id"),
  ).toHaveLength(3);
});

test("Ctrl-C ends a runaway command, and the next one takes the folder", async () => {
  const { child, done } = start(folder, ["query", "--as", "high", "--timeout", "0", RUNAWAY]);
  await expect
    .poll(() => statSync(join(path, "holder"), { throwIfNoEntry: false }), { timeout: 30_000 })
    .toBeDefined();
  await new Promise((resolve) => setTimeout(resolve, 2500));
  child.kill("SIGINT");
  expect((await done).code).toBe(null);
  expect(await ibacJson(folder, "query", "--as", "low", "SELECT id FROM docs")).toEqual([{ id: 1 }]);
});

test("an open store follows the policy file, and serves nobody while that is broken", () =>
  withDatabase({}, async (db) => {
    const file = join(folder, "ibac.yaml");
    expect(await db.as({ user: "strict" }, ids)).toEqual([1, 2]);
    writeFileSync(file, POLICY.replace('strict: "Secret, A"', "strict: Public"));
    expect(await db.as({ user: "strict" }, ids)).toEqual([1]);
    writeFileSync(file, `${POLICY}oops: 1`);
    await expect(db.as(high, ids)).rejects.toMatchObject({ code: "invalid-policy" });
    writeFileSync(file, POLICY);
  }));

test("trying another policy file does not change the one that applications get; apply does", async () => {
  const other = projectWithStore({
    "ibac.yaml": POLICY,
    "staging.yaml": POLICY.replace("low: Public", "low: Secret"),
  });
  const own = "SELECT ibac.marking(3)";
  const asApplication = async () => {
    const db = await connect(join(other, ".ibac"));
    return (await db.as({ user: "low" }, (tx) => tx.query(own)).finally(() => db.close())).rows;
  };
  await ibacJson(other, "apply");
  expect(await ibacJson(other, "query", "--policy", "staging.yaml", "--as", "low", own)).toEqual([
    { marking: "Secret" },
  ]);
  expect(await asApplication()).toEqual([{ marking: null }]);
  await ibacJson(other, "apply", "--policy", "staging.yaml");
  expect(await asApplication()).toEqual([{ marking: "Secret" }]);
});

test("calls at once take turns, and a call inside another is refused instead of hanging", () =>
  withDatabase({}, async (db) => {
    expect(await Promise.all(["high", "low", "high"].map((user) => db.as({ user }, ids)))).toEqual([
      [1, 2],
      [1],
      [1, 2],
    ]);
    await expect(db.as(high, () => db.as(high, ids))).rejects.toMatchObject({ code: "nested-transaction" });
  }));

test.each([
  ["that a killed first start left empty is", [], true],
  ["that holds the user's own files is not", ["notes.txt"], false],
])("a folder %s hidden from git", async (_, names, hidden) => {
  const own = scratch(Object.fromEntries(names.map((name) => [name, ""])));
  await (await openEmbedded(own, { asItIs: true })).close();
  expect(existsSync(join(own, ".gitignore"))).toBe(hidden);
});

test("a folder of a later format is refused unchanged", async () => {
  const later = join(projectWithStore({ "ibac.yaml": POLICY }), ".ibac");
  writeFileSync(join(later, "ibac-store.json"), '{"version":2}');
  await expect(connect(later)).rejects.toMatchObject({ code: "newer-store" });
  expect(readFileSync(join(later, "ibac-store.json"), "utf8")).toBe('{"version":2}');
});

test("format version 1 is PostgreSQL 19, which a newer PGlite could not open", () => {
  expect(readFileSync(join(path, "pgdata", "PG_VERSION"), "utf8").trim()).toBe("19");
});
