import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { CompiledPolicy } from "../../../src/policy/policy.ts";
import { applyPolicy } from "../../../src/stores/postgres/apply.ts";
import { protectScript } from "../../../src/stores/postgres/protect/script.ts";
import { POLICY as LARGE, TOO_LARGE, WITHIN } from "../../markings/large-cases.ts";
import { BAD, POLICY as EVERY_SYNTAX, GOOD, mutants } from "../../markings/syntax-cases.ts";
import { scratch } from "../../support/scratch.ts";
import { denied } from "./fixture.ts";
import { adopting } from "./protect/support.ts";

const POLICY = `version: 1
levels: [C, S]
compartments: [FIN, a, b, a/b]
projects: { WEST: [WR_AP], EAST: [] }
aliases: { MONEY: FIN }
users:
  officer: { clearance: 'S, FIN, WEST, EAST, a, b, "a/b"', writes-down-to: C, relabel: [upgrade, downgrade] }
  clerk: { clearance: "S, WEST", writes-down-to: C }
  halves: "C, a, b"
  nobody: {}
`;

let store: unknown;
beforeAll(async () => {
  store = await adopting();
});

const rowsOf = (...markings) => markings.map((marking, n) => ({ id: n + 1, marking }));
const load = (syntax, rows, more = {}) =>
  store.load("docs", rows, { labelling: { column: "marking", syntax, ...more } });
const insert = async (who, id, marking, table = "docs") =>
  (await store.as(who, `INSERT INTO ${table} (id, marking) VALUES ($1, $2) RETURNING marking`, [id, marking]))
    .rows[0].marking;
const markings = async () =>
  (await store.root("SELECT marking FROM docs ORDER BY id")).rows.map((row) => row.marking);

describe("SQL and the library", () => {
  async function compare(texts, syntax) {
    const { rows } = await store.root(
      `SELECT text, nullif(array_to_string(t.product || t.clauses, ':'), '') AS tag
       FROM unnest($1::text[]) text, ibac_private.read(text, $2) t`,
      [texts, syntax],
    );
    const tagOf = (text) => store.policy.tagIfAny(text, { syntax })?.toString() ?? null;
    expect(rows).toEqual(texts.map((text) => ({ text, tag: tagOf(text) })));
    return rows.filter(({ tag }) => tag !== null).length;
  }

  test("read every syntax alike, given or recognised, and a spelt tag reads back", async () => {
    await store.reset(EVERY_SYNTAX);
    const damaged = mutants(Number(process.env.MUTANTS ?? 80), 5);
    const natives = Object.values(GOOD).flatMap((cases) => cases.map(([, native]) => native));
    for (const syntax of Object.keys(GOOD)) {
      const written = [...GOOD[syntax], ...BAD[syntax]].map(([text]) => text);
      const texts = [...written, "x&a/b", ...damaged[syntax]];
      expect(Math.min(await compare(texts, syntax), await compare(texts, undefined))).toBeGreaterThan(5);
      const { rows } = await store.root(
        "SELECT ibac_private.spell(ibac_private.parse(text), $2) AS text FROM unnest($1::text[]) text",
        [natives, syntax],
      );
      const tags = natives.map((text) => store.policy.tag(text));
      expect(rows.map(({ text }) => store.policy.tag(text, { syntax }))).toEqual(tags);
      const own = rows.filter((_, n) =>
        GOOD[syntax].some(([text, native]) => native === natives[n] && !/^native/.test(text)),
      );
      expect(own.filter(({ text }) => text.startsWith("native: "))).toEqual([]);
      if (syntax !== "oracle" && syntax !== "accumulo") continue;
      expect(rows.map(({ text }) => text)).toEqual(tags.map((tag) => store.policy.spell(tag, { syntax })));
    }
  });

  test("keep the same limits", async () => {
    await store.reset(LARGE);
    let read = 0;
    for (const { text, syntax } of [...TOO_LARGE, ...WITHIN]) read += await compare([text], syntax);
    expect(read).toBe(WITHIN.length);
  });
});

