import { appendFileSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { loadFile } from "../../../../src/stores/postgres/load/load.ts";
import { scratch } from "../../../support/scratch.ts";
import { sharedData } from "../../../support/shared.ts";
import { openWay, SAME_SQL } from "../../../support/stores.ts";
import { POLICY } from "../fixture.ts";

const spectrum = sharedData("csv-spectrum");

describe.each(SAME_SQL)("load: %s", (way) => {
  let store: unknown;
  beforeAll(async () => {
    store = await openWay(way, { keepSchema: true });
  });
  beforeEach(() => store.reset(POLICY));

  const load = (text, options = {}, name = "in.csv") => {
    const path = join(scratch({ [name]: text }), name);
    return loadFile(store.admin, { path, table: "docs", labelling: { column: "marking" }, ...options });
  };
  const select = async (columns, table = "docs") =>
    (await store.as("high", `SELECT ${columns} FROM ${table} ORDER BY 1`)).rows;
  const hasTable = async () => (await store.root("SELECT to_regclass('docs') AS t")).rows[0].t !== null;

  test("types are inferred, and no value changes", async () => {
    await load(`id,zip,long,longer,price,day,ok,blank,marking
1,007,614889782588491410,32589158477190044730,1.10,2024-02-29,true,, secret;A
2,12,,1,2,,false,,Public`);
    const [types] = await select(
      "concat_ws(' ', pg_typeof(id), pg_typeof(zip), pg_typeof(long), pg_typeof(longer), pg_typeof(price), pg_typeof(day), pg_typeof(ok)) AS all",
    );
    expect(types.all).toBe("integer text bigint numeric numeric date boolean");
    expect((await select("docs::text AS row")).map(({ row }) => row)).toEqual([
      '(1,007,614889782588491410,32589158477190044730,1.10,2024-02-29,t,""," secret;A",15)',
      '(2,12,,1,2,,f,"",Public,2)',
    ]);
  });

  test("JSON Lines may bring a column late, and keep long numbers inside nested values", async () => {
    await load(
      '{"id":1,"marking":"Public"}\n{"marking":"Secret","id":2,"more":{"n":32589158477190044730}}',
      {},
      "in.jsonl",
    );
    expect(await select("id, more ->> 'n' AS n")).toEqual([
      { id: 1, n: null },
      { id: 2, n: "32589158477190044730" },
    ]);
  });

  test("unknown and empty markings are each listed with their count and first line, and no row is stored", async () => {
    const error = await load(
      'id,marking\n1,Public\n2,Secrt\n3,\n4,Secrt\n5,"Secret, Noforn"\n6," "\n7,"Public, Secret"',
    ).catch((thrown) => thrown);
    expect(error).toMatchObject({
      code: "unknown-label",
      place: expect.stringMatching(/in\.csv:3, column "marking"$/),
    });
    expect(error.message.split("\n")).toEqual([
      "nothing was loaded: the policy cannot read the marking of 6 rows",
      '"Secrt": 2 rows, first on line 3: "Secrt" is not in the policy',
      "(empty): 2 rows, first on line 4",
      '"Secret, Noforn": 1 row, first on line 6: "Noforn" is not in the policy',
      '"Public, Secret": 1 row, first on line 8: "Public, Secret" names two levels: "Public" and "Secret"',
    ]);
    for (const words of ['did you mean "Secret"', '"Noforn"', "`ignore`", "--default-marking"])
      expect(error.hint).toContain(words);
    expect(await hasTable()).toBe(false);
  });

  test("a default marking fills only the empty ones", async () => {
    const labelling = { column: "marking", marking: "Secret" };
    await load("id,marking\n1,Public\n2,", { labelling });
    expect([await store.ids("low"), await select("marking")]).toEqual([
      [1],
      [{ marking: "Public" }, { marking: "Secret" }],
    ]);
    await expect(load("id,marking\n3,Secrt", { labelling })).rejects.toMatchObject({ code: "unknown-label" });
  });

  test("with a key, loading again updates rows and their tags", async () => {
    await load("id,body,marking\n1,a,Public\n2,b,Public", { key: "id" });
    const again = await load("ID,Marking,Body\n1,Public,a\n2,Secret,c\n3,Public,d", { key: "id" });
    expect(again).toMatchObject({ rows: 3, inserted: 1, updated: 2, relabelled: 1 });
    expect([await store.ids("low"), (await select("body")).map((row) => row.body)]).toEqual([
      [1, 3],
      ["a", "c", "d"],
    ]);
    await expect(load("id,marking\n1,Public")).rejects.toMatchObject({ code: "repeated-key" });
  });

  test("without a key it adds rows and says so; a key can have several columns, and come later", async () => {
    await load("a,b,marking\n1,1,Public");
    expect((await load("a,b,marking\n1,2,Public")).notes.join()).toContain("--key");
    expect(await load("a,b,marking\n1,2,Secret", { key: "a,b" })).toMatchObject({ updated: 1 });
    await expect(load("a,b,marking\n1,2,Secret", { key: "a" })).rejects.toMatchObject({
      code: "repeated-key",
    });
  });

  test.each([
    ["id,marking\n1,Public\n2,Public\n1,Secret", "repeated-key", "lines 2 and 4"],
    ["id,marking\n1,Public\n,Public", "empty-key", "empty key"],
    ["id,marking\na,Public\n,Public", "empty-key", "empty key"],
    ['id,body,marking\n1,"plans,Secret\n2,menu",Public\n', "merged-rows", '"Secret"'],
    ['marking,id,body\nPublic,1,"menu\nSecret,2,plans"', "merged-rows", '"Secret"'],
    ["id,marking,Marking\n1,Public,Secret", "repeated-column", "marking"],
    ["id,markings\n1,Public", "unknown-column", "marking"],
    ["id,marking,sec_tag\n1,Public,3", "marking-disagrees", "Public"],
  ])("%j stores nothing: %s", async (text, code, words) => {
    await expect(load(text, { key: "id" })).rejects.toMatchObject({
      code,
      message: expect.stringContaining(words),
    });
    expect(await hasTable()).toBe(false);
  });

  test("a cell whose lines look like rows is stored if its marking covers theirs", async () => {
    await load('id,body,marking\n1,"a,Public\n2,b",Secret\n3,"c,d\ne,f",Public\n4,"g,Secret\nh",Public\n');
    expect([await store.ids("low"), await store.ids("high")]).toEqual([
      [3, 4],
      [1, 3, 4],
    ]);
  });

  test("an export, sec_tag and all, loads again", async () => {
    await load("id,marking,sec_tag\n1,Public,2\n2,Secret,3");
    expect(await store.ids("low")).toEqual([1]);
  });

  test("a later file widens a column and adds one, instead of changing a value", async () => {
    await load("id,code,marking\n1,7,Public");
    const { notes } = await load("id,code,extra,marking\n2,007,x,Public");
    expect(await select("id, code, extra")).toEqual([
      { id: 1, code: "7", extra: null },
      { id: 2, code: "007", extra: "x" },
    ]);
    expect(notes.join()).toMatch(/widened the column "code" from integer to text.*added the column "extra"/);
  });

  test("a column whose type would round a value is refused at its line", async () => {
    await load("id,price,marking\n1,1.10,Public");
    await store.admin.query("ALTER TABLE docs ALTER price TYPE numeric(9, 2)");
    await expect(load("id,price,marking\n2,2.20,Public\n3,1.999,Public")).rejects.toMatchObject({
      code: "value-would-change",
      place: expect.stringContaining(':3, column "price"'),
    });
  });

  test("rows keep their values and lines across chunks and statements", async () => {
    const odd = ["NULL", "", " a, {b} ", "\\", '"', 'a\\"b', "é😀"];
    const bodies = Array.from(
      { length: 1500 },
      (_, n) => (n % 200 ? `${n}`.padEnd(800) : odd[n / 200]) ?? "",
    );
    const lines = bodies.map(
      (body, n) => `${n},"${body.replaceAll('"', '""')}",${n % 7 ? "1.10" : ""},Public\n`,
    );
    const text = `id,body,price,marking\n${lines.join("")}`;
    await load(text, { key: "id" });
    const rows = bodies.map((body, id) => ({ id, body, price: id % 7 ? "1.10" : null }));
    expect(await select("id, body, price")).toEqual(rows);

    await store.admin.query("ALTER TABLE docs ALTER price TYPE numeric(9, 2)");
    await expect(load(`${text}1500,,1.999,Public`, { key: "id" })).rejects.toMatchObject({
      code: "value-would-change",
      place: expect.stringContaining(':1502, column "price"'),
    });
  });

  test("a failure after many batches, or a file that changes meanwhile, leaves the table as it was", async () => {
    await load("id,marking\n0,Public", { key: "id" });
    const text = `id,marking\n${Array.from({ length: 4000 }, (_, n) => `${n + 1},${"Public".padEnd(300)}\n`).join("")}`;
    await expect(load(`${text}0,Public`)).rejects.toMatchObject({ code: "repeated-key" });
    const path = join(scratch({ "in.csv": text }), "in.csv");
    const stages = new Set();
    const progress = (stage) => {
      if (stage === "storing" && !stages.has(stage)) appendFileSync(path, "99999,Public\n");
      stages.add(stage);
    };
    await expect(load("", { path, progress })).rejects.toMatchObject({ code: "file-changed" });
    expect([[...stages], await store.ids("high")]).toEqual([["checking", "storing"], [0]]);
  });

  test("names and values that look like SQL stay text", async () => {
    const table = '"x\'; DROP TABLE y; -- %s $1"';
    await load('"a""); --",it\'s %s,xmin\n"\'); --\\",Secret,{NULL}\n', {
      table,
      labelling: { column: "it's %s" },
      key: 'a"); --',
    });
    await store.as("high", `INSERT INTO ${table} VALUES ('NULL', 'Public')`);
    expect(await select("*", table)).toEqual([
      { 'a");_--': "'); --\\", "it's_%s": "Secret", xmin_2: "{NULL}", sec_tag: "3" },
      { 'a");_--': "NULL", "it's_%s": "Public", xmin_2: null, sec_tag: "2" },
    ]);
    await expect(load("marking\nPublic", { table: "docs; DROP TABLE y" })).rejects.toMatchObject({
      code: "bad-table-name",
    });
  });

  test("a table's name is read as SQL reads it, with its schema", async () => {
    await store.admin.query("DROP SCHEMA IF EXISTS hr CASCADE; CREATE SCHEMA hr");
    await load("id,marking\n1,Public\n2,Secret", { table: "HR.Staff" });
    expect(await store.ids("low", "hr.staff")).toEqual([1]);
  });

  test("a table without labels, or with another marking column, is left alone", async () => {
    await store.admin.query("CREATE TABLE plain (id int)");
    await expect(load("id,marking\n1,Public", { table: "plain" })).rejects.toMatchObject({
      code: "unprotected-table",
    });
    await load("id,marking\n1,Public");
    await expect(load("id,level\n2,Public", { labelling: { column: "level" } })).rejects.toMatchObject({
      code: "other-marking-column",
    });
    await load("id\n2", { labelling: { marking: "Secret" } });
    expect(await select("id, marking")).toEqual([
      { id: 1, marking: "Public" },
      { id: 2, marking: "Secret" },
    ]);
  });

  test.skipIf(spectrum.missing)(
    "csv-spectrum comes back as written, an empty cell among numbers as NULL",
    async () => {
      for (const name of readdirSync(join(spectrum.path, "csvs"))) {
        const table = name.replace(".csv", "");
        const expected = JSON.parse(readFileSync(join(spectrum.path, "json", `${table}.json`), "utf8"));
        await load("", { path: join(spectrum.path, "csvs", name), table, labelling: { marking: "Public" } });
        const columns = Object.keys(expected[0]).map(
          (column) => `coalesce("${column}"::text, '') AS "${column}"`,
        );
        expect((await store.as("low", `SELECT ${columns} FROM "${table}" ORDER BY ctid`)).rows, name).toEqual(
          expected,
        );
      }
    },
  );
});
