import { describe, expect, test } from "vitest";
import { labelFile } from "../../../src/ingest/labelled-file.ts";
import { readTable } from "../../../src/ingest/table.ts";
import { CompiledPolicy } from "../../../src/policy/policy.ts";
import { file, read, readPath, refusal } from "../support.ts";
import { row, sheet, statingSize, workbook, workbookParts, zip } from "./workbook.ts";

const open = (sheets, book, options) => read("t.xlsx", workbook(sheets, book), options);
const refused = (sheets, book, options) => refusal("t.xlsx", workbook(sheets, book), options);
const styled = (value) => `<c s="1"><v>${value}</v></c>`;
const merged = (...ranges) => ({
  after: `<mergeCells>${ranges.map((ref) => `<mergeCell ref="${ref}"/>`).join("")}</mergeCells>`,
});
const ONE = sheet([["a"], [1]]);

describe("a workbook from a real program", () => {
  const CLEAN = `id,name,zip,hired,seen,pay,active,account,marking
1,Zoë <&> 😀,00501,2024-02-29,2024-03-01 13:05:09,1234.50,true,123456789012345,Public
2," two
lines ",90210,1969-07-20,2024-03-02 00:00:00,0.10,false,7,"Secret, HR"
3,Ann,00007,2021-11-25,2024-03-03 23:59:59,-2.00,true,8,"Secret, HR"`;

  test.each(["libreoffice", "openpyxl", "xlsxwriter", "xlsxwriter-1904"])(
    "%s gives the rows of the clean CSV file",
    async (name) => {
      const { names, types, cells } = await read("t.csv", CLEAN);
      expect(await readPath(`test/ingest/xlsx/workbooks/${name}.xlsx`)).toMatchObject({
        names,
        types,
        cells,
      });
    },
  );

  test("a formula that was never computed is refused at its cell", async () => {
    await expect(readPath("test/ingest/xlsx/workbooks/uncomputed.xlsx")).rejects.toMatchObject({
      code: "uncomputed-formula",
      place: expect.stringMatching(/:2, cell I2$/),
    });
  });
});

describe("cells", () => {
  test.each([
    ["General", "1.1000000000000001", "1.1"],
    ["General", "1.5E-7", "0.00000015"],
    ["General", "-1.25E+22", "-12500000000000000000000"],
    ["General", "32589158477190044730", "32589158477190044730"],
    ["0.0", "1.256", "1.256"],
    ["0.0%", "0.5", "0.5"],
    ['0 "days"', "3", "3"],
    ["[Red]#,##0_);(#,##0)", "45000", "45000"],
    ["0.00E+00", "1200", "1200"],
    ["00E+00", "1200", "1200"],
    ["000\\-00\\-0000", "1234567", "001-23-4567"],
    ['"ID-"000', "12345", "ID-12345"],
    ["[<=99999]00000;00000\\-0000", "501", "00501"],
    ["[<=99999]00000;00000\\-0000", "5011234", "00501-1234"],
    ["#,##0.00 USD", "1234.5", "1234.50"],
    ["0 km", "3", "3"],
    ["Standard", "42", "42"],
    [14, "59", "1900-02-28"],
    [14, "60", "1900-02-29"],
    [14, "61", "1900-03-01"],
    [14, "45351.5", "2024-02-29 12:00:00"],
    [14, "1e9", "1000000000"],
    [31, "45351", "2024-02-29"],
    ["[$-F800]dddd\\,\\ mmmm\\ dd", "45351", "2024-02-29"],
    ["mmm", "45351", "2024-02-29"],
    [22, "45351.999999999", "2024-03-01 00:00:00"],
    [20, "0.75", "18:00:00"],
    ["mm:ss.0", "0.00001736111", "00:00:01.500"],
    ["[h]:mm", "1.5", "36:00:00"],
  ])("under the format %j, %s is %s", async (format, stored, text) => {
    expect((await open(sheet([["a"], [styled(stored)]]), { formats: [format] })).cells).toEqual([[text]]);
  });

  test.each([
    ['<c t="s"><v>1</v></c>', "Secret, HR"],
    ['<c t="s"><v>0</v></c>', "a\r\nb_x000D_"],
    ['<x:c t="inlineStr"><x:is><x:t><![CDATA[<b>]]></x:t></x:is></x:c>', "<b>"],
    ['<c t="str"><f>A1</f><v>Secret</v></c>', "Secret"],
    ['<c t="str"><f>A1</f><v></v></c>', ""],
    ["<c><f>0.1+0.2</f><v>0.30000000000000004</v></c>", "0.3"],
    ["<c><f>1-1</f><v>0</v></c>", "0"],
    ['<c t="e"><f>1/0</f><v>#DIV/0!</v></c>', "#DIV/0!"],
    ['<c t="e"/>', "#N/A"],
    ['<c t="d"><v>2024-02-29T00:00:00Z</v></c>', "2024-02-29"],
  ])("%s is %j", async (xml, text) => {
    const strings = `<si><t>a_x000D_\r\nb_x005F_x000D_</t></si>
      <si><r><t>Secret</t></r> <r><rPr><b/></rPr><t>, HR</t></r><rPh><t>himitsu</t></rPh></si>`;
    expect(
      (
        await open(
          sheet([
            ["a", "b"],
            [1, xml],
          ]),
          { strings },
        )
      ).cells,
    ).toEqual([["1", text]]);
  });

  test("LibreOffice counts no 29 February 1900", async () => {
    const book = { formats: [14], settings: '<fileVersion appName="Calc"/>' };
    const { cells } = await open(sheet([["a"], [styled(2)], [styled(60)], [styled(61)]]), book);
    expect(cells.flat()).toEqual(["1900-01-01", "1900-02-28", "1900-03-01"]);
  });

  test("a zero that stands in for a result is refused", async () => {
    const rows = sheet([["a"], ["<c><f>1+1</f><v>0</v></c>"]]);
    expect((await refused(rows, { settings: '<calcPr fullCalcOnLoad="1"/>' })).code).toBe(
      "uncomputed-formula",
    );
  });

  test("a number that may have been rounded gets a note, and a NUL is refused", async () => {
    expect((await open(sheet([["a"], ["<c><v>4.11111111111111E+15</v></c>"]]))).notes[0]).toContain(
      "cell A2",
    );
    expect((await refused(sheet([["a"], ["x_x0000_"]]))).code).toBe("unstorable-character");
  });
});

