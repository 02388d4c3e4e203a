import { join } from "node:path";
import { beforeAll, beforeEach, expect, test } from "vitest";
import { loadFile } from "../../../../src/stores/postgres/load/load.ts";
import { sheet, workbook } from "../../../ingest/xlsx/workbook.ts";
import { ibac } from "../../../support/cli.ts";
import { scratch } from "../../../support/scratch.ts";
import { openWay } from "../../../support/stores.ts";
import { POLICY } from "../fixture.ts";

let store: unknown;
beforeAll(async () => {
  store = await openWay("server", { keepSchema: true });
});
beforeEach(() => store.reset(POLICY));

const load = (text, options = {}) => {
  const path = join(scratch({ "in.csv": text }), "in.csv");
  return loadFile(store.admin, { path, table: "docs", labelling: { marking: "Public" }, ...options });
};
const rows = async (user = "high") =>
  (await store.as(user, "SELECT docs::text AS row FROM docs ORDER BY 1")).rows.map(({ row }) => row);

test("a German export gives the rows of a clean file, and an ambiguous one must then be explained", async () => {
  await load("day;pay;ok;\n25.11.2021;1.234,50;TRUE;\n;;FALSE;");
  await expect(load("day;pay\n01.02.2024;1,5")).rejects.toMatchObject({
    code: "ambiguous-value",
    hint: expect.stringContaining("--dates day-first"),
  });
  await load("day;pay\n01.02.2024;1,5", { read: { dates: "day-first" } });
  expect(await rows()).toEqual(["(,,f,2)", "(2021-11-25,1234.50,t,2)", "(2024-02-01,1.5,,2)"]);
});

test("a text column keeps the file's spelling, so its keys are found again", async () => {
  await load("day,n\n01/02/2024,1", { key: "day" });
  const { updated, notes } = await load("day,n\n01/02/2024,2\n25/11/2021,3", { key: "day" });
  expect([updated, notes.join()]).toEqual([1, expect.stringContaining("stay as written")]);
  expect(await rows()).toEqual(["(01/02/2024,2,2)", "(25/11/2021,3,2)"]);
});

test("a converted key does not turn into text, which would leave its old row open", async () => {
  await load("day,n\n25/11/2021,1", { key: "day" });
  const raise = load("day,n\n25/11/2021,1\nunknown,2", { key: "day", labelling: { marking: "Secret" } });
  await expect(raise).rejects.toMatchObject({ code: "key-would-change" });
});

test.each(["1,234", "1234.0", "1234 "])(
  "the stored key 1234 is not left open beside a new %j",
  async (key) => {
    await load("id,n\n1234,1", { key: "id" });
    const raise = load(`id,n\nabc,2\n"${key}",3`, { key: "id", labelling: { marking: "Secret" } });
    await expect(raise).rejects.toMatchObject({
      code: "key-would-change",
      place: expect.stringContaining(':3, column "id"'),
    });
  },
);

test("a column whose type someone chose takes no ambiguous number either", async () => {
  await load("id;pay\n1;0,5");
  await store.admin.query("ALTER TABLE docs ALTER pay TYPE double precision");
  await expect(load("id;pay\n2;1.234")).rejects.toMatchObject({ code: "ambiguous-value" });
});

test("the command loads a sheet, and a merged marking closes every row that it covers", async () => {
  const after = '<mergeCells><mergeCell ref="C2:C3"/></mergeCells>';
  const staff = sheet([["id", "day", "marking"], [1, "1/2/2024", "Secret"], [2], [3, "3/4/2024"]], { after });
  const folder = scratch({
    "ibac.yaml": POLICY,
    "in.xlsx": workbook({ Notes: sheet([["a"]]), Staff: staff }),
  });
  const flags =
    "--table docs --marking-column marking --default-marking Public --sheet Staff --dates day-first";
  expect(await ibac(folder, "load", "in.xlsx", "--db", store.urls.admin, ...flags.split(" "))).toMatchObject({
    code: 0,
  });
  expect(await rows("low")).toEqual(["(3,2024-04-03,Public,2)"]);
});
