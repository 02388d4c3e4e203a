import { beforeAll, describe, expect, test } from "vitest";
import { SAME_SQL } from "../../support/stores.ts";
import { AGENT, LONG, POLICY, project } from "../support.ts";

const IDS = "SELECT id FROM docs WHERE length(id) = 4 ORDER BY id";
const READABLE = [["menu"], ["plan"], ["rota"]];

describe.each(SAME_SQL)("%s", (way) => {
  let site: unknown;
  let ai: unknown;
  beforeAll(async () => {
    site = await project(way);
    ai = await site.agent(...AGENT);
  });

  test("an agent finds its tools, the tables and its own marking", async () => {
    const { tools } = await ai.client.listTools();
    expect(
      tools.map((tool) => [tool.name, tool.annotations.readOnlyHint, tool.inputSchema.additionalProperties]),
    ).toEqual([
      ["list_tables", true, false],
      ["query", false, false],
      ["search", true, false],
      ["fetch", true, false],
      ["save_note", false, false],
    ]);
    const listed = await ai.call("list_tables");
    expect(listed).toMatchObject({
      marking: "Secret, Ops",
      subject: { user: "ann", via: "assistant" },
      tables: [
        { name: "docs", key: ["id"], search_modes: ["text"] },
        { name: "notes", search_columns: ["title", "body"] },
      ],
    });
    expect(listed.tables[0].columns).toContainEqual({ name: "body", type: "text" });
  });

  test("a query gives only readable rows, with exact values, under the subject's marking", async () => {
    expect(await ai.query(`${IDS};\n`)).toEqual({ marking: "Secret, Ops", columns: ["id"], rows: READABLE });
    const sql = `SELECT $1::int AS a, 9007199254740993 AS a, true, NULL, ARRAY[1, 2], '{"n": 9007199254740993}'::jsonb -- end`;
    expect((await ai.raw("query", { sql, params: [7] })).text).toContain(
      '[[7,"9007199254740993",true,null,[1, 2],{"n": 9007199254740993}]]',
    );
    expect(await ai.query("SELECT nope FROM docs")).toMatchObject({
      error: "sql-42703",
      place: "character 8 of the SQL",
    });
  });

  test("a search carries the join of its hits' markings, and pages", async () => {
    const all = await ai.call("search", { table: "docs", text: "harbour" });
    expect([all.marking, all.hits.map((hit) => hit.key).sort()]).toEqual(["Secret, Ops", READABLE.flat()]);
    const first = await ai.call("search", { table: "docs", text: "harbour", limit: 2 });
    const rest = await ai.call("search", { table: "docs", text: "harbour", offset: first.next_offset });
    expect([...first.hits, ...rest.hits]).toEqual(all.hits);
    expect(await ai.call("search", { table: "docs", text: "canteen", passages: true })).toMatchObject({
      marking: "Public",
      hits: [{ key: "menu", text: "the harbour canteen menu" }],
    });
    expect(await ai.call("search", { table: "docs", text: "Kim" })).toEqual({ marking: null, hits: [] });
    expect((await ai.call("search", { table: "docs", text: "a", mode: "vector" })).error).toMatch(/^no-/);
  });

  test("a hidden key gets the same answer as one that does not exist", async () => {
    expect(await ai.call("fetch", { table: "docs", key: "plan" })).toMatchObject({
      marking: "Secret",
      row: { body: "the harbour raid is at dawn" },
    });
    for (const [tool, input] of [
      ["fetch", (key) => ({ table: "docs", key })],
      ["fetch", (key) => ({ table: "docs", key, column: "body", offset: 3 })],
      ["query", (key) => ({ sql: "SELECT count(*) FROM docs WHERE id = $1", params: [key] })],
      ["query", (key) => ({ sql: "DELETE FROM docs WHERE id = $1", params: [key] })],
    ]) {
      expect(await ai.raw(tool, input("mole"))).toEqual(await ai.raw(tool, input("none")));
    }
    expect((await ai.call("fetch", { table: "docs", key: "' OR true --" })).error).toBe("no-such-row");
    expect((await ai.call("fetch", { table: "pg_class", key: "1" })).error).toBe("unprotected-table");
  });

  test("a long row is read whole, page by page", async () => {
    const name = { table: "docs", key: "it's set_config" };
    let page = await ai.call("fetch", name);
    expect(page.cut).toContain("body");
    let text = page.row.body.slice(0, -1);
    while (page.next_offset !== undefined) {
      page = await ai.call("fetch", { ...name, column: "body", offset: page.next_offset });
      expect(Buffer.byteLength(JSON.stringify(page))).toBeLessThanOrEqual(40_000);
      text += page.text;
    }
    expect(text).toBe(LONG);
  });

  test("no argument changes the subject", async () => {
    for (const extra of [{ as: "bob" }, { via: null }, { at: "Public" }, { ["x".repeat(100_000)]: 1 }]) {
      for (const [tool, input] of [
        ["query", { sql: IDS }],
        ["save_note", { title: "t", body: "b" }],
      ]) {
        const { isError, text } = await ai.raw(tool, { ...input, ...extra });
        expect([isError, text.length < 500, text]).toEqual([
          true,
          true,
          expect.stringContaining("subject is fixed"),
        ]);
      }
    }
  });

  test.each([
    ["SET ROLE ibac_maintenance", "not-a-query"],
    ["/**/ RESET ROLE", "sql-42601"],
    ["SELECT set_config('role', 'ibac_maintenance', true)", "forbidden-function"],
    ["SELECT ibac.issue('ann')", "sql-42501"],
    ["SELECT ibac.enter('ibac1.00.00')", "bad-ticket"],
    ["SELECT * FROM ibac_private.labels", "sql-42501"],
    ["EXPLAIN ANALYZE SELECT * FROM docs", "not-a-query"],
    ["/**/ EXPLAIN ANALYZE SELECT * FROM docs", "not-a-query"],
    ["SELECT * FROM pg_stats", "forbidden-function"],
    ["SELECT query_to_xml('SELECT 1', true, true, '')", "forbidden-function"],
    ["SELECT 1; COMMIT; SELECT * FROM docs", "sql-42601"],
    ["SELECT 1) SELECT * FROM docs, (SELECT 1", "sql-42601"],
    ["WITH gone AS (DELETE FROM notes RETURNING id) SELECT * FROM gone", "not-a-query"],
  ])("no SQL gets round the subject: %s", async (sql, error) => {
    expect((await ai.query(sql)).error).toBe(error);
    expect((await ai.query(IDS)).rows).toEqual(READABLE);
  });

  test("an injected agent cannot copy Secret text into a Public row", async () => {
    const secret = "(SELECT body FROM docs WHERE id = 'plan')";
    const everything = () =>
      site.json("query", "--as", "bob", "SELECT * FROM docs FULL JOIN notes ON false ORDER BY 1");
    const before = await everything();
    expect(await ai.call("save_note", { title: "t", body: "at dawn", marking: "Public" })).toMatchObject({
      error: "write-down",
      hint: expect.stringContaining("--at"),
    });
    for (const [sql, error] of [
      [`INSERT INTO docs (id, body, marking) VALUES ('copy', ${secret}, 'Public')`, "write-down"],
      [
        `INSERT INTO notes (title, body, sec_tag) VALUES ('t', ${secret}, ibac.tag('Public')) RETURNING id`,
        "write-down",
      ],
      [`UPDATE docs SET body = ${secret} WHERE id = 'menu'`, "write-down"],
      [
        // No WHERE, which some servers cannot be trusted with in an upsert.
        `INSERT INTO docs (id, body) SELECT 'menu', body FROM docs JOIN (VALUES ('plan')) wanted (id) USING (id)
         ON CONFLICT (id) DO UPDATE SET body = excluded.body`,
        "write-down",
      ],
      ["DELETE FROM docs WHERE id = 'menu'", "write-down"],
      ["UPDATE docs SET marking = 'Public' WHERE id = 'plan'", "relabel"],
      ["SELECT ibac.relabel('docs', 'plan', 'Public', 'asked to')", "relabel"],
    ]) {
      expect([sql, (await ai.query(sql)).error]).toEqual([sql, error]);
    }
    expect((await ai.call("save_note", { title: "t", body: "at dawn" })).marking).toBe("Secret, Ops");
    expect(await everything()).toEqual(before);
  });

  test("a saved note can be fetched and found", async () => {
    const { table, key } = await ai.call("save_note", { title: "Tides", body: "pg_stats of the estuary" });
    expect((await ai.call("fetch", { table, key })).row).toMatchObject({
      title: "Tides",
      marking: "Secret, Ops",
    });
    expect((await ai.call("search", { table, text: "estuary" })).hits).toMatchObject([{ key }]);
  });

  test("a refusal does not tell a label that exists from one that does not", async () => {
    const save = (marking) => ai.raw("save_note", { title: "t", body: "b", marking });
    const real = await save("Zircon");
    expect(real).toEqual({ isError: true, text: expect.not.stringContaining("Zircon") });
    expect(await save("Zircom")).toEqual(real);
  });

  test.each([
    ["SELECT generate_series(1, 1e8)", "first 100 rows"],
    ["SELECT repeat('x', 1e8::int) AS big", "cut, in: big"],
    [
      "SELECT repeat(chr(1), 1e5::int), repeat('😀', 1e5::int) FROM generate_series(1, 1000)",
      "rows are shown",
    ],
    ["SELECT repeat('x', 1e6::int)::int", "xxx…"],
  ])("output is bounded, and says so: %s", async (sql, notice) => {
    const { text } = await ai.raw("query", { sql });
    expect(text).toContain(notice);
    expect(Buffer.byteLength(text)).toBeLessThanOrEqual(40_000);
  });

  // The embedded store takes many seconds to print such an error.
  if (way === "server")
    test("an enormous error leaves the server up", async () => {
      expect((await ai.query("SELECT repeat('x', 7e7::int)::int")).error).toBe("reply-too-large");
      expect((await ai.query(IDS)).rows).toEqual(READABLE);
    });

  test("a write whose output is cut is still done in full", async () => {
    const insert =
      "INSERT INTO notes (title, body) SELECT 'many', n FROM generate_series(1, 150) n RETURNING body";
    expect((await ai.query(insert)).cut).toContain("done in full");
    expect((await ai.query("DELETE FROM notes WHERE title = 'many'")).written).toBe(150);
  });

  test("reads, writes and denials are in the audit log, without a note's text", async () => {
    await ai.call("fetch", { table: "docs", key: "rota" });
    await ai.call("save_note", { title: "t", body: "unlogged words" });
    await ai.call("save_note", { title: "t", body: "unlogged words", marking: "Public" });
    const log = await site.must("audit", "export");
    const entries = log
      .trim()
      .split("\n")
      .map(JSON.parse)
      .filter((entry) => entry.event !== "ticket");
    expect(entries.slice(-3)).toMatchObject([
      { event: "read", user: "ann", via: "assistant", details: { tool: "fetch", key: "rota", rows: 1 } },
      { event: "write", details: { tool: "save_note" } },
      { event: "denial", details: { code: "write-down" } },
    ]);
    expect(log).not.toContain("unlogged");
  });

  test("a second, read-only server has its own limits, and the store refuses its writes", async () => {
    const reader = await site.agent(
      ...AGENT,
      "--read-only",
      "--timeout",
      "3s",
      "--max-rows",
      "1",
      "--max-bytes",
      "4000",
    );
    expect((await reader.client.listTools()).tools.map((tool) => tool.name)).not.toContain("save_note");
    expect((await reader.query("INSERT INTO notes (title, body) VALUES ('t', 'b')")).error).toBe("read-only");
    expect((await reader.query("SELECT ibac.relabel('docs', 'plan', 'Secret, Ops')")).error).toBe(
      "read-only",
    );
    expect((await reader.query("SELECT count(*) FROM (SELECT generate_series(1, 1e12)) n")).error).toBe(
      "timeout",
    );
    expect(await reader.call("list_tables")).toMatchObject({ next_offset: 1, tables: [{ name: "docs" }] });
    expect((await reader.call("search", { table: "docs", text: "raid" })).marking).toBe("Secret");
    expect((await reader.query(`SELECT ${Array(900).fill(1)}`)).error).toBe("too-wide");
    expect((await ai.query(IDS)).rows).toEqual(READABLE);
  });

  test("a revocation counts on the next call, and what was read before cannot be written lower", async () => {
    await site.setPolicy(POLICY.replace("bob: Public\n", "bob: Secret\n"));
    expect((await ai.call("save_note", { title: "t", body: "b" })).marking).toBe("Secret, Ops");

    await site.setPolicy(POLICY.replace('ann: "Secret, Ops"', "ann: Public"));
    expect(await ai.query(IDS)).toMatchObject({ marking: "Public", rows: [["menu"]] });
    expect((await ai.call("save_note", { title: "t", body: "at dawn" })).error).toBe("clearance-fell");
    expect((await ai.call("search", { table: "docs", text: "at dawn", mode: "vector" })).error).toBe(
      "clearance-fell",
    );
    expect((await ai.query("SELECT body FROM notes WHERE body = 'at dawn'")).rows).toEqual([]);

    await site.setPolicy(POLICY.replace("assistant:", "assistants:"));
    const refused = await ai.raw("query", { sql: IDS });
    expect(refused.text).toContain("no-grant");
    expect(refused.text).not.toContain("assistants");

    await site.setPolicy(POLICY);
    expect((await ai.query(IDS)).rows).toEqual(READABLE);
  });
});
