import { afterEach, expect, test, vi } from "vitest";
import { report } from "../../src/cli/failure.ts";
import { printGrid, printResult } from "../../src/cli/results.ts";
import { progressLine, tell } from "../../src/cli/terminal.ts";
import { IbacError } from "../../src/errors.ts";
import { ibac } from "../support/cli.ts";

const HOSTILE = "a\x1b]0;b\x07\x9b2J\r\b\x7f\u202ec\u2066\u2028";
const CONTROL = /(?!\n)[\p{Cc}\u2028\u202e\u2066]/u;

afterEach(() => vi.restoreAllMocks());

async function printed(work) {
  const out = { stdout: "", stderr: "" };
  for (const name of Object.keys(out)) {
    vi.spyOn(process[name], "write").mockImplementation((text) => {
      out[name] += text;
      return true;
    });
  }
  await work();
  return out;
}

test.each([
  ["=1+1", "'=1+1"],
  [" @SUM(A1)", "' @SUM(A1)"],
  ["＝1+1", "'＝1+1"],
  ["-2+3", "'-2+3"],
  ["a;=1+1", `"a;'=1+1"`],
  ['a\n"=1+1', `"a\n'""=1+1"`],
  ["a\t+cmd|x", `"a\t'+cmd|x"`],
  ["-2.5", "-2.5"],
  ["list:\n- one", '"list:\n- one"'],
])("in CSV, the name or the cell %j is %j", async (text, field) => {
  const { stdout, stderr } = await printed(() =>
    printGrid({ columns: [{ name: text }], rows: [[text]] }, "csv"),
  );
  expect([stdout, stderr.includes("2 cells")]).toEqual([`${field}\n${field}\n`, field.includes("'")]);
});

test.each([
  ["a table", () => printGrid({ columns: [{ name: HOSTILE }], rows: [[HOSTILE]] }, "table")],
  ["a sentence", () => printResult("table", {}, HOSTILE)],
  ["a note", () => tell(HOSTILE)],
  ["progress", () => progressLine().update(HOSTILE)],
  ["an error", () => report(new IbacError("x", HOSTILE, { place: HOSTILE, hint: HOSTILE }))],
  ["an unexpected error", () => report(new Error(HOSTILE))],
])("%s sends no control code", async (_, work) => {
  const { stdout, stderr } = await printed(work);
  expect(stdout + stderr).toContain("\\u001b");
  expect(stdout + stderr).not.toMatch(CONTROL);
});

test("a refused argument is repeated without its control codes", async () => {
  const { stderr } = await ibac(".", "who", "--format", HOSTILE);
  expect(stderr).toContain("\\u001b");
  expect(stderr).not.toMatch(CONTROL);
});
