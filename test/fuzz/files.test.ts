import { readFileSync } from "node:fs";
import { strFromU8, unzipSync } from "fflate";
import { expect, test } from "vitest";
import { readRule } from "../../src/ingest/documents/folder-rule.ts";
import { labelDocuments } from "../../src/ingest/documents/labelled-documents.ts";
import { isStorable } from "../../src/ingest/limits.ts";
import { readTable, surveyTable } from "../../src/ingest/table.ts";
import { numberFormat, plainNumber } from "../../src/ingest/xlsx/number-format.ts";
import { CompiledPolicy } from "../../src/policy/policy.ts";
import { docx, POLICY, paragraph, pdf } from "../ingest/documents/support.ts";
import { sheet, workbook, workbookParts, zip } from "../ingest/xlsx/workbook.ts";
import { fuzz, mutateText, pick, saved } from "./fuzz.ts";

/** Whatever the first pass takes, the second gives again, in text that PostgreSQL can store. */
const table = (name) => async (content) => {
  const path = saved(name, content);
  const cells = [];
  const options = name.endsWith("xlsx") ? { hidden: "skip" } : {};
  await surveyTable(path, options, ({ rows }) => cells.push(...rows.map((row) => row.cells)));
  const again = [];
  for await (const { rows } of readTable(path, options)) again.push(...rows.map((row) => row.cells));
  expect(JSON.stringify(again)).toBe(JSON.stringify(cells));
  expect(isStorable(cells.join())).toBe(true);
};

const onePart = (parts, random) => {
  const name = pick(random, Object.keys(parts));
  const changed = random(2)
    ? name
    : (Object.keys(parts).findLast((each) => /sheet1|0\.xml|document/.test(each)) ?? name);
  return { ...parts, [changed]: mutateText(parts[changed], random) };
};

const CSV = [
  'id,name,marking\n1,"a ""b"", c",Public\n2,"two\nlines",Secret\n',
  "sep=;\r\nStaff list;;\r\nid;pay;day\r\n1;1.234,50;25.11.2021\r\n2;3;1 May 2024\r\n",
  'id, name\r1, "x"\r2, 5" disk',
  "a\tb\nTRUE\t2024-02-29\n",
];
fuzz("CSV", CSV, table("t.csv"));
fuzz(
  "encodings",
  [Buffer.from(`\ufeff${CSV[0]}😀,é,x`), Buffer.from(`\ufeff${CSV[0]}😀,é,x`, "utf16le")],
  table("t.csv"),
  { runs: 30 },
);
fuzz(
  "JSON",
  ['[{"id":1,"a":{"b":[1.5,null,"\\u00e9"]}},\n{"ID":2e3,"c":true}]', '{"a":"x\\n"}\n{"b":-0}\n'],
  table("t.json"),
);

const real = unzipSync(readFileSync("test/ingest/xlsx/workbooks/xlsxwriter.xlsx"), {
  filter: ({ name }) => !/theme|docProps|Content/.test(name),
});
const SHEET = sheet(
  [
    ["id", "m"],
    [1, '<c s="1"><f>A1</f><v>45351.5</v></c>'],
    [2],
    ['<c t="s"><v>0</v></c>', '<c r="B4" t="b"><v>1</v></c>'],
  ],
  {
    before: '<cols><col min="3" max="4" hidden="1"/></cols>',
    after:
      '<mergeCells><mergeCell ref="B2:B3"/></mergeCells><headerFooter><oddHeader>&amp;C&amp;"A,B"&amp;KFF0000x</oddHeader></headerFooter>',
  },
);
const BOOK = { formats: ["d/m/yy h:mm"], strings: "<si><t>a_x000D_</t></si>" };
fuzz(
  "a workbook's XML",
  [
    workbookParts(SHEET, BOOK),
    Object.fromEntries(Object.entries(real).map(([name, bytes]) => [name, strFromU8(bytes)])),
  ],
  (parts) => table("t.xlsx")(zip(parts, 0)),
  { runs: 20, change: onePart },
);
fuzz("a zip archive", [workbook(SHEET, BOOK)], table("t.xlsx"), { runs: 20 });
fuzz(
  "a number format",
  ['1.5e3|#,##0.00 "kg";[Red]-0;;@', "45351.25|[$-409]d mmm yy h:mm AM/PM", "12|000\\-00", "-0.5|[h]:mm"],
  (text) => {
    const [stored, code = ""] = text.split("|");
    const plain = plainNumber(stored, true);
    if (plain !== undefined) expect(numberFormat(code.slice(0, 1000), "excel").number(plain)).toMatch(/\d/);
  },
);

const policy = new CompiledPolicy(POLICY);
const document = (name) => (content) =>
  labelDocuments(saved(name, content), { defaultMarking: "Public" }, policy, () => {});
const WORD = {
  "word/document.xml": `<w:document><w:body>${paragraph("Secret, HR")}<w:tbl><w:tr><w:tc>${paragraph("Plan")}</w:tc></w:tr></w:tbl></w:body></w:document>`,
  "word/header1.xml": `<w:hdr>${paragraph("SECRET")}</w:hdr>`,
};
fuzz(
  "Markdown and front matter",
  [
    "---\ntitle: &a Plan\nmarking: [Secret, HR]\nx: { y: *a }\n---\n# Plan\n\n| Classification | Secret |\n|---|---|\n\n[a](b)\n",
    '+++\nmarking = "Secret"\n+++\n![logo](a.png)\n> [!NOTE]\n**SECRET//HR**\n\nPlan\nOwner: Bob | Classification: Secret\n\nSecret\n',
  ],
  document("d.md"),
  { runs: 50 },
);
fuzz(
  "HTML",
  [
    '<meta charset="utf-8"><meta name="marking" content="Secret"><title>Plan</title><h1>Plan</h1><table><tr><th>Marking<td>Secret</table><pre> a &amp; b</pre><script>x</script>',
  ],
  document("d.html"),
  { runs: 50 },
);
fuzz("DOCX", [WORD], (parts) => document("d.docx")(docx("", parts)), { runs: 20, change: onePart });
fuzz(
  "PDF",
  [
    pdf([
      [
        ["SECRET", 760],
        ["Plan", 700],
      ],
    ]),
  ],
  document("d.pdf"),
  { runs: 10 },
);
fuzz(
  "a folder's rule",
  ["# why\nSecret, HR\n"],
  (text) => readRule(saved(".ibac-marking", text), undefined),
  { runs: 10 },
);

test.each([
  ["d.html", "<b>".repeat(10_001), "nested over 10,000"],
  ["d.html", `<table><tr>${"<td>a".repeat(2001)}`, "over 2,000 cells"],
  ["d.md", `---\na: ${"[".repeat(40)}\n---\nText`, "nested more than 32"],
])("%s %# is refused before it can take long", async (name, content, words) => {
  await expect(document(name)(content)).rejects.toThrow(words);
});
