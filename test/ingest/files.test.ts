import { execFileSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { readTable } from "../../src/ingest/table.ts";
import { file, folder, read, refusal, refusalOfPath } from "./support.ts";

const TEXT = "id,name\n1,Zoë 😀\n";
const utf16 = (text) => Buffer.from(text, "utf16le");
const latin1 = (text) => Buffer.from(text, "latin1");

describe("encodings", () => {
  test.each([
    ["UTF-8", `\ufeff${TEXT}`],
    ["UTF-16 LE", utf16(`\ufeff${TEXT}`)],
    ["UTF-16 BE", utf16(`\ufeff${TEXT}`).swap16()],
  ])("a %s byte-order mark is honoured", async (_, bytes) => {
    expect(await read("t.csv", bytes)).toMatchObject({ names: ["id", "name"], cells: [["1", "Zoë 😀"]] });
  });

  test("windows-1252 gives the euro sign and curly quotes", async () => {
    const table = await read("t.csv", latin1("a\n\x80\x93\xe9\x94\x9f"), { encoding: "windows-1252" });
    expect(table.cells).toEqual([["€“é”Ÿ"]]);
  });

  test("invalid UTF-8 is refused with its line, however late", async () => {
    const error = await refusal("t.csv", latin1(`a,b\r\n${"1,x\r\n".repeat(40000)}2,caf\xe9\r\n3,y\r\n`));
    expect(error).toMatchObject({ code: "invalid-encoding", place: "t.csv:40002" });
    expect(error.hint).toContain("--encoding windows-1252");
    expect((await refusal("t.csv", latin1("a\nb\xc3"))).place).toBe("t.csv:2");
  });

  test("a lone surrogate in UTF-16 is refused with its line", async () => {
    expect((await refusal("t.csv", utf16("\ufeffa\nb\nc\ud800d\n"))).place).toBe("t.csv:3");
  });

  test("UTF-16 without a mark is recognised, and loads once named", async () => {
    expect((await refusal("t.csv", utf16(TEXT))).hint).toContain("--encoding utf-16le");
    expect((await read("t.csv", utf16(TEXT), { encoding: "utf-16le" })).cells).toEqual([["1", "Zoë 😀"]]);
  });

  test("an unknown encoding is refused", async () => {
    expect((await refusal("t.csv", TEXT, { encoding: "ansi" })).code).toBe("unknown-encoding");
  });
});

describe("formats", () => {
  test.each([
    ["t.NDJSON", '{"a":1}\n', {}],
    ["t.json", '{"a":1}\n', {}],
    ["export", ' [\n{"a":1}]', {}],
    ["export.txt", "a\n1\n", {}],
    ["t.json", "a\n1\n", { format: "csv" }],
    ["t.csv", '{"a":1}', { format: "jsonl" }],
  ])("%s holding %j is read", async (name, text, options) => {
    expect(await read(name, text, options)).toMatchObject({ names: ["a"], cells: [["1"]] });
  });

  test.each([
    ["t.csv", "", "empty-file"],
    ["t.csv", "\ufeff\n,,\n", "empty-file"],
    ["t.json", "[]", "empty-file"],
    ["t.csv", '[{"a":1,"b":2}]', "wrong-format"],
    ["t.xlsx", latin1("PK\x03\x04\x14\0"), "damaged-workbook"],
    ["t.xls", latin1("\xd0\xcf\x11\xe0\xa1"), "binary-file"],
    ["t.xls", "<html><table><tr><td>1,2", "wrong-format"],
    ["t.csv.gz", gzipSync(TEXT), "binary-file"],
    ["t.bin", Buffer.alloc(100), "binary-file"],
  ])("unusable file %#, %s, is refused", async (name, content, code) => {
    expect((await refusal(name, content)).code).toBe(code);
  });

  test("a missing file and a directory are refused", async () => {
    mkdirSync(join(folder, "folder"));
    expect((await refusalOfPath(join(folder, "absent.csv"))).code).toBe("file-not-found");
    expect((await refusalOfPath(join(folder, "folder"))).code).toBe("not-a-file");
  });

  test.skipIf(process.platform === "win32")("a pipe is refused without waiting for it", async () => {
    execFileSync("mkfifo", [join(folder, "pipe")]);
    expect((await refusalOfPath(join(folder, "pipe"))).message).toContain("read twice");
  });
});

describe("large files", () => {
  const ids = Array.from({ length: 30000 }, (_, index) => index);

  test.each([
    ["t.csv", `id,v\r\n${ids.map((id) => `${id},"[""é😀"",\r\n${id}]"`).join("\r\n")}`],
    ["t.json", `[\r\n${ids.map((id) => `{"id":${id},"v":["é😀",\r\n${id}]}`).join(",\r\n")}]`],
  ])("%s keeps every value and line across chunks", async (name, text) => {
    const table = await read(name, text);
    expect(table.cells).toEqual(ids.map((id) => [`${id}`, `["é😀",\r\n${id}]`]));
    expect(table.lines).toEqual(ids.map((id) => 2 + 2 * id));
    expect(table.bytes).toBe(Buffer.byteLength(text));
  });

  test.each([
    ["short", "x", 30000, 5000],
    ["long", "x".repeat(100_000), 50, 12],
  ])("batches of %s rows are bounded", async (_, row, count, most) => {
    const sizes = [];
    const path = file("t.csv", `a\n${`${row}\n`.repeat(count)}`);
    for await (const batch of readTable(path, {})) sizes.push(batch.rows.length);
    expect(Math.max(...sizes)).toBeLessThanOrEqual(most);
    expect(sizes.reduce((a, b) => a + b)).toBe(count);
  });

  test.each([
    ["t.csv", 'a\n"'],
    ["t.json", '[\n{"a":"'],
  ])("a record over 64 MB in %s is refused", async (name, start) => {
    const error = await refusal(name, start + "x".repeat(65 * 1024 * 1024));
    expect(error).toMatchObject({ code: "record-too-large", place: `${name}:2` });
  });
});
