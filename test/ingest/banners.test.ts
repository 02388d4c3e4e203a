import { describe, expect, test } from "vitest";
import { labelFile } from "../../src/ingest/labelled-file.ts";
import { CompiledPolicy } from "../../src/policy/policy.ts";
import { file } from "./support.ts";
import { sheet, workbook } from "./xlsx/workbook.ts";

const policy = new CompiledPolicy("version: 1\nlevels: [Public, Secret]\ncompartments: [HR, Finance]");
const label = (content, labelling) => labelFile(file("t", content), {}, policy, labelling, () => {});
const refusal = (words) => ({ code: "ignored-markings", message: expect.stringContaining(words) });

const TABLE = "id,name\n1,a\n";
const ROWS = [
  ["id", "name"],
  [1, "a"],
];
const printed = (codes) => {
  const after = `<headerFooter><oddFooter>${codes.replaceAll("&", "&amp;")}</oddFooter></headerFooter>`;
  return workbook(sheet(ROWS, { after }));
};
const MERGED = { after: '<mergeCells><mergeCell ref="A3:B3"/></mergeCells>' };
const MANY = Array.from({ length: 1100 }, (_, n) => `row ${n},\n`).join("");

describe("a banner that the rows' marking does not cover", () => {
  test.each([
    ["a title", "Classification: Secret", `Classification: Secret\n${TABLE}`],
    ["a title", "SECRET//HR", workbook(sheet([["SECRET//HR"], ...ROWS]))],
    ["the header", "SECRET", "SECRET,\ncity,team\nx,y"],
    ["the header", "Classification: Secret", `Classification:,Secret\n${TABLE}`],
    ["line 3", "Secret", `${TABLE}Secret,\n2,b`],
    ["line 3", "SECRET", workbook(sheet([...ROWS, ["SECRET"]], MERGED))],
    ["line 1103", "SECRET", `${TABLE}${MANY}SECRET,`],
    ["a page header or footer", "SECRET", printed('&LAcme&C&"Arial,Bold"&12&KFF0000SECRET&RPage &P of &N')],
    ["a page header or footer", "Secret", printed("&L_x000D_&1#&K000000 Secret")],
    ["the sheet's name", "Secret", workbook({ Secret: sheet(ROWS) })],
  ])("is refused where %s says %j", async (where, text, content) => {
    await expect(label(content, { marking: "Public" })).rejects.toMatchObject(
      refusal(`${where} says "${text}"`),
    );
    await label(content, { marking: "Secret, HR" });
    await label(content, { marking: "Public", notMarkings: [text] });
  });

  test.each(["SECRET - DO NOT COPY", "Staff list (Secret)", "Acme Confidential"])(
    "may be %j, which the policy cannot read",
    async (title) => {
      const content = `${title}\n${TABLE}`;
      await expect(label(content, { marking: "Secret" })).rejects.toMatchObject(refusal("cannot read"));
      await label(content, { marking: "Public", notMarkings: [title] });
    },
  );

  test("stops --default-marking, but only if a row takes it", async () => {
    const marked = "SECRET\nid,marking\n1,Public\n";
    const labelling = { column: "marking", marking: "Public" };
    await label(marked, labelling);
    await expect(label(`${marked}2,`, labelling)).rejects.toMatchObject(refusal("--default-marking"));
  });
});

describe("a column of markings is not overridden by --marking", () => {
  test.each([
    ["under lines that are no titles", "Staff,,\nExported,today,\nid,name,marking\n1,a,Secret", "column_3"],
    ["under a title, beside years", "Budget\nid,2023,2024,marking\n1,5,6,Secret", "marking"],
    ["with no header", "1,a,Public\n2,b,Secret", "Public"],
    ["with a slip", 'id,marking\n1,"Secret, Finanse"', "marking"],
    ["with a foreign label", "id,marking\n1,SECRET//NOFORN", "marking"],
  ])("%s", async (_, content, column) => {
    await expect(label(content, { marking: "Public" })).rejects.toMatchObject({
      code: "ignored-markings",
      hint: expect.stringContaining(`--not-marking "${column}"`),
    });
    await label(content, { marking: "Public", notMarkings: [column] });
  });
});

test.each([
  `Secret Santa\n${TABLE}`,
  `Public holidays\n${TABLE}`,
  "team,head\nHR,\nFinance,\nRestricted,\nThe secret garden,",
  ",team\n0,HR\n1,Finance",
  "id,secret,hr\n1,x,60",
  "id,classification\n1,mammal",
  "id,task\n1,classification\n2,regression\n3,ranking\n4,HR",
  workbook({ HR: sheet(ROWS) }),
  printed("&LFinance&C&A&RPage &P"),
])("ordinary file %# holds no marking", async (content) => {
  expect((await label(content, { marking: "Public" })).tags.map(String)).toEqual(["2"]);
});
