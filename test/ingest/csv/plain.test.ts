import { parse } from "csv-parse/sync";
import fc from "fast-check";
import { expect, test } from "vitest";
import { readPlainRecords } from "../../../src/ingest/csv/plain.ts";
import { parserOptions } from "../../../src/ingest/csv/syntax.ts";
import { read, refusal } from "../support.ts";

test("whatever the fast parser takes, the thorough one reads the same", () => {
  const pieces = ["a", "é😀", " ", "\ufeff", "\\", "#", '"', '""', '"x"', "D", "D", "\n", "\n", "\r\n", "\r"];
  let taken = 0;
  fc.assert(
    fc.property(
      fc.array(fc.constantFrom(...pieces), { maxLength: 30, size: "max" }),
      fc.constantFrom(...",;\t| ^]\\"),
      (parts, delimiter) => {
        const text = parts.join("").replaceAll("D", delimiter);
        const records = [];
        const rest = readPlainRecords(text, delimiter, (cells, written) => records.push({ cells, written }));
        const options = { ...parserOptions({ delimiter, spaced: false }), skip_empty_lines: false };
        const start = records.map(({ written }) => written).join("");
        expect(start + rest).toBe(text);
        expect(records.map(({ cells }) => cells)).toEqual(parse(start, options));
        taken += records.length;
      },
    ),
    { seed: 1, numRuns: 3000 },
  );
  expect(taken).toBeGreaterThan(1500);
});

test("odd rows among plain ones keep their values and lines, wherever a chunk ends", async () => {
  const odd = [
    ['"Hi" she said', '"Hi" she said', "\n", 1],
    ['"a\rb\r\nc"', "a\rb\r\nc", "\r", 3],
    [`"${"é\n".repeat(50_000)}"`, "é\n".repeat(50_000), "\r\n\r\n", 50_002],
    ["x".repeat(150_000), "x".repeat(150_000), "\r\n", 1],
  ];
  const rows = Array.from({ length: 40_000 }, (_, n) =>
    n % 5000 === 4999 ? odd[Math.floor(n / 5000) % odd.length] : ['"😀,\n"""', '😀,\n"', "\n", 2],
  );
  const table = await read(
    "t.csv",
    `id,v\n${rows.map(([text, , end], n) => `\ufeff${n},${text}${end}`).join("")}`,
  );
  expect(table.cells).toEqual(rows.map(([, value], n) => [`\ufeff${n}`, value]));
  const starts = [2];
  for (const [, , , lines] of rows.slice(0, -1)) starts.push(starts.at(-1) + lines);
  expect(table.lines).toEqual(starts);
});

test.each([
  ["2,a,b", "wrong-cell-count", ""],
  ["2,a\0", "unstorable-character", ', column "v"'],
  ['2,"a\n3,"b"', "unclosed-quote", ', column "v"'],
])("%j far into a file is refused at its line", async (row, code, column) => {
  const plain = '1,"a, b"\r\n'.repeat(30_000);
  expect(await refusal("t.csv", `id,v\r\n${plain}${row}\r\n${plain}`)).toMatchObject({
    code,
    place: `t.csv:30002${column}`,
  });
});

test.each(["\n", "\r"])("a quoted empty cell that becomes NULL gets a note (%j)", async (end) => {
  const { notes } = await read("t.csv", ["a,b,c,d", ',1,"",""""', '1,"",x,', '2,"",y,', ""].join(end));
  expect(notes).toEqual(['a quoted empty cell is NULL in a column of integer values: "b", first on line 3']);
});
