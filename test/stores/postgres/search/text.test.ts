import fc from "fast-check";
import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { dropIndex } from "../../../../src/stores/postgres/search/build.ts";
import { randomCase } from "../../../model/generate.ts";
import { markingText, named } from "../../../model/model.ts";
import { openWay, SAME_SQL, withLogin } from "../../../support/stores.ts";
import { denied, NO_PRIVILEGE } from "../fixture.ts";
import { index, keysOf, POLICY, search } from "./fixture.ts";

const filler = (words) => "Nothing of note happens here. ".repeat(words / 5);
const DOCS = [
  { id: 1, marking: "Public", body: "The harbour crane lifts steel" },
  { id: 2, marking: "Public", body: "Steel harbours and steel cranes" },
  { id: 3, marking: "Secret, A", body: "The harbour is mined" },
  { id: 4, marking: "Public", body: "Ferry timetable" },
];
const THREE_PASSAGES = ["first", "second", "third"]
  .map((word) => `${filler(200)}The ${word} walrus.`)
  .join("\n\n");

describe.each(SAME_SQL)("text search: %s", (way) => {
  let store: unknown;
  const keys = (who, text, more) => keysOf(search(store, who, text, more));
  const add = (id, body, marking = "Public") => store.load("docs", [{ id, marking, body }]);
  beforeAll(async () => {
    store = await openWay(way, { keepSchema: true });
  });
  beforeEach(async () => {
    await store.reset(POLICY);
    await store.load("docs", DOCS);
    await index(store);
  });

  test("the score is BM25 over what the subject reads", async () => {
    // Three visible passages of 4, 4 and 2 words; "steel" is in two.
    const bm25 = (tf) => (Math.log(1 + 1.5 / 2.5) * tf * 2.2) / (tf + 1.2 * (0.25 + (0.75 * 4) / (10 / 3)));
    expect((await search(store, "low", "steel")).hits).toMatchObject([
      { key: "2", score: expect.closeTo(bm25(2), 8), marking: "Public", snippet: DOCS[1].body },
      { key: "1", score: expect.closeTo(bm25(1), 8) },
    ]);
  });

  test("100 hidden documents that hold the word change no score, count or snippet", async () => {
    const before = await search(store, "low", "harbour steel");
    const hidden = Array.from({ length: 100 }, (_, n) => ({
      id: n + 10,
      marking: "Secret",
      body: `harbour ${filler(n)}`,
    }));
    await store.load("docs", hidden);
    expect(await search(store, "low", "harbour steel")).toEqual(before);
    expect(await keys("strict", "harbour", { limit: 1000 })).toHaveLength(102);
  });

  test("nothing is carried from a high user's search to a low user's, and each result has its join", async () => {
    for (let turn = 0; turn < 7; turn++) {
      expect(await search(store, "high", "harbour")).toMatchObject({
        marking: "Secret, A",
        hits: { length: 3 },
      });
    }
    expect(await search(store, "low", "harbour")).toMatchObject({ marking: "Public", hits: { length: 2 } });
    expect(await search(store, { user: "high", via: "agent" }, "mined")).toEqual({ marking: null, hits: [] });
  });

  test("all three passages of a document follow it on relabel, change and delete", async () => {
    const passages = async (user, text = "walrus") =>
      (await search(store, user, text, { passages: true })).hits.map((hit) => hit.passage).sort();
    const before = await search(store, "low", "steel");
    await store.as("low", "INSERT INTO docs (id, body) VALUES (9, $1)", [THREE_PASSAGES]);
    expect([await passages("low"), await keys("low", "walrus")]).toEqual([[1, 2, 3], ["9"]]);
    await store.as("high", "SELECT ibac.relabel('docs', '9', 'Secret')");
    expect([await passages("low"), await passages("strict"), await search(store, "low", "steel")]).toEqual([
      [],
      [1, 2, 3],
      before,
    ]);
    await store.as(
      "strict",
      "UPDATE docs SET id = 10, body = replace(body, 'second walrus', 'seal') WHERE id = 9",
    );
    expect([await passages("strict"), await keys("strict", "seal")]).toEqual([[1, 3], ["10"]]);
    await add(10, THREE_PASSAGES);
    expect(await passages("low")).toEqual([1, 2, 3]);
    await store.as("low", "DELETE FROM docs WHERE id = 10");
    expect([await passages("high"), await search(store, "low", "steel")]).toEqual([[], before]);
  });

  test("after many writes the scores are those of a fresh index", async () => {
    await store.as(
      "low",
      "INSERT INTO docs (id, body) SELECT n, repeat('steel rail ', n % 7) FROM generate_series(10, 620) n",
    );
    await store.as("low", "DELETE FROM docs WHERE id % 9 = 0");
    const kept = await search(store, "low", "steel harbour");
    expect((await store.root("SELECT FROM ibac_private.search_totals")).rowCount).toBeLessThan(100);
    await index(store, { rebuild: true });
    expect(await search(store, "low", "steel harbour")).toEqual(kept);
  });

  test("a quoted phrase must occur, in any quotes, and is found wherever a long text is cut", async () => {
    expect([
      await keys("low", '"harbour crane" ferry'),
      await keys("low", "“steel cranes”"),
      await keys("low", '"crane harbour"'),
    ]).toEqual([["1"], ["2"], []]);
    const words = Array.from({ length: 900 }, (_, n) => `wörd${n}`);
    await add(9, words.join(" "));
    for (let n = 215; n < 240; n++)
      expect(await keys("low", `"${words.slice(n, n + 3).join(" ")}"`)).toEqual(["9"]);
  });

  test.each([
    ["if a<b and c>dolphin then", "b"],
    ["either/or /destalling/", "destalling"],
    [
      `${"The committee met again and talked at length about supplies. ".repeat(32)}Then they all went on to see Mr. Kissinger about the long delayed treaty.`,
      '"Mr. Kissinger"',
    ],
    ["a boundary-layer", '"boundary layer"'],
    ["the USSRʼs “hardline”—again", '"ussr\'s hardline"'],
    ["e\ufb03cient", "efficient"],
    ["東京都の天気", '"東京"'],
    [`${"é".repeat(5000)} zebra`, "zebra"],
  ])("text that trips PostgreSQL's parser is found (%#)", async (body, query) => {
    await add(9, body);
    expect(await keys("low", query)).toEqual(["9"]);
  });

  test("the values inside JSON are found", async () => {
    await store.load("mail", [
      { id: 1, marking: "Public", parts: ["Dear all,\nbudget follows", { when: "\tsoon", n: 42 }] },
    ]);
    await index(store, { table: "mail", columns: ["parts"] });
    for (const word of ["budget", "soon", "42"])
      expect(await keys("low", word, { table: "mail" })).toEqual(["1"]);
  });

  test.each([
    ["upgrades", "PERFORM ibac.relabel('docs', '12', 'Secret, B')"],
    ["deletes", "DELETE FROM docs WHERE id = 12"],
    ["renumbers", "UPDATE docs SET id = 13, body = 'pier' WHERE id = 12"],
  ])("a trigger that %s a later row of the same statement leaves no stale passage", async (_, sql) => {
    await store.admin.query(`CREATE FUNCTION own() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${sql}; RETURN NULL; END $$;
      CREATE TRIGGER own AFTER INSERT ON docs FOR EACH ROW WHEN (NEW.id = 11) EXECUTE FUNCTION own()`);
    const ids = await store.db.as({ user: "high", at: "Public" }, async (tx) => {
      await tx.query("INSERT INTO docs (id, body) VALUES (11, 'lead'), (12, 'steel merger')");
      return (await tx.query("SELECT id FROM docs WHERE id = 3")).rows;
    });
    const stored = async (id) =>
      (await store.root(`SELECT key, sec_tag, text FROM ibac_private.passages_${id} ORDER BY 1`)).rows;
    const kept = await stored(1);
    expect([ids, kept]).toEqual([[], await stored((await index(store, { rebuild: true })).id)]);
  });

  test("any text is a valid query", async () => {
    const signs = fc.string({ unit: fc.constantFrom(..."\"'\\&|!():*<->“”\0 ab"), maxLength: 30 });
    const odd = [
      "",
      "the",
      "\ud800",
      '"the"',
      "steel ".repeat(50_000),
      Array.from({ length: 3000 }, (_, n) => `w${n}`).join(" "),
    ];
    await store.db.as({ user: "low" }, async (tx) => {
      for (const text of [
        ...odd,
        ...fc.sample(fc.oneof(signs, fc.string({ unit: "binary" })), { seed: 1, numRuns: 60 }),
      ]) {
        expect(
          (await tx.search({ table: "docs", text: `ferry ${text.replace(/["“”]/g, "")}` })).hits.map(
            (hit) => hit.key,
          ),
        ).toContain("4");
        await tx.search({ table: "docs", text });
      }
    });
  });

  test("a snippet is plain text around the matches", async () => {
    await add(9, `A walrus. ${filler(150)}The <b>walrus</b> ate\nclams & slept. ${filler(100)}`);
    const [{ snippet }] = (await search(store, "low", "walrus clam")).hits;
    expect(snippet).toMatch(/^….* The <b>walrus<\/b> ate clams & slept\. .*…$/);
    expect(snippet.length).toBeLessThanOrEqual(242);
  });

  test("pages fit together, also among equal scores", async () => {
    await store.as("low", "INSERT INTO docs (id, body) SELECT n, 'pier' FROM generate_series(10, 34) n");
    const pages = await Promise.all([0, 10, 20, 30].map((offset) => keys("low", "pier", { offset })));
    expect(pages.map((page) => page.length)).toEqual([10, 10, 5, 0]);
    expect(pages.flat()).toEqual(await keys("low", "pier", { limit: 25 }));
    await expect(keys("low", "pier", { limit: 0 })).rejects.toMatchObject({ code: "bad-search" });
  });

  test("the language decides the stems", async () => {
    await add(9, "les chevaux galopaient");
    expect(await keys("low", "cheval")).toEqual([]);
    await index(store, { language: "French" });
    expect(await keys("low", "cheval")).toEqual(["9"]);
    await expect(index(store, { language: "frnch" })).rejects.toMatchObject({
      hint: expect.stringContaining('"french"'),
    });
  });

  test("a table with odd names, a key of two columns or no key can be searched", async () => {
    const rows = [{ 'a"b': "x'y", day: "2024-01-02", marking: "Public", select: "otter" }];
    await store.load('"Odd Name"', rows, { key: 'a"b,day' });
    await index(store, { table: '"Odd Name"', columns: ["select"] });
    expect(await keys("low", "otter", { table: '"Odd Name"' })).toEqual(['["x\'y","2024-01-02"]']);
    for (const table of ["keyless", "keyed"])
      await store.load(table, [DOCS[3], { ...DOCS[3], id: 5 }], { key: undefined });
    expect((await index(store, { table: "keyless" })).notes).toEqual([expect.stringContaining("row_key")]);
    await expect(index(store, { table: "keyed", key: ["body"] })).rejects.toMatchObject({ code: "bad-key" });
    await index(store, { table: "keyed", key: ["id"] });
    expect([
      await keys("low", "ferry", { table: "keyless" }),
      await keys("low", "ferry", { table: "keyed" }),
    ]).toEqual([
      [expect.any(String), expect.any(String)],
      ["4", "5"],
    ]);
  });

  test("a row that was upgraded while the triggers were off is not returned", async () => {
    await store.root(
      `ALTER TABLE docs DISABLE TRIGGER USER; UPDATE docs SET sec_tag = (SELECT sec_tag FROM docs WHERE id = 3) WHERE id = 1`,
    );
    expect(await keys("low", "crane")).toEqual(["2"]);
  });

  test("the table's own policies and privileges narrow a search as they narrow a query", async () => {
    await store.admin.query(
      "CREATE POLICY own ON docs AS RESTRICTIVE FOR SELECT USING (id <> 2 AND body <> 'user')",
    );
    const narrowed = await search(store, "low", "steel", { limit: 1 });
    await store.root("DELETE FROM docs WHERE id = 2; DROP POLICY own ON docs");
    expect([narrowed.hits.length, narrowed]).toEqual([1, await search(store, "low", "steel")]);
    await store.admin.query("CREATE POLICY own ON docs AS RESTRICTIVE TO ibac_app USING (false)");
    await expect(keys("low", "steel")).rejects.toMatchObject(denied("role-policy"));
    await store.admin.query(`CREATE FUNCTION me() RETURNS name LANGUAGE sql RETURN current_user; DROP POLICY own ON docs;
      CREATE POLICY own ON docs AS RESTRICTIVE USING (me() = 'ibac_admin')`);
    await expect(keys("low", "steel")).rejects.toMatchObject(denied("role-policy"));
    await store.admin.query("DROP POLICY own ON docs; REVOKE SELECT ON docs FROM ibac_app");
    await expect(keys("low", "steel")).rejects.toMatchObject(denied("no-privilege"));
  });

  test("rows that the table's own policy hides from the indexer are found by those who may see them", async () => {
    await store.admin.query(
      "CREATE POLICY own ON docs AS RESTRICTIVE FOR SELECT USING (id <> 1 OR current_setting('role') <> 'ibac_maintenance')",
    );
    await index(store, { rebuild: true });
    await store.as("low", "UPDATE docs SET body = 'steel ferry' WHERE id = 4");
    expect([(await keys("low", "steel")).sort(), await store.ids("low")]).toEqual([
      ["1", "2", "4"],
      [1, 2, 4],
    ]);
  });

  test("subjects cannot read the passages, and none outlives its table's rows, its index or its table", async () => {
    const tables = async () =>
      (await store.root("SELECT FROM pg_tables WHERE tablename LIKE 'passages%'")).rowCount;
    await expect(store.as("high", "SELECT * FROM ibac_private.passages_1")).rejects.toMatchObject(
      NO_PRIVILEGE,
    );
    await store.root("TRUNCATE docs");
    expect((await store.root("SELECT FROM ibac_private.passages_1")).rowCount).toBe(0);
    expect([await dropIndex(store.admin, "docs"), await tables()]).toEqual([true, 0]);
    await expect(keys("low", "steel")).rejects.toMatchObject({ code: "no-index" });
    await index(store);
    await store.admin.query("DROP TABLE docs");
    await store.apply(POLICY);
    expect(await tables()).toBe(0);
  });

  test("a renamed column is an error with a way out, not lost results", async () => {
    await store.admin.query("ALTER TABLE docs RENAME body TO content");
    await expect(keys("low", "steel")).rejects.toMatchObject({ code: "stale-index" });
    await expect(store.as("low", "UPDATE docs SET content = 'x'")).rejects.toMatchObject({
      code: "stale-index",
    });
    await index(store, { columns: ["content"] });
    expect(await keys("low", "ferry")).toEqual(["4"]);
  });

  test.each([3, 4])("hits and their join agree with the model and the library (seed %i)", async (seed) => {
    const { model, subjects, markings } = randomCase(seed);
    await store.reset(model.text);
    await store.load(
      "docs",
      markings.map((marking, id) => ({ id, marking: markingText(marking), body: "word" })),
    );
    await index(store);
    const sizes = [];
    for (const who of subjects.filter((each) => model.subject(each))) {
      const { marking, hits } = await search(store, named(who), "word", { limit: 100 });
      const readable = [...markings.keys()].filter((id) => model.canRead(who, markings[id]));
      expect(hits.map((hit) => hit.key)).toEqual(readable.map(String).sort());
      const tags = readable.map((id) => store.policy.tag(markingText(markings[id])));
      expect(marking).toBe(tags.length === 0 ? null : store.policy.marking(store.policy.join(tags)));
      sizes.push(hits.length);
    }
    expect([Math.max(...sizes) > 3, Math.min(...sizes) < markings.length]).toEqual([true, true]);
  });

  if (way === "server") {
    test("a stock client searches in SQL, read-only, and not without a ticket", async () => {
      const ticket = await store.db.ticket({ user: "low" });
      await withLogin(store.urls.app, async (client) => {
        const sql = "SELECT key FROM ibac.search('docs', 'harbour')";
        await expect(client.query(sql)).rejects.toMatchObject({ constraint: "ibac:no-ticket" });
        expect(
          (await client.query(`BEGIN READ ONLY; SELECT ibac.enter('${ticket}'); ${sql}`))[2].rows,
        ).toEqual([{ key: "1" }, { key: "2" }]);
      });
    });

    test("a transaction that is older than the index is told to try again", async () => {
      const ticket = await store.db.ticket({ user: "low" });
      await withLogin(store.urls.app, async (client) => {
        await client.query(`BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT ibac.enter('${ticket}')`);
        await index(store, { rebuild: true });
        await expect(client.query("SELECT ibac.search('docs', 'steel')")).rejects.toMatchObject({
          code: "40001",
        });
      });
    });

    test("two writers of one tag do not wait for each other", async () => {
      const ticket = await store.db.ticket({ user: "low" });
      const many = (from) =>
        `INSERT INTO docs (id, body) SELECT n, 'pier' FROM generate_series(${from}, ${from + 509}) n`;
      await withLogin(store.urls.app, async (client) => {
        await client.query(`BEGIN; SELECT ibac.enter('${ticket}'); ${many(1000)}`);
        await store.as("low", many(2000));
        await client.query("COMMIT");
      });
      const kept = await search(store, "low", "pier steel");
      await index(store, { rebuild: true });
      expect(await search(store, "low", "pier steel")).toEqual(kept);
    });
  }
});
