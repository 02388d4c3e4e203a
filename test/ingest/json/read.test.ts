import fc from "fast-check";
import { expect, test } from "vitest";
import { read, refusal } from "../support.ts";

test("numbers keep their spelling, also when nested", async () => {
  const nested = '{"n": [32589158477190044730, 1.10]}';
  const table = await read(
    "t.json",
    `[{"a":614889782588491410,"b":32589158477190044730,"c":1.10,"d":${nested}}]`,
  );
  expect(table.cells).toEqual([["614889782588491410", "32589158477190044730", "1.10", nested]]);
  expect(table.types).toEqual(["bigint", "numeric", "numeric", "jsonb"]);
});

test("a number that PostgreSQL would respell makes its column text", async () => {
  const table = await read("t.json", '{"a":1e5,"b":-0,"c":[1e999999]}');
  expect(table).toMatchObject({ cells: [["1e5", "-0", "[1e999999]"]], types: ["text", "text", "text"] });
});

test("strings stay text unless all are dates", async () => {
  const first = '{"a":"12","b":"true","c":"2024-01-31","d":"2024-01-31","e":true,"f":null}';
  const table = await read("t.jsonl", `${first}\n{"c":null,"d":""}`);
  expect(table.types).toEqual(["text", "text", "date", "text", "boolean", undefined]);
  expect(table.cells[1]).toEqual([undefined, undefined, null, ""]);
});

test("keys that differ in case or spaces share a column, and __proto__ is ordinary", async () => {
  const table = await read("t.jsonl", '{"Full Name":"a"}\r\n\r\n{"__proto__":{"x":1}," full  name":"b"}\r\n');
  expect(table.names).toEqual(["full_name", "__proto__"]);
  expect(table).toMatchObject({ cells: [["a"], ["b", '{"x":1}']], lines: [1, 3] });
});

test.each([
  '{"marking":"Secret","marking":"Public"}',
  '{"marking":null,"Marking ":"Public"}',
  '{"marking":"Secret","m\\u0061rking":"Public"}',
  '{"marking":[{"a":1,"a":2}]}',
])("the repeated key in %s is refused", async (record) => {
  const error = await refusal("t.json", `[{"marking":"A"},\n${record}]`);
  expect(error).toMatchObject({ code: "repeated-key", place: 't.json:2, column "marking"' });
});

test.each(['"\\u0000"', '"\\ud800"', '"\\udc00x"', '["\\u0000"]', '{"\\ud800":1}'])(
  "%s is refused with its line and column",
  async (value) => {
    const error = await refusal("t.json", `[{"id":1,\n"body":${value}}]`);
    expect(error).toMatchObject({ code: "unstorable-character", place: 't.json:2, column "body"' });
  },
);

test("escapes and zero-width characters are kept", async () => {
  const table = await read("t.json", '{"a":"\\ud83d\\ude00\\\\u0000","b":"\ufeffx\\ufeff","c":[1]}');
  expect(table.cells).toEqual([["😀\\u0000", "\ufeffx\ufeff", "[1]"]]);
});

test("a wrapper around records is one row, and the user is told", async () => {
  const table = await read("t.json", '{"marking":"Public","data":[{"marking":"Secret"}]}');
  expect(table.rows).toBe(1);
  expect(table.notes).toEqual([expect.stringContaining('no marking inside "data" is read')]);
  expect((await read("t.json", '{"tags":["a"]}')).notes).toEqual([]);
});

test.each([
  ['[{"a":1},\n]', "invalid-json", 2],
  ['[{"a":1}\n{"a":2}]', "invalid-json", 2],
  ['[{"a":1},\n{"a":"x', "invalid-json", 2],
  ['[{"a":1},\n{"a":2}', "invalid-json", 2],
  ['{"a":1}\n\n{"a":NaN}', "invalid-json", 3],
  ['[{"a":1}]\n[{"a":2}]', "invalid-json", 2],
  ['[\ufeff{"a":[1]}]', "invalid-json", 1],
  ['[{"a":1},\n[1]]', "not-a-record", 2],
  ['{"a":1}\n"text"', "not-a-record", 2],
  ['{"a":1}\n12', "not-a-record", 2],
])("%j is refused as %s on line %i", async (text, code, line) => {
  expect(await refusal("t.json", text)).toMatchObject({ code, place: `t.json:${line}` });
});

test("endless nesting is refused", async () => {
  expect((await refusal("t.json", `{"a":${"[".repeat(5000)}`)).code).toBe("json-too-deep");
});

test("any records survive as an array, indented or as lines", async () => {
  const text = fc.string({ unit: fc.constantFrom(...'a é😀\ufeff"\\\n\u0001{]') });
  const value = fc.oneof(text, fc.jsonValue({ maxDepth: 3, stringUnit: "grapheme" }));
  const records = fc.array(fc.record({ a: value, b: value }), { minLength: 1 });
  const layout = fc.constantFrom(
    (all) => JSON.stringify(all),
    (all) => JSON.stringify(all, null, 2),
    (all) => all.map((each) => JSON.stringify(each)).join("\n"),
  );
  await fc.assert(
    fc.asyncProperty(records, layout, async (all, write) => {
      const { cells } = await read("t.json", write(all));
      const back = (cell, original) => (typeof original === "string" ? cell : JSON.parse(cell));
      const got = cells.map(([a, b], index) => ({ a: back(a, all[index].a), b: back(b, all[index].b) }));
      expect(JSON.stringify(got)).toBe(JSON.stringify(all));
    }),
    { seed: 1, numRuns: 200 },
  );
});
