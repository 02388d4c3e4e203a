import { execFileSync } from "node:child_process";
import { existsSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { loadPolicy } from "../../src/index.ts";
import { blocksOf } from "../docs/manual.ts";
import { ibac, start } from "../support/cli.ts";
import { scratch } from "../support/scratch.ts";

test("the demo shows four answers and a denial, and the commands that it suggests work", async () => {
  const folder = scratch({ "ibac-demo": "taken" });
  const { code, stdout } = await start(folder, ["demo"], { IBAC_DB: "must-not-be-used" }).done;
  expect(code).toBe(0);
  expect(stdout).toMatch(/Salary bands +Confidential, HR +55 +✓ +✓ +· +·/);
  expect(stdout).toMatch(/rows returned +12 +5 +5 +6/);
  expect(stdout).toContain("690 % 55 = 30");
  expect(stdout).toContain("refused: maya via assistant would write down");
  expect(stdout).toMatch(/maya +Next year's budget; Takeover offer +Secret, Finance, Legal/);
  expect(stdout).toMatch(/AI +Next year's budget +Confidential, Finance/);
  expect(stdout).toMatch(/lena +\(nothing\)/);
  const squeezed = (text) => text.split("\n").map((line) => line.trim().replace(/ +/g, " "));
  const shortened = blocksOf("README.md").find(({ text }) => text.includes("Staff handbook")).text;
  expect(squeezed(stdout)).toEqual(expect.arrayContaining(squeezed(shortened)));
  expect(readdirSync(folder).sort()).toEqual(["ibac-demo", "ibac-demo-2"]);

  const script = stdout.slice(stdout.indexOf("   cd ")).trim().split("\n").slice(0, 2).join(" &&");
  const env = { PATH: dirname(process.execPath) };
  const played = execFileSync("/bin/sh", ["-c", script], {
    cwd: folder,
    env,
    encoding: "utf8",
    stdio: "pipe",
  });
  expect([played.includes("Salary bands"), played.includes("Takeover")]).toEqual([true, false]);
});

test("the demo writes over nothing", async () => {
  expect(await ibac(scratch({ "ibac.yaml": "mine" }), "demo", ".")).toMatchObject({ code: 2, stdout: "" });
});

test.each(readdirSync("examples").filter((name) => existsSync(join("examples", name, "ibac.yaml"))))(
  "the %s example's lock is current",
  async (name) => {
    await expect(loadPolicy(join("examples", name, "ibac.yaml"))).resolves.toBeDefined();
  },
);
