import { expect, test } from "vitest";
import { read } from "./support.ts";

async function column(values, delimiter, options) {
  const text = `id${delimiter}v\n${values.map((value, n) => `${n}${delimiter}"${value}"`).join("\n")}`;
  const { columns, cells, notes } = await read("t.csv", text, options);
  const { type, respell = String } = columns[1];
  return { type, values: cells.map(([, cell]) => cell && respell(cell)), note: notes.join() };
}

test.each([
  [
    ["1234,50", "7", "-0,5", "1.234.567,8", "1\u00a0234,5"],
    ";",
    {},
    "numeric",
    ["1234.50", "7", "-0.5", "1234567.8", "1234.5"],
  ],
  [["1.234", "2.000", "1,5"], ";", {}, "numeric", ["1234", "2000", "1.5"]],
  [["1,234.50", "12", "1'000"], ",", {}, "numeric", ["1234.50", "12", "1000"]],
  [["1,5"], ",", { decimal: "comma" }, "numeric", ["1.5"]],
  [["1.234"], ",", { decimal: "comma" }, "integer", ["1234"]],
  [["1,234"], ",", { decimal: "point" }, "integer", ["1234"]],
  [["TRUE", "False", "true"], ",", {}, "boolean", ["true", "false", "true"]],
  [["1/2/2024", "25.11.2021"], ",", {}, "date", ["2024-02-01", "2021-11-25"]],
  [["1/2/2024", "11-25-2021"], ",", {}, "date", ["2024-01-02", "2021-11-25"]],
  [["01/01/2024"], ",", {}, "date", ["2024-01-01"]],
  [["01/02/2024"], ",", { dates: "month-first" }, "date", ["2024-01-02"]],
  [
    ["2024/2/29", "3-MAR-2024", "Sept. 4, 2024", "5 May 2024"],
    ",",
    {},
    "date",
    ["2024-02-29", "2024-03-03", "2024-09-04", "2024-05-05"],
  ],
])("%j between %j with %j is converted, with a note", async (written, delimiter, options, type, values) => {
  expect(await column(written, delimiter, options)).toEqual({
    type,
    values,
    note: expect.stringContaining('read the column "v" as'),
  });
});

test.each([
  [["01/02/2024", "03/04/2024"], ",", "--dates day-first or --dates month-first"],
  [["1,234", "5"], ";", "--decimal point or --decimal comma"],
  [["1.234", "5"], ";", "--decimal point or --decimal comma"],
  [["1,5", "2,7"], ",", "--decimal comma"],
  [["10.100.200.250"], ";", "--decimal comma"],
  [["100,200,300"], ",", "--decimal point"],
  [["1.5", "n/a"], ",", 'line 3 holds "n/a"'],
  [["1.5", "2.5", "1,5"], ";", 'line 4 holds "1,5"'],
  [["2024-01-02", "25/11/2021"], ",", 'line 3 holds "25/11/2021"'],
  [["25/11/2021", "11/25/2021"], ",", 'line 3 holds "11/25/2021"'],
  [["1,5", "2,5", "n/a"], ";", 'line 4 holds "n/a"'],
  [["30/02/2024"], ",", ""],
  [["25/11/21"], ",", ""],
  [["2024.1.5"], ",", 'line 2 holds "2024.1.5"'],
  [["EUR", "1.5"], ",", 'line 2 holds "EUR"'],
  [["1.2E+03", "5E+00"], ",", 'line 2 holds "1.2E+03"'],
  [["12 kg"], ",", 'line 2 holds "12 kg"'],
  [["555 123 456"], ";", ""],
  [["007,5"], ";", ""],
  [["-0,0"], ";", ""],
])("%j between %j stays as written, and the note says %j", async (values, delimiter, words) => {
  expect(await column(values, delimiter)).toEqual({
    type: "text",
    values,
    note: words && expect.stringContaining(words),
  });
});

test.each([
  [["1.234"], ","],
  [["1.234", "0.5"], ";"],
])("%j between %j is plain, and needs no note", async (values, delimiter) => {
  expect(await column(values, delimiter)).toEqual({ type: "numeric", values, note: "" });
});

test("delimiters at the end of every line make no columns", async () => {
  expect(await read("t.csv", "a,b,,\n1,2,,\n")).toMatchObject({ names: ["a", "b"], notes: [] });
  expect((await read("t.csv", "a,b,,\n1,2,3,\n")).names).toEqual(["a", "b", "column_3"]);
});
