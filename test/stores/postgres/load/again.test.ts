import { join } from "node:path";
import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { loadDocuments } from "../../../../src/stores/postgres/load/documents.ts";
import { loadFile } from "../../../../src/stores/postgres/load/load.ts";
import { tree, write } from "../../../ingest/documents/support.ts";
import { scratch } from "../../../support/scratch.ts";
import { openWay, SAME_SQL } from "../../../support/stores.ts";

const POLICY = `version: 1
levels: [Public, Secret]
compartments: [HR]
users:
  high: { clearance: "Secret, HR", writes-down-to: Public, relabel: [upgrade] }
  low: Public
`;

describe.each(SAME_SQL)("loading again: %s", (way) => {
  let store: unknown;
  beforeAll(async () => {
    store = await openWay(way);
  });
  beforeEach(() => store.reset(POLICY));

  const load = (text, options = {}) => {
    const name = text.startsWith("{") ? "in.jsonl" : "in.csv";
    const path = join(scratch({ [name]: text }), name);
    const labelling = { column: "marking" };
    return loadFile(store.admin, { path, table: "docs", key: "id", labelling, ...options });
  };
  const select = async (columns) => (await store.as("high", `SELECT ${columns} FROM docs ORDER BY 1`)).rows;
  const upgrade = (key, to = "Secret") =>
    store.db.as({ user: "high" }, (tx) => tx.relabel({ table: "docs", key, to }));
  const lastLoad = async () =>
    (
      await store.root(
        "SELECT entry FROM ibac_private.audit WHERE entry ->> 'event' = 'load' ORDER BY seq DESC",
      )
    ).rows[0].entry.details;
  const refusal = (words) => ({ code: "would-downgrade", message: expect.stringMatching(words) });
  const ALL_PUBLIC = { labelling: { marking: "Public" } };

  test("changes of marking that overflow one audit entry go on in others", async () => {
    const names = Array.from({ length: 33 }, (_, n) => `C${n}`);
    await store.apply(POLICY.replace("[HR]", `[HR, ${names}]`));
    const pairs = names.flatMap((from) => names.map((to) => ({ from, to, rows: 1 })));
    const file = (side) => `id,marking\n${pairs.map((pair, id) => `${id},${pair[side]}`).join("\n")}`;
    await load(file("from"));
    expect(await load(file("to"))).toMatchObject({ updated: 1089, relabelled: 1056 });
    const { rows } = await store.root(
      `SELECT entry -> 'details' -> 'relabels' AS listed FROM ibac_private.audit
       WHERE entry ->> 'event' = 'load' ORDER BY seq DESC LIMIT 2`,
    );
    expect(rows.map(({ listed }) => listed.length)).toEqual([1000, 56]);
    const spelt = (list) => list.map(({ from, to, rows }) => `${from} ${to} ${rows}`).sort();
    const changed = pairs.filter(({ from, to }) => from !== to);
    expect(spelt(rows.flatMap(({ listed }) => listed))).toEqual(spelt(changed));
  });

  describe("opens no row by accident", () => {
    test("a value that the file does not supply stays closed until --downgrade, which is logged", async () => {
      await load('id,name,salary,marking\n1,ann,90000,"Secret, HR"\n2,bob,1,"Secret, HR"\n3,cy,2,Public');
      const error = await load("id,name\n4,di\n1,ann\n2,bob", ALL_PUBLIC).catch((thrown) => thrown);
      expect(error).toMatchObject({
        ...refusal(/nothing was loaded: 2 rows.*key "1".*"Secret, HR" to "Public".*"salary"/s),
        place: expect.stringMatching(/in\.csv:3$/),
        hint: expect.stringContaining("--downgrade"),
      });
      const stated = "id,name,marking\n1,ann,Public\n2,bob,Public\n3,cy,Secret";
      await expect(load(stated)).rejects.toMatchObject(refusal('"salary"'));
      await expect(load(stated, { downgrade: " " })).rejects.toMatchObject({ code: "reason-required" });
      expect(await store.ids("low")).toEqual([3]);

      await load(stated, { downgrade: "published" });
      expect(await store.ids("low")).toEqual([1, 2]);
      expect(await lastLoad()).toMatchObject({
        reason: "published",
        relabels: [
          { from: "Public", to: "Secret", rows: 1 },
          { from: "Secret, HR", to: "Public", rows: 2 },
        ],
      });
    });

    test("nor one that a JSON record leaves out", async () => {
      await load("id,salary,marking\n1,90000,Secret\n2,5,Secret");
      await expect(
        load('{"id":2,"salary":5,"marking":"Public"}\n{"id":1,"marking":"Public"}'),
      ).rejects.toMatchObject(refusal(/1 row.*key "1".*"salary"/s));
    });

    test("a marking from a flag lowers nothing, and may raise", async () => {
      await load("id,marking\n1,Secret\n2,Public");
      const labelling = { column: "marking", marking: "Public" };
      await expect(load("id,marking\n1,", { labelling })).rejects.toMatchObject(refusal("command line"));
      await expect(load("id\n1", ALL_PUBLIC)).rejects.toMatchObject(refusal("command line"));
      expect(await load("id\n2", { labelling: { marking: "Secret" } })).toMatchObject({ relabelled: 1 });
    });

    test("a file may lower a whole row, with a note", async () => {
      await load("id,body,spare,marking\n1,a,,Secret");
      const { notes } = await load("id,body,marking\n1,a,Public");
      expect([notes, await store.ids("low")]).toEqual([["1 row became more open: 1"], [1]]);
    });

    test("an upgrade in the store holds, through a renamed label and a wider key, until a load overrides it", async () => {
      const file = "id,marking\n1,Public\n2,Public";
      await load("id,marking\n1,Public\n2,Secret");
      await upgrade(1);
      await store.apply(`${POLICY.replaceAll("Secret", "Closed")}renamed: { Closed: Secret }\n`);
      await load("id,marking\nx,Secret");
      await expect(load(file)).rejects.toMatchObject(refusal(/1 row.*key "1".*relabelled in the store/s));
      await load(file, { downgrade: "a mistake" });
      await load("id,marking\n1,Secret");
      expect(await load(file)).toMatchObject({ relabelled: 1 });
    });

    test("so does one made before the table had a key, but not one in a table since dropped", async () => {
      await load("id,marking\n1,Public", { key: undefined });
      await store.as("high", "UPDATE docs SET marking = 'Secret'");
      await expect(load("id,marking\n1,Public")).rejects.toMatchObject(refusal("in the store"));
      await store.admin.query("DROP TABLE docs");
      await load("id,marking\n1,Secret");
      expect(await load("id,marking\n1,Public")).toMatchObject({ relabelled: 1 });
    });

    test("raising integrity opens a row too", async () => {
      await store.apply(`${POLICY}integrity: [Unverified, Reviewed]\n`);
      await load('id,body,marking\n1,a,"Public, Unverified"');
      await expect(load('id,marking\n1,"Public, Reviewed"')).rejects.toMatchObject(refusal('"body"'));
    });

    test("documents follow the same rules", async () => {
      const folder = tree({ "a.md": "PUBLIC\n\nOne", "b.md": "SECRET\n\nTwo" });
      const again = (options) => loadDocuments(store.admin, { path: folder, table: "docs", ...options });
      await again();
      await upgrade("a.md");
      await expect(again()).rejects.toMatchObject({ ...refusal(/1 document.*in the store/s), place: "a.md" });
      await again({ downgrade: "agreed" });
      expect(await lastLoad()).toMatchObject({
        reason: "agreed",
        relabels: [{ from: "Secret", to: "Public", rows: 1 }],
      });
      write(folder, { "b.md": "Two" });
      await expect(again({ defaultMarking: "Public" })).rejects.toMatchObject({
        ...refusal("command line"),
        place: "b.md",
      });
      await store.admin.query("ALTER TABLE docs ADD remark text DEFAULT 'private'");
      write(folder, { "b.md": "PUBLIC\n\nTwo" });
      await expect(again()).rejects.toMatchObject(refusal('"remark"'));
    });
  });

  test("a key that a JSON record leaves out keeps its value, and null erases it", async () => {
    await load("id,a,b,marking\n1,x,1,Public\n2,y,2,Public");
    await store.admin.query("ALTER TABLE docs ALTER b SET NOT NULL");
    await load('{"id":2,"a":null,"b":3,"marking":"Public"}\n{"id":1,"marking":"Secret"}');
    expect(await select("id, a, b, marking")).toEqual([
      { id: 1, a: "x", b: 1, marking: "Secret" },
      { id: 2, a: null, b: 3, marking: "Public" },
    ]);
  });

  test.each([
    [["1.1\n1.10"], ["1.1", "1.10"]],
    [
      ["1", "1.5", "1.50\n1"],
      ["1", "1.5", "1.50"],
    ],
  ])("keys that are equal only as numbers stay apart: %j", async (files, ids) => {
    for (const keys of files) await load(`id\n${keys}`, ALL_PUBLIC);
    expect(await store.ids("low")).toEqual(ids);
  });

  test("also when the fractions came before the key did", async () => {
    await load("id\n1.0", { ...ALL_PUBLIC, key: undefined });
    await load("id\n1", ALL_PUBLIC);
    expect(await store.ids("low")).toEqual(["1", "1.0"]);
  });

  test("--marking does not override a column of markings that it fails to cover", async () => {
    const text = 'id,Security Classification\n1,Public\n2,"Secret, HR"\n3,tbd';
    await expect(load(text, ALL_PUBLIC)).rejects.toMatchObject({
      code: "ignored-markings",
      place: expect.stringContaining('in.csv:3, column "Security Classification"'),
      hint: expect.stringMatching(/--marking-column.*--not-marking/s),
    });
    await expect(load("id,label\n1,Secret", ALL_PUBLIC)).rejects.toMatchObject({ code: "ignored-markings" });
    await load(text, { labelling: { marking: "Secret, HR" } });
    await load("id,label,team\n4,HR,HR\n5,cats,HR\n6,dogs,HR", ALL_PUBLIC);
    await load("id,label\n7,HR", { labelling: { marking: "Public", notMarkings: ["Label"] } });
    expect(await store.ids("low")).toEqual([4, 5, 6, 7]);
  });

  test("a space after every comma is no part of the values", async () => {
    const { notes } = await load('id, pay, marking\n1, 1234.50, "Secret, HR"');
    expect(await select("pay + 1 AS pay, marking")).toEqual([{ pay: "1235.50", marking: "Secret, HR" }]);
    expect(notes.join()).toContain("space");
  });

  test.each([
    ["ADD CONSTRAINT small CHECK (n < 5)", "7", '"small"'],
    ["ALTER n SET NOT NULL", "", '"n"'],
    ["ADD CONSTRAINT parent FOREIGN KEY (n) REFERENCES docs", "7", '"parent"'],
    ["ADD CONSTRAINT late FOREIGN KEY (n) REFERENCES docs INITIALLY DEFERRED", "7", '"late"'],
  ])("a row that breaks %s is explained", async (change, value, named) => {
    await load("id,n,marking\n1,1,Public");
    await store.root(`ALTER TABLE docs ${change}`);
    await expect(load(`id,n,marking\n1,${value},Public`)).rejects.toMatchObject({
      code: "constraint-broken",
      message: expect.stringMatching(`^nothing was loaded.*${named}`),
      place: expect.stringContaining("in.csv"),
      hint: expect.any(String),
    });
  });

  test("a view that keeps a column from widening is named", async () => {
    await load("id,n,marking\n1,1,Public");
    await store.admin.query("CREATE VIEW totals AS SELECT n FROM docs");
    await expect(load("id,n,marking\n1,x,Public")).rejects.toMatchObject({
      code: "cannot-widen",
      message: expect.stringMatching(/^nothing was loaded.*"n".*totals/s),
      place: expect.stringContaining("in.csv"),
    });
  });

  test.each([
    ["nosuch.t", "unknown-schema"],
    ...["pg_temp.t", "IBAC_private.t", "ibac.t", "pg_catalog.t", "pg_class"].map((name) => [
      name,
      "reserved-schema",
    ]),
  ])("the table %s is refused", async (table, code) => {
    await expect(load("id,marking\n1,Public", { table })).rejects.toMatchObject({ code, place: table });
  });

  test("a column takes its type from its first values, unless someone chose it or relies on it", async () => {
    await load("id,n,used,filled,marking\n");
    await store.admin.query("ALTER TABLE docs ADD zip text; CREATE VIEW v AS SELECT used FROM docs");
    await load("id,n,used,filled,marking\n10,,,,Public");
    await store.as("high", "UPDATE docs SET filled = '007'");
    await load("id,n,used,filled,zip,marking\n9,1,2,3,4,Public");
    expect(await select("id, n, used, filled, zip")).toEqual([
      { id: 9, n: 1, used: "2", filled: "3", zip: "4" },
      { id: 10, n: null, used: "", filled: "007", zip: null },
    ]);
  });
});
