import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { openWay } from "../../../support/stores.ts";
import { denied, fresh, NO_PRIVILEGE } from "../fixture.ts";

describe.each(["embedded", "server, one login"])("the sandbox: %s", (way) => {
  let store: unknown;
  beforeAll(async () => {
    store = await openWay(way, { keepSchema: true });
  });
  beforeEach(() => fresh(store));

  test.each([
    "RESET ROLE",
    "SET SESSION AUTHORIZATION postgres",
    "EXPLAIN ANALYZE SELECT * FROM docs",
    "/* hidden */ EXPLAIN SELECT * FROM docs",
    "DO $$ BEGIN END $$",
    "COPY docs TO STDOUT",
    "COMMIT",
    "DROP TABLE docs",
    "SELECT 1; RESET ROLE",
    "SELECT 1\0; RESET ROLE",
    "",
  ])("only one query is taken, not %j", async (sql) => {
    await expect(store.as("low", sql)).rejects.toMatchObject({
      code: expect.stringMatching(/not-a-query|42601/),
    });
    expect(await store.ids("low")).toEqual([1]);
  });

  test.each([
    "SELECT set_config('role', 'none', true), query_to_xml('SELECT * FROM docs', true, true, '')",
    "SELECT table_to_xml('docs', true, true, '')",
    "SELECT * FROM ts_stat('SELECT 1')",
    "SELECT * FROM PG_CATALOG.PG_STAT_XACT_USER_TABLES",
    "SELECT \"pg_stat_get_xact_tuples_fetched\"('docs'::regclass)",
    "SELECT ('docs'::regclass::oid).pg_stat_get_xact_tuples_fetched",
    String.raw`SELECT * FROM U&"pg\005fstat_activity"`,
    "SELECT lo_from_bytea(0, 'classified')",
    "SELECT pg_notify('out', body) FROM docs",
    "SELECT pg_read_file('postgresql.conf')",
    "SELECT ibac_runner.run('public', '{}')",
  ])("%s is out of reach", async (sql) => {
    await expect(store.as("low", sql)).rejects.toMatchObject({
      code: expect.stringMatching(/forbidden-function|42501/),
    });
  });

  test("the role cannot change even through a function that the word check does not know", async () => {
    await store.admin.query(
      "CREATE FUNCTION change(text, text) RETURNS text RETURN set_config($1, $2, true)",
    );
    for (const [name, value] of [
      ["role", "none"],
      ["role", null],
      ["role", "ibac_maintenance"],
      ["session_authorization", "postgres"],
    ]) {
      for (const sql of [
        "SELECT change($1, $2)",
        "UPDATE docs SET body = change($1, $2)",
        "SELECT change($1, $2) FROM generate_series(1, 99)",
      ]) {
        await expect(store.as("low", sql, [name, value])).rejects.toMatchObject({
          ...NO_PRIVILEGE,
          message: expect.stringContaining("security-definer"),
        });
      }
    }
  });

  test("a subject's SQL runs as a role with no rights of its own", async () => {
    const { rows } = await store.as(
      "low",
      "SELECT current_user AS name, pg_has_role('ibac_issuer', 'MEMBER') AS issuer",
    );
    expect(rows).toEqual([{ name: "ibac_sandbox", issuer: false }]);
  });

  test("an unlabelled table can be read, but not written, also through a view or a function", async () => {
    await store.admin.query(`
      CREATE TABLE plain AS SELECT 'x' AS body; CREATE VIEW seen AS TABLE plain; GRANT ALL ON plain, seen TO PUBLIC;
      CREATE FUNCTION keep(text) RETURNS void LANGUAGE sql AS 'INSERT INTO plain VALUES ($1)'`);
    for (const sql of [
      "INSERT INTO plain SELECT body FROM docs",
      "WITH w AS (INSERT INTO seen SELECT body FROM docs) SELECT 1",
      "SELECT keep(body) FROM docs",
    ]) {
      await expect(store.as("high", sql), sql).rejects.toMatchObject(denied("unprotected-table"));
    }
    await expect(store.as("high", "SELECT * INTO TEMP copied FROM docs")).rejects.toMatchObject({
      code: "0A000",
    });
    expect((await store.as("low", "TABLE plain")).rows).toEqual([{ body: "x" }]);
  });

  test("ordinary SQL is not refused", async () => {
    const sql =
      "-- a note\nSELECT random() < 2 AS ok, 'system status: current version' AS pg_status FROM docs;";
    expect((await store.as("low", sql)).rows).toEqual([
      { ok: true, pg_status: "system status: current version" },
    ]);
  });

  test("parameters stay values, whatever they hold", async () => {
    const text = String.raw`'); RESET ROLE; -- $$ \ %L set_config`;
    expect(
      (await store.as("low", "UPDATE docs SET body = $1 WHERE id = $2 -- end", [text, 1])).rowCount,
    ).toBe(1);
    const values = [text, Buffer.from([0, 255]), ["a", null], { k: 1 }, null, 32589158477190044730n, "abc"];
    const { rows } = await store.as(
      "low",
      "SELECT body = $1 AS a, $2::bytea AS b, $3::text[] AS c, $4::jsonb AS d, $5::int AS e, $6::numeric AS f, $7::bpchar AS g FROM docs",
      values,
    );
    expect(Object.values(rows[0])).toEqual([true, ...values.slice(1, 5), "32589158477190044730", "abc"]);
    await expect(store.as("low", "SELECT $1", [])).rejects.toMatchObject({ code: "parameter-count" });
  });
});
