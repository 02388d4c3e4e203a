import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { isPartial } from "../../../../src/stores/postgres/search/search.ts";
import { embeddingServer } from "../../../support/embedding-server.ts";
import { openWay } from "../../../support/stores.ts";
import { near, nearest, seeded } from "../../../support/vectors.js";
import { denied } from "../fixture.ts";
import { index, keysOf, POLICY, search } from "./fixture.ts";

// The embedded store has pgvector, and the test server has not.
describe.each(["embedded", "server"])("vector search: %s", (way) => {
  let store: unknown;
  const keys = (who, text, more) => keysOf(search(store, who, text, more));
  beforeAll(async () => {
    store = await openWay(way);
  });

  describe("vectors in a column", () => {
    const random = seeded(7);
    const query = [1, 1, 1, 1, 0, 0, 0, 0];
    const far = query.map((part) => -part);
    const row = (id) => {
      const marking = id % 100 === 0 ? "Public" : id % 2 === 0 ? "Protected" : "Secret";
      return { id, marking, vector: near(marking === "Secret" ? query : far, 0.7, random) };
    };
    // Enough for the graph to be used.
    const rows = Array.from({ length: 10_400 }, (_, id) => row(id));
    beforeAll(async () => {
      await store.reset(POLICY);
      await store.load("docs", rows);
      ({ notes } = await index(store, { columns: [], vectorColumn: "vector" }));
    });
    const truth = (markings, count = 10) =>
      nearest(
        rows.filter((row) => markings.includes(row.marking)),
        query,
        count,
      );
    const graphScans = async () =>
      (
        await store.root(
          "SELECT pg_stat_get_numscans(oid) + pg_stat_get_xact_numscans(oid) AS scans FROM pg_class WHERE relname LIKE 'passages%hnsw'",
        )
      ).rows.map((row) => Number(row.scans));
    let notes: unknown;

    test("of 10,400 with 1% visible, all far from the query, the ten are those of brute force", async () => {
      expect(await keys("low", "", { vector: query })).toEqual(truth(["Public"]));
      expect(await keys("low", "", { vector: query, limit: 1000 })).toHaveLength(104);
    });

    test("with half visible, and the hidden half nearer, it still gives ten", async () => {
      const hits = await keys("mid", "", { vector: query });
      expect(
        hits.filter((key) => truth(["Public", "Protected"]).includes(key)).length,
      ).toBeGreaterThanOrEqual(9);
      expect(hits).toHaveLength(10);
      expect(await keys("mid", "", { vector: query, exact: true, offset: 10 })).toEqual(
        truth(["Public", "Protected"], 20).slice(10),
      );
    });

    test("HNSW serves where the extension is there, and `index` says when it is not", async () => {
      const before = await graphScans();
      expect(await keys("strict", "", { vector: query })).toEqual(truth(["Secret"]));
      expect([await graphScans(), notes.length]).toEqual(way === "embedded" ? [[before[0] + 1], 0] : [[], 1]);
    });

    test("a written vector counts at once, and a bad one is refused", async () => {
      const insert = (vector) => store.as("low", "INSERT INTO docs (id, vector) VALUES (-1, $1)", [vector]);
      for (const vector of ["[1, 2]", '["a"]', "[1, null, 1, 1, 1, 1, 1, 1]"])
        await expect(insert(vector)).rejects.toMatchObject({ code: "bad-vector" });
      await insert(JSON.stringify(query.map((part) => part * 9)));
      for (const user of ["low", "strict"]) {
        expect((await search(store, user, "", { vector: query })).hits[0]).toMatchObject({
          key: "-1",
          score: expect.closeTo(1, 5),
        });
      }
      for (const vector of [[1], [...query.slice(1), Number.NaN]])
        await expect(keys("low", "", { vector })).rejects.toMatchObject({ code: "bad-vector" });
      await expect(keys("low", "words", { mode: "vector" })).rejects.toMatchObject({ code: "no-embedder" });
    });
  });

  describe("an embedder", () => {
    const DOCS = [
      { id: 1, marking: "Public", body: "a kitten sleeps" },
      { id: 2, marking: "Protected", body: "a puppy barks" },
      { id: 3, marking: "Secret", body: "the ship sails at dawn" },
      { id: 4, marking: "Public, A", body: "a boat for the cat" },
      { id: 5, marking: "Public", body: "the cat and the dog" },
    ];
    let endpoint: unknown;
    const embed = (more = {}, batch = 2) =>
      index(
        store,
        { embedder: { process: "embedder", url: endpoint.url, model: "small", ...more } },
        { batch },
      );
    beforeEach(async () => {
      endpoint = await embeddingServer();
      await store.reset(POLICY);
      await store.load("docs", DOCS);
    });

    test("text above its grant is never sent, and is still found by text", async () => {
      expect(await embed()).toMatchObject({ embedded: 3, withheld: 2 });
      expect(endpoint.requests.map((request) => request.input)).toEqual([
        [DOCS[0].body, DOCS[1].body],
        [DOCS[4].body],
      ]);
      expect((await keys("high", "ship", { mode: "hybrid" })).sort()).toEqual(["1", "2", "3", "5"]);
      expect(
        await Promise.all(
          ["high", "mid"].map((user) =>
            store.db.as({ user }, (tx) => isPartial(tx, { table: "docs", mode: "vector" })),
          ),
        ),
      ).toEqual([true, false]);
    });

    test("a row that was upgraded while the triggers were off is not sent", async () => {
      endpoint.answers.push(() => ({ status: 404 }));
      await embed().catch(() => undefined);
      await store.root(
        "ALTER TABLE docs DISABLE TRIGGER USER; UPDATE docs SET sec_tag = (SELECT sec_tag FROM docs WHERE id = 3) WHERE id = 2",
      );
      endpoint.requests.length = 0;
      await embed();
      expect(endpoint.texts()).toEqual([DOCS[0].body, DOCS[4].body]);
    });

    test("a text that it refuses is named and passed over, but a wrong model stops the run", async () => {
      const refuse = () => ({ status: 400 });
      endpoint.answers.push(refuse, refuse);
      expect(await embed()).toMatchObject({
        embedded: 2,
        notes: expect.arrayContaining([expect.stringMatching(/refused.*"1"$/)]),
      });
      endpoint.answers.push(refuse, refuse);
      await expect(embed()).rejects.toMatchObject({ code: "embedder-refused" });
    });

    test("text that was written down to it is logged although the search fails", async () => {
      await embed();
      await expect(keys("high", "dog", { mode: "vector", limit: 0 })).rejects.toMatchObject({
        code: "bad-search",
      });
      const { rows } = await store.root(
        "SELECT entry FROM ibac_private.audit WHERE entry ->> 'event' = 'write'",
      );
      expect(rows).toMatchObject([{ entry: { user: "high", details: { embedder: "embedder" } } }]);
    });

    test("a process that the policy lacks gets nothing", async () => {
      await expect(embed({ process: "other" })).rejects.toMatchObject(denied("no-grant"));
      expect(endpoint.requests).toEqual([]);
    });

    test("a grant that is lowered half-way counts from the next batch", async () => {
      endpoint.answers.push(() => store.apply(POLICY.replace('"*": Protected', '"*": Public')));
      await embed({}, 1);
      expect(endpoint.texts()).toEqual([DOCS[0].body, DOCS[4].body]);
    });

    test("a run that fails goes on where it stopped, and only changed text is sent again", async () => {
      endpoint.answers.push(
        () => undefined,
        () => ({ status: 404 }),
      );
      await expect(embed()).rejects.toMatchObject({ code: "embedder-failed" });
      expect(await index(store)).toMatchObject({ embedded: 1 });
      await store.as("high", "SELECT ibac.relabel('docs', '1', 'Protected')");
      await store.as("low", "UPDATE docs SET body = 'a boat' WHERE id = 5");
      endpoint.requests.length = 0;
      await index(store, { language: "simple" });
      expect(endpoint.texts()).toEqual(["a boat"]);
      expect([
        await keys("low", "cat", { mode: "vector" }),
        await keys("mid", "cat", { mode: "vector", limit: 1 }),
      ]).toEqual([["5"], ["1"]]);
      expect(await embed({ model: "large" })).toMatchObject({ embedded: 3 });
    });

    test("a row that changes while its text is out does not get the old text's vector", async () => {
      endpoint.answers.push(() => store.as("low", "UPDATE docs SET body = 'a boat' WHERE id = 1"));
      await embed();
      expect(await keys("low", "cat", { mode: "vector" })).toEqual(["5"]);
    });

    test("hybrid puts first what both rankings hold", async () => {
      await embed();
      const ranks = await Promise.all(
        ["text", "vector", "hybrid"].map((mode) => keys("mid", "cat", { mode })),
      );
      expect(ranks).toEqual([["5"], ["1", "5", "2"], ["5", "1", "2"]]);
    });

    test("a subject above its grant cannot send it a query, unless it may write down, which is logged", async () => {
      await embed();
      endpoint.requests.length = 0;
      for (const who of ["strict", { user: "high", via: "agent" }]) {
        await expect(keys(who, "the ship sails at dawn", { mode: "hybrid" })).rejects.toMatchObject(
          denied("embedder-too-low"),
        );
      }
      await store.db.as({ user: "strict", via: "room" }, (tx) =>
        tx.briefings.open({ table: "docs", key: 3, to: "low" }),
      );
      await expect(keys({ user: "low", via: "room" }, "the ship", { mode: "vector" })).rejects.toMatchObject(
        denied("being-briefed"),
      );
      expect(endpoint.requests).toEqual([]);
      for (const who of [{ user: "strict", at: "Protected" }, "high"])
        await keys(who, "dog", { mode: "vector" });
      const logged = await store.root(
        "SELECT entry ->> 'user' AS who FROM ibac_private.audit WHERE entry ->> 'event' = 'write-down'",
      );
      expect([endpoint.texts(), logged.rows]).toEqual([["dog", "dog"], [{ who: "high" }]]);
    });
  });
});
