// The commands that need no store.
import { readFileSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, test } from "vitest";
import { ibac, ibacJson, start } from "../support/cli.ts";
import { scratch } from "../support/scratch.ts";

const AGENCY = resolve("examples/agency");
const agency = (...args) => ibac(AGENCY, ...args);

test.each([
  ["Secret, MI5", "", "85"],
  ["Secret, (GCHQ | MI5)", "", "5:221"],
  ["Secret, MI5, MI6", "--clearance", "124355"],
  ["Secret, MI5, MI6", "--clearance --mask 31", "124324"],
  ["Secret, MI5, MI6", "--clearance --encoding powers", "1011"],
  ["Secret, GCHQ, MI6", "--encoding powers --base 3", "813"],
  ["Secret, MI5", "--encoding powers --base 10", "100010"],
  ["Secret, MI5", "--encoding bits", "34"],
  ["Secret", "--mask 31", "-26"],
  ["Secret, MI5, MI6", "--clearance --mask divide:31", "4011r14"],
  ["Secret, MI5", "--encoding bits --mask base:31", "28629182"],
])("%j with %j encodes as %s, and decodes back", async (marking, flags, integer) => {
  const options = flags.split(" ").filter(Boolean);
  expect(await agency("encode", marking, ...options)).toEqual({
    code: 0,
    stdout: `${integer}\n`,
    stderr: "",
  });
  expect(await agency("decode", integer, ...options)).toEqual({
    code: 0,
    stdout: `${marking}\n`,
    stderr: "",
  });
});

test.each([
  [["encode", "Secrt"], 'error[unknown-label]: "Secrt" is not in the policy\n  did you mean "Secret"?'],
  [["encode", "MI5 | MI6", "--encoding", "bits"], "needs-primes"],
  [["encode", "Secret", "--encoding", "powers", "--base", "1"], "2 or more"],
  [["encode", "Secret", "--base", "3"], "--encoding powers"],
  [["encode", "Secret", "--mask", "xor:31"], "divide:31"],
  [["encode", "Secret", "--mask", "divide:0"], "2 or more"],
  [["decode", "4011r14", "--mask", "31"], "bad-token"],
  [["decode", "0"], "unknown-tag"],
  [["decode", "25"], "unknown-tag"],
  [["decode", "-85"], "ibac.marking"],
  [["decode", "2", "--encoding", "powers"], "unknown-tag"],
  [["decode", "128", "--encoding", "bits"], "unknown-tag"],
  [["check", "Secret"], "--as"],
  [["check", "--as", "bob", "--as", "cat", "Secret"], "only once"],
  [["check", "--as", "ann", "Secret,", "MI5"], "too many arguments"],
  [["check", "--as", "ann", "Secret", "--policy", "none.yaml"], "ibac init"],
  [["load", "reports.csv", "--table", "t"], "--marking-column"],
  [["encode", "\x1b[2J"], '"\\u001b[2J"'],
])("%j is bad input", async (args, words) => {
  expect(await agency(...args)).toEqual({ code: 2, stdout: "", stderr: expect.stringContaining(words) });
});

test("check shows the arithmetic, and exits 1 on a denial", async () => {
  expect(await agency("check", "--as", "ann", "Secret, GCHQ, MI6")).toMatchObject({
    code: 1,
    stdout: `denied: ann lacks GCHQ
  clearance  124355 = 11 (Public) × 7 (Protected) × 5 (Secret) × 17 (MI5) × 19 (MI6)
  tag        1235 = 5 (Secret) × 13 (GCHQ) × 19 (MI6)
  124355 % 1235 = 855, not 0
`,
  });
  expect(await ibacJson(AGENCY, "check", "--as", "ann", "Secret, MI5")).toMatchObject({
    allowed: true,
    clearance: "124355",
    tag: "85",
    remainder: "0",
  });
});

test.each([
  ["--as ann --write Public", 1],
  ["--as ann --at Public --write Public", 0],
  ["--as cat --via printer --write Public", 0],
  ["--as bob --via printer Public", 1],
  ["--as stranger Public", 1],
  ["--as bob --at Secret Public", 1],
])("check %s exits %i", async (args, code) => {
  expect((await agency("check", ...args.split(" "))).code).toBe(code);
});

test("IBAC_POLICY names the policy", async () => {
  const run = await start(scratch(), ["encode", "Secret"], { IBAC_POLICY: join(AGENCY, "ibac.yaml") }).done;
  expect(run.stdout).toBe("5\n");
});

test("in the wrong folder, the policy above is named but not used", async () => {
  const { code, stderr } = await ibac(AGENCY, "encode", "Secret", "--policy", "a/b/ibac.yaml");
  expect([code, stderr]).toEqual([2, expect.stringContaining("There is one at ibac.yaml.")]);
});

test("init writes a policy in which people may write down and the agent may not, and overwrites nothing", async () => {
  const folder = scratch();
  expect((await ibac(folder, "init")).code).toBe(0);
  const write = async (...subject) => (await ibac(folder, "check", ...subject, "--write", "Public")).code;
  expect([await write("--as", "alice"), await write("--as", "alice", "--via", "assistant")]).toEqual([0, 1]);
  const lock = readFileSync(join(folder, "ibac.lock"), "utf8");
  const refusal = (text) => ({ code: 2, stderr: expect.stringContaining(text) });
  expect(await ibac(folder, "init")).toMatchObject(refusal("\n  ibac.yaml\n  Edit it"));
  rmSync(join(folder, "ibac.yaml"));
  expect(await ibac(folder, "init")).toMatchObject(refusal("restore ibac.yaml"));
  expect(readFileSync(join(folder, "ibac.lock"), "utf8")).toBe(lock);
});