describe("the table in a sheet", () => {
  test("gaps, blank rows and a repeated header keep each value in its column and line", async () => {
    const table = await open(
      sheet([["a", "A", null, "b"], [], [" "], row([1, '<c r="D9"><v>4</v></c>'], 'r="9"'), [null, 2, 3]]),
    );
    expect(table).toMatchObject({ names: ["a", "a_2", "column_3", "b"], lines: [9, 10] });
    expect(table.cells).toEqual([
      ["1", "", "", "4"],
      ["", "2", "3", ""],
    ]);
  });

  test("a late value outside the header gets a column", async () => {
    const table = await open(sheet([["a"], ...Array(150).fill([1]), [2, null, "x"]]));
    expect([table.names, table.cells.at(-1)]).toEqual([
      ["a", "column_2"],
      ["2", "x"],
    ]);
  });

  test("a merged cell counts for all that it covers", async () => {
    const rows = [["id", "note", "marking"], [1, "Secret"], [2], [3, "x", "Public"]];
    expect((await open(sheet(rows, merged("B2:C3")))).cells.map((cells) => cells[2])).toEqual([
      "Secret",
      "Secret",
      "Public",
    ]);
  });

  test.each(["Public", null])("another value under a merged cell that shows %j is refused", async (shown) => {
    const rows = sheet(
      [
        ["id", "marking"],
        [1, shown],
        [2, "Secret"],
      ],
      merged("B2:B3"),
    );
    expect(await refused(rows)).toMatchObject({ code: "covered-cell", place: "t.xlsx:3, cell B3" });
  });

  test("hidden rows and columns are loaded or left out only on request, and markings never left out", async () => {
    const rows = [["id", "pay", "marking"], [1, 5, "A"], row([2, 6, "B"], 'hidden="1"')];
    const both = sheet(rows, { before: '<cols><col min="2" max="9" hidden="true"/></cols>' });
    expect(await refused(sheet(rows))).toMatchObject({ code: "hidden-cells", place: "t.xlsx:3" });
    expect((await refused(both)).message).toContain('column B ("pay") is hidden');
    expect((await open(both, {}, { hidden: "load" })).cells).toEqual([
      ["1", "5", "A"],
      ["2", "6", "B"],
    ]);
    expect(await open(both, {}, { hidden: "skip" })).toMatchObject({
      cells: [["1", "A"]],
      notes: ['left out the hidden column B ("pay")', "hidden rows left out: 1"],
    });
  });

  test("a sheet is never guessed, and a hidden one is read only by name", async () => {
    const sheets = { ".old": sheet([["b"], [2]]), Empty: sheet([]), Staff: ONE };
    expect(await open(sheets)).toMatchObject({
      names: ["a"],
      notes: [expect.stringContaining('".old" (hidden)')],
    });
    expect((await open(sheets, {}, { sheet: ".OLD" })).names).toEqual(["b"]);
    expect((await refused(sheets, {}, { sheet: "Staf" })).hint).toContain('did you mean "Staff"');
    expect(await refused({ A: ONE, B: ONE })).toMatchObject({
      code: "which-sheet",
      hint: expect.stringContaining('"A", "B"'),
    });
    expect((await refused(sheet([]))).code).toBe("empty-file");
  });

  test("a flag for another format is refused", async () => {
    expect((await refused(ONE, {}, { decimal: "comma" })).code).toBe("bad-option");
    expect((await refusal("t.csv", "a\n1", { sheet: "A" })).code).toBe("bad-option");
  });
});