describe("a table of Oracle's label strings", () => {
  test("keeps them, takes new ones, and is relabelled in them", async () => {
    await store.reset(POLICY);
    await load("oracle", rowsOf("C", "s::wr_ap,east", "S:FIN:WEST"));
    expect(await store.ids("clerk")).toEqual([1, 2]);
    expect(await insert("clerk", 4, "S::wr_ap")).toBe("S::wr_ap");
    await expect(insert("clerk", 5, "S:FIN")).rejects.toMatchObject(denied("not-held"));
    await expect(insert("clerk", 5, "S, WEST")).rejects.toMatchObject(denied("not-held"));
    expect(await insert("clerk", 5, null)).toBe("S::WEST");
    expect(await insert("officer", 6, null)).toBe('native: S, FIN, a, b, "a/b", WEST, EAST');
    await store.downgrade("UPDATE docs SET marking = 's:money' WHERE id = 1");
    await store.downgrade("SELECT ibac.relabel('docs', '3', 'C, (WEST | EAST)')");
    expect((await markings()).slice(0, 3)).toEqual(["S:FIN", "s::wr_ap,east", "C::WEST,EAST"]);
    expect(await store.ids("clerk")).toEqual([2, 3, 4, 5]);
  });

  test("is loaded again in its own syntax, and in no other", async () => {
    await store.reset(POLICY);
    await load("oracle", rowsOf("C"));
    await load(undefined, rowsOf("S:FIN"));
    await expect(load(undefined, rowsOf("S, FIN"))).rejects.toMatchObject({ code: "malformed-marking" });
    await expect(load("native", rowsOf("S"))).rejects.toMatchObject({ code: "other-syntax" });
    await expect(store.protect("docs", undefined, { syntax: "banner" })).rejects.toMatchObject({
      code: "other-syntax",
    });
    expect(await markings()).toEqual(["S:FIN"]);
  });

  test("holds back a change to an alias that it uses, and is respelt in its syntax", async () => {
    await store.reset(POLICY);
    await load("oracle", rowsOf("S:money:EAST"));
    const changed = POLICY.replace("MONEY: FIN", "MONEY: a");
    await expect(store.apply(changed)).rejects.toMatchObject({ code: "marking-in-use" });
    await applyPolicy(store.admin, new CompiledPolicy(changed, store.policy.lock), { respell: true });
    expect(await markings()).toEqual(["S:FIN:EAST"]);
  });
});

test("a table with no syntax recognises each marking, and refuses one with two readings", async () => {
  await store.reset(POLICY);
  await load(undefined, rowsOf("S:FIN", "S//REL TO WEST, EAST", "C"));
  await insert("officer", 4, "S::WEST,EAST");
  await insert("officer", 5, "[SEC=S, ACCESS=FIN]");
  await expect(insert("officer", 6, "C&a/b")).rejects.toMatchObject(denied("not-held"));
  await expect(store.root("INSERT INTO docs (id, marking) VALUES (6, '')")).rejects.toMatchObject({
    code: "22023",
  });
  expect(await store.ids("clerk")).toEqual([2, 3, 4]);
});

describe("a table of Accumulo's expressions", () => {
  const PARTED = `CREATE TABLE docs (id int PRIMARY KEY, marking text) PARTITION BY RANGE (id);
    CREATE TABLE docs_1 PARTITION OF docs FOR VALUES FROM (0) TO (10);
    INSERT INTO docs VALUES (1, ''), (2, 'C&a/b'), (3, 'a&b')`;
  const request = { table: "docs", source: { column: "marking" }, syntax: "accumulo" };

  test.each(["protect", "its script"])("is never read as native after %s and a repair", async (way) => {
    await store.reset(POLICY);
    await store.admin.query(PARTED);
    if (way === "protect") await store.protect("docs", request.source, request);
    else await store.admin.query(await protectScript(store.admin, request));
    await store.admin.query("CREATE TABLE docs_2 PARTITION OF docs DEFAULT");
    await store.protect("docs", undefined);
    await insert("officer", 11, "C&a/b");
    await store.root("INSERT INTO docs_2 VALUES (12, 'C&a/b'), (13, '')");
    await expect(insert("officer", 14, "C&A")).rejects.toMatchObject(denied("not-held"));
    await expect(insert("officer", 14, "")).rejects.toMatchObject(denied("no-labels"));
    expect([await store.ids("halves"), await store.ids("nobody")]).toEqual([
      [1, 3, 13],
      [1, 13],
    ]);
  });

  test("is read in that syntax where an expression gives the markings", async () => {
    await store.reset(POLICY);
    await store.admin.query(PARTED);
    await store.protect("docs", { sql: "marking" }, { syntax: "accumulo" });
    await store.protect("docs", undefined);
    await insert("officer", 4, "C&a/b");
    await expect(store.root("INSERT INTO docs VALUES (5, NULL)")).rejects.toMatchObject({ code: "22023" });
    expect(await store.ids("halves")).toEqual([1, 3]);
  });

  test("is open only where the expression is empty, not where it is missing", async () => {
    await store.reset(POLICY);
    const missing = { code: "empty-marking" };
    for (const marking of [null, undefined, " "]) {
      await expect(load("accumulo", rowsOf("a", marking))).rejects.toMatchObject(missing);
    }
    const path = join(scratch({ "short.csv": "id,body,marking\n1,x,a\n2,y\n3,z,b\n" }), "short.csv");
    const labelling = { column: "marking", syntax: "accumulo" };
    await expect(store.load("docs", [], { path, labelling })).rejects.toMatchObject({ kind: "input" });
    await store.admin.query("CREATE TABLE old (marking text); INSERT INTO old VALUES (NULL)");
    await expect(store.protect("old", request.source, { syntax: "accumulo" })).rejects.toMatchObject(missing);
    expect((await load("accumulo", rowsOf("", "a"))).notes).toContain(
      "the empty expression, on 1 row, is open to every user",
    );
    expect(await store.ids("nobody")).toEqual([1]);
    await expect(load("accumulo", rowsOf("", ""))).rejects.toThrow("but its new marking is empty");
    await load("accumulo", rowsOf("", "a"), { marking: "b" });
    expect(await store.ids("nobody")).toEqual([]);
  });
});
