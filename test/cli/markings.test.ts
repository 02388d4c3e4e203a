import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { CLI, ibac } from "../support/cli.ts";
import { program } from "../support/programs.ts";
import { scratch } from "../support/scratch.ts";

const FILE = { "rows.csv": 'id,label\n1,"S:FIN:EAST,WEST"\n2,C\n' };
const INIT = ["init", "--from", "rows.csv", "--marking-column", "label"];

test("init --from writes nothing until it has the order of the levels, and then a policy for the file", async () => {
  const folder = scratch(FILE);
  expect(await ibac(folder, ...INIT)).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/"C": 1 row[\s\S]*--levels/),
  });
  expect(readdirSync(folder)).toEqual(["rows.csv"]);
  const { stdout } = await ibac(folder, ...INIT, "--levels", "C, S");
  expect(stdout).toContain("ibac load rows.csv --table records --marking-column label --syntax oracle");
  const tag = (await ibac(folder, "encode", "s:fin:west,east", "--syntax", "oracle")).stdout.trim();
  expect((await ibac(folder, "decode", tag, "--syntax", "accumulo")).stdout).toBe("S&FIN&(EAST|WEST)\n");
});

test("init --from names the syntax that it took, and what may be a level but was not listed", async () => {
  const folder = scratch({ "rows.csv": "id,label\n1,Secret\n2,Top Secret\n" });
  const { stderr } = await ibac(folder, ...INIT, "--levels", "Public, Secret");
  expect(stderr).toMatch(/for the native syntax[\s\S]*become compartments: "Top Secret"\n/);
});

const script = program("script", "bsdutils", "the test of a terminal's prompt");

test.skipIf(script.missing)("on a terminal it asks until the answer is whole", async () => {
  const folder = scratch(FILE);
  const env = { PATH: process.env.PATH, NODE: process.execPath, CLI };
  const child = spawn(script.path, ["-qec", `"$NODE" "$CLI" ${INIT.join(" ")}`, "/dev/null"], {
    cwd: folder,
    env,
  });
  const answers = ["S", "S, C"];
  let [screen, asked] = ["", 0];
  child.stdout.on("data", (text) => {
    screen += text;
    if (screen.split("lowest first: ").length - 1 > asked && asked < 2)
      child.stdin.write(`${answers[asked++]}\n`);
  });
  expect((await once(child, "close"))[0]).toBe(0);
  expect(screen).toContain('not in the list: "C"');
  expect(readFileSync(join(folder, "ibac.yaml"), "utf8")).toContain("  - S\n  - C\n");
});