describe("markings", () => {
  const policy = new CompiledPolicy("version: 1\nlevels: [Public, Secret]\naliases: { 1: Public }");
  const label = (content, labelling) => labelFile(file("t", content), {}, policy, labelling, () => {});
  const BY_COLUMN = { column: "marking", marking: "Public" };

  test.each([
    [styled(1), '"Secret"', "formatted-marking"],
    [styled(1), '[=1]"Secret";0', "formatted-marking"],
    ['<c s="1" t="str"><v>Secret</v></c>', ';;;"Public"', "formatted-marking"],
    ['<c s="1" t="str"><v>Public</v></c>', '@", HR"', "formatted-marking"],
    ['<c t="e"><v>#REF!</v></c>', "General", "unknown-label"],
  ])("%s under the format %s labels nothing", async (xml, format, code) => {
    const book = workbook(
      sheet([
        ["id", "marking"],
        [1, xml],
      ]),
      { formats: [format] },
    );
    await expect(label(book, BY_COLUMN)).rejects.toMatchObject({ code });
  });

  test("a plain number is a marking, and a format that only hides one changes nothing", async () => {
    const rows = sheet([["marking"], [1], ['<c s="1" t="str"><v>Secret</v></c>']]);
    const { tags } = await label(workbook(rows, { formats: [";;;"] }), BY_COLUMN);
    expect(tags.map((tag) => policy.marking(tag))).toContain("Secret");
  });
});

describe("other archives, damage and bombs", () => {
  const stored = zip(workbookParts(sheet([["marking"], ["Case 1"]])), 0);
  const replaced = (from, to) => Buffer.from(stored.toString("latin1").replaceAll(from, to), "latin1");

  test.each([
    ["OpenDocument", zip({ "content.xml": "<a/>" }), "binary-file"],
    [".xlsb", zip({ "xl/workbook.bin": "x" }), "binary-file"],
    ["zip archive", zip({ "a.csv": "a" }), "binary-file"],
    ["cut short", stored.subarray(0, -30), "damaged-workbook"],
    ["checksum", replaced("Case 1", "Case 3"), "damaged-workbook"],
    ["one name", zip({ ...workbookParts(ONE), "XL/0.xml": ONE }), "damaged-workbook"],
    ["checksum", statingSize(stored, "xl/0.xml", 20), "damaged-workbook"],
    ["200 times", statingSize(stored, "xl/0.xml", 2 ** 30), "zip-bomb"],
    ["2,048 MB", statingSize(stored, "xl/0.xml", 2 ** 31 + 1), "workbook-too-large"],
    ["256 MB", statingSize(stored, "xl/strings.xml", 2 ** 28 + 1), "workbook-too-large"],
    ["document type", workbook(`<!DOCTYPE a [<!ENTITY b "Secret">]>${ONE}`), "damaged-workbook"],
    ["nested", workbook("<a>".repeat(300)), "damaged-workbook"],
    ["cut short", workbook(ONE.slice(0, -12)), "damaged-workbook"],
    ["rows are out of order", workbook(sheet([["a"], row([1], 'r="1"')])), "damaged-workbook"],
    ["cells are out of order", workbook(sheet([["a"], [1, '<c r="A2"><v>2</v></c>']])), "damaged-workbook"],
    ["two values", workbook(sheet([["a"], ["<c><v>1</v><v>2</v></c>"]])), "damaged-workbook"],
    ["cell A2", workbook(sheet([["a"], ['<c t="s"><v>7</v></c>']])), "damaged-workbook"],
    ["overlap", workbook(sheet([["a"], [1]], merged("A2:B2", "B2:C2"))), "damaged-workbook"],
    ["1,500 columns", workbook(sheet([["a"], [1]], merged("A2:XFD2"))), "too-many-columns"],
  ])("refusal %#, which says %j", async (words, content, code) => {
    expect(await refusal("t.xlsx", content)).toMatchObject({ code, message: expect.stringContaining(words) });
  });

  test("one long text, named by many cells, makes small batches and no row over the limit", async () => {
    const strings = `<si><t>${"x".repeat(100_000)}</t></si>`;
    const shared = '<c t="s"><v>0</v></c>';
    const sizes = [];
    const path = file("t.xlsx", workbook(sheet([["a"], ...Array(20).fill([shared])]), { strings }));
    for await (const { rows } of readTable(path, {})) sizes.push(rows.length);
    expect(sizes).toEqual(Array(20).fill(1));
    expect((await refused(sheet([["a"], Array(700).fill(shared)]), { strings })).code).toBe(
      "record-too-large",
    );
  });
});
