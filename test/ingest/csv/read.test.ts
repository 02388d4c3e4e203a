import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { sharedData } from "../../support/shared.ts";
import { read, readPath, refusal } from "../support.ts";

const spectrum = sharedData("csv-spectrum");

test.skipIf(spectrum.missing)("every file of csv-spectrum reads as published", async () => {
  const names = readdirSync(join(spectrum.path, "csvs"));
  expect(names.length).toBeGreaterThanOrEqual(11);
  for (const name of names) {
    const { columns, cells } = await readPath(join(spectrum.path, "csvs", name));
    const records = cells.map((row) => Object.fromEntries(columns.map(({ header }, i) => [header, row[i]])));
    const published = readFileSync(join(spectrum.path, "json", name.replace(/csv$/, "json")), "utf8");
    expect(records, name).toEqual(JSON.parse(published));
  }
});

test("cells keep their exact text, and empty cells do not affect types", async () => {
  const table = await read("t.csv", "a,b,c,d,e\n1,007,,1.10,\n3000000000,1,2024-02-29,,\n");
  expect(table.types).toEqual(["bigint", "text", "date", "numeric", undefined]);
  expect(table.cells[0]).toEqual(["1", "007", "", "1.10", ""]);
});

test("rows know their first line through mixed line ends, blank rows and quoted line breaks", async () => {
  const table = await read("t.csv", '\r\n,\na,b\r1,"x\r\ny"\n\n,\r\n  \n2,z\r\n3,w');
  expect(table.cells).toEqual([
    ["1", "x\r\ny"],
    ["2", "z"],
    ["3", "w"],
  ]);
  expect(table.lines).toEqual([4, 9, 10]);
});

test("any table survives being written with any delimiter and line end", async () => {
  const cell = fc.string({ unit: fc.constantFrom(...'a1 é😀\ufeff,;|\t"\r\n') });
  const rows = fc.array(fc.tuple(fc.nat().map(String), cell, cell), { minLength: 1 });
  const dialect = [fc.constantFrom(",", ";", "\t", "|"), fc.constantFrom("\n", "\r\n", "\r")];
  await fc.assert(
    fc.asyncProperty(rows, ...dialect, async (expected, delimiter, end) => {
      const write = (text) =>
        /["\r\n]/.test(text) || text.includes(delimiter) ? `"${text.replaceAll('"', '""')}"` : text;
      const lines = [["id", "a", "b"], ...expected].map((row) => row.map(write).join(delimiter));
      expect((await read("t.csv", lines.join(end))).cells).toEqual(expected);
    }),
    { seed: 1, numRuns: 200 },
  );
});

describe("delimiters", () => {
  test.each([
    ["semicolons in markings", "id,marking\n1,A;B;C\n2,D;E;F\n", ["1", "A;B;C"]],
    ["commas and pipes in markings", "id;marking\n1;A,B|C,D\n", ["1", "A,B|C,D"]],
    ["a comma in the header", "id;price, net\n1;5\n2;6\n", ["1", "5"]],
    ["commas in quoted cells", '"a";"b,c"\n"1";"2,3"\n', ["1", "2,3"]],
    ["one column of markings", "marking\nA;B;C\nD;E;F\n", ["A;B;C"]],
    ["Excel's sep= line", "sep=;\r\na,b;c\r\n1,2;3\r\n", ["1,2", "3"]],
  ])("%s do not shift cells", async (_, text, first) => {
    expect((await read("t.csv", text)).cells[0]).toEqual(first);
  });

  test("when two fit equally, the user chooses", async () => {
    const text = "a,b;c\n1,2;3\n";
    expect((await refusal("t.csv", text)).code).toBe("ambiguous-delimiter");
    expect((await read("t.csv", text, { delimiter: ";" })).cells).toEqual([["1,2", "3"]]);
  });

  test("a tab can be given by name, and a word is refused", async () => {
    expect((await read("t.csv", "a\tb\n1\t2", { delimiter: "tab" })).names).toEqual(["a", "b"]);
    expect((await refusal("t.csv", "a", { delimiter: "comma" })).code).toBe("invalid-delimiter");
  });
});

describe("titles", () => {
  test.each(["Staff\n\n", "Staff;\n;\n", "Staff, March\n\n"])("%j is skipped with a note", async (title) => {
    const table = await read("t.csv", `${title}id;marking\n1;A\n`);
    expect(table).toMatchObject({ names: ["id", "marking"], cells: [["1", "A"]], lines: [4] });
    expect(table.notes).toEqual([expect.stringContaining('skipped a title above the header: "Staff')]);
  });

  test("a doubtful title is named as the possible cause", async () => {
    const error = await refusal("t.csv", "Staff, March\nid,name,marking\n1,Al,A\n");
    expect(error).toMatchObject({ code: "wrong-cell-count", place: "t.csv:2" });
    expect(error.hint).toContain("If line 1 is a title");
    expect((await read("t.csv", "Staff\ntown;team\nAyr;A\n")).notes[0]).toContain("is a title");
  });

  test.each(["name,marking", "id,town", "town, Classification"])(
    "one above %j is skipped",
    async (header) => {
      expect(await read("t.csv", `Staff\n${header}\nAl,A\n`)).toMatchObject({
        cells: [["Al", "A"]],
        lines: [3],
      });
    },
  );
});

describe("a space after every delimiter of the header", () => {
  test("is dropped from every row, but not from inside quotes", async () => {
    const table = await read("t.csv", 'id, "a, b", c\n1, " x, y", 1.50\n  \n\n2, """q"" z", \n3,w,2');
    expect(table).toMatchObject({
      names: ["id", "a,_b", "c"],
      types: ["integer", "text", "numeric"],
      lines: [2, 5, 6],
    });
    expect(table.cells).toEqual([
      ["1", " x, y", "1.50"],
      ["2", '"q" z', ""],
      ["3", "w", "2"],
    ]);
  });

  test("does not let a stray quote swallow a row", async () => {
    const error = await refusal("t.csv", 'id, text, marking\n1, "a, Secret\n2, "b" c, Public\n');
    expect(error).toMatchObject({ code: "unclosed-quote", place: 't.csv:2, column "text"' });
  });

  test("is needed: under any other header, spaces stay", async () => {
    expect((await read("t.csv", "a,b, c\n1, 2, 3")).cells).toEqual([["1", " 2", " 3"]]);
  });
});

describe("a marking never moves to another cell or row", () => {
  test.each(["2,x,y,B", "2,B"])("the ragged row %j is refused", async (row) => {
    const error = await refusal("t.csv", `id,text,marking\n1,"a\nb",A\n${row}\n`);
    expect(error).toMatchObject({ code: "wrong-cell-count", place: "t.csv:4" });
  });

  test("a quote that never closes is refused where its row starts", async () => {
    const error = await refusal("t.csv", 'id,text\n1,a\n\n2,"b\n3,c\n4,d\n');
    expect(error).toMatchObject({ code: "unclosed-quote", place: "t.csv:4" });
  });

  test("a stray quote cannot swallow rows up to the next quoted cell", async () => {
    const error = await refusal("t.csv", 'id,text,marking\n1,"plans,Secret\n2,"menu",Public\n');
    expect(error).toMatchObject({ code: "unclosed-quote", place: 't.csv:2, column "text"' });
  });

  test("quotes that swallow nothing are kept as written", async () => {
    const table = await read("t.tsv", 'a\tb\tc\n5" disk\t"Hi" she said\t"""x"""\n');
    expect(table.cells).toEqual([['5" disk', '"Hi" she said', '"x"']]);
  });
});

test("a NUL is refused with its line and column", async () => {
  const error = await refusal("t.csv", "id,Body\n1,a\n2,b\0c\n");
  expect(error).toMatchObject({ code: "unstorable-character", place: 't.csv:3, column "body"' });
});

test("a header alone is a table without rows", async () => {
  expect(await read("t.csv", "a,b\n")).toMatchObject({ names: ["a", "b"], rows: 0, bytes: 4 });
});
