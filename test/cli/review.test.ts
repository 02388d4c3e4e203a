import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { describe, expect, test } from "vitest";
import { ibac, ibacJson, start } from "../support/cli.ts";
import { scratch } from "../support/scratch.ts";
import { newDatabase, poolFor, projectWithStore } from "../support/stores.ts";

const OLD = `version: 1
levels: [Public, Secret]
compartments: [A, B, C]
users:
  ann: { clearance: "Secret, A", writes-down-to: Public }
  bob: "Secret, B"
processes:
  agent: { users: { ann: Public } }
`;
// Reordered, so that without a lock its primes are not the store's.
const NEW = OLD.replace("[A, B, C]", "[C, B, A]").replace("Secret, B", "Secret, A");
const FILES = {
  "ibac.yaml": OLD,
  "new.yaml": NEW,
  "docs.csv": 'id,marking\n1,Public\n2,"Secret, A"\n3,A\n4,B\n5,A | B\n6,C\n',
};
const DIFF = ["diff", "ibac.yaml", "new.yaml"];
const LOAD = ["load", "docs.csv", "--table", "docs", "--marking-column", "marking"];
const COUNTED = "bob gains A, and can newly read 2 rows.\nbob loses B, and can no longer read 1 row.\n";

describe("who", () => {
  const folder = scratch(FILES);

  test("lists readers and writers in every format, and writes no file", async () => {
    expect((await ibac(folder, "who", "public")).stdout.split("\n")).toEqual([
      '2 users can read "Public", and 1 can also write it without --at.',
      "",
      "user  via    can",
      "----  -----  --------------",
      "ann          read and write",
      "ann   agent  read and write",
      "bob          read",
      "",
    ]);
    expect(await ibacJson(folder, "who", "A | B", "--syntax", "native")).toEqual([
      { user: "ann", via: null, write: false },
      { user: "bob", via: null, write: false },
    ]);
    expect((await ibac(folder, "who", "Secret, A", "--format", "csv")).stdout).toBe(
      "user,via,write\nann,,true\n",
    );
    expect(readdirSync(folder).sort()).toEqual(Object.keys(FILES).sort());
  });

  test("says so when nobody can read", async () => {
    const nobody = 'Nobody can read "C".\n';
    expect(await ibac(folder, "who", "C")).toEqual({ code: 0, stdout: nobody, stderr: "" });
    expect(await ibac(folder, "who", "C", "--format", "json")).toEqual({
      code: 0,
      stdout: "[]\n",
      stderr: nobody,
    });
  });

  test("refuses a marking that it does not know", async () => {
    expect(await ibac(folder, "who", "Secrt")).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('"Secret"'),
    });
  });
});

describe("diff", () => {
  test("exits 1 on a gain in every format, and writes no file", async () => {
    const folder = scratch(FILES);
    expect(await ibac(folder, ...DIFF)).toEqual({
      code: 1,
      stdout: "bob gains A.\nbob loses B.\n",
      stderr: "",
    });
    expect(await ibac(folder, ...DIFF, "--format", "csv")).toMatchObject({
      code: 1,
      stdout:
        "effect,kind,user,via,name,labels,upTo,before,after,rows\ngain,labels,bob,,,A,,,,\nloss,labels,bob,,,B,,,,\n",
    });
    const json = await ibac(folder, ...DIFF, "--format", "json");
    const bob = {
      kind: "labels",
      user: "bob",
      via: null,
      name: null,
      upTo: null,
      before: null,
      after: null,
      rows: null,
    };
    expect(json.code).toBe(1);
    expect(JSON.parse(json.stdout)).toEqual({
      gains: true,
      counted: false,
      changes: [
        { ...bob, effect: "gain", labels: ["A"] },
        { ...bob, effect: "loss", labels: ["B"] },
      ],
    });
    expect(readdirSync(folder).sort()).toEqual(Object.keys(FILES).sort());
  });

  test("exits 0 for losses alone, and for no change", async () => {
    const folder = scratch({
      ...FILES,
      "new.yaml": OLD.replace("Secret, B", "Secret"),
      "same.yaml": `# note\n${OLD}`,
    });
    expect(await ibac(folder, ...DIFF)).toMatchObject({
      code: 0,
      stdout: "bob loses B.\nNobody gains access.\n",
    });
    expect(await ibac(folder, "diff", "ibac.yaml", "same.yaml")).toMatchObject({
      code: 0,
      stdout: "Nobody gains or loses access.\n",
    });
  });

  test.each([
    ["misspelt", OLD.replace("Secret, B", "Secrt"), "unknown-label"],
    ["empty", "", "invalid-policy"],
    ["missing", undefined, "missing-policy"],
  ])("exits 2 for a %s file, and names it", async (_, text, code) => {
    const folder = scratch({ ...FILES, ...(text === undefined ? {} : { "bad.yaml": text }) });
    const stderr = expect.stringMatching(new RegExp(`${code}.*\n  bad.yaml`));
    expect(await ibac(folder, "diff", "bad.yaml", "new.yaml")).toEqual({ code: 2, stdout: "", stderr });
  });

  test("reads the old policy from a pipe, though it uses a name that only the lock remembers", async () => {
    const renamed = OLD.replace("[A, B, C]", "[A, Bee, C]");
    const folder = scratch({ "ibac.yaml": `${renamed}renamed: { Bee: B }\n` });
    expect((await ibac(folder, "encode", "Bee")).code).toBe(0);
    writeFileSync(join(folder, "ibac.yaml"), renamed);
    const cli = fileURLToPath(new URL("../../dist/cli.js", import.meta.url));
    const script = ["-c", '"$0" "$1" diff <(cat ibac.yaml) ibac.yaml', process.execPath, cli];
    const options = { cwd: folder, env: { PATH: process.env.PATH }, encoding: "utf8" };
    expect(execFileSync("bash", script, options)).toBe("Nobody gains or loses access.\n");
  });

  test("counts the embedded store's rows, and does not make it follow the file", async () => {
    const folder = projectWithStore({ ...FILES, "old.yaml": OLD });
    expect((await ibac(folder, ...LOAD)).code).toBe(0);
    const lock = readFileSync(join(folder, "ibac.lock"), "utf8");
    writeFileSync(join(folder, "ibac.yaml"), NEW.replace("[C, B, A]", "[D, C, B, A]"));
    expect(await ibac(folder, "diff", "old.yaml", "ibac.yaml")).toMatchObject({
      code: 1,
      stdout: `The compartment D is added.\n${COUNTED}`,
    });
    expect(readFileSync(join(folder, "ibac.lock"), "utf8")).toBe(lock);
    writeFileSync(join(folder, "ibac.yaml"), OLD);
    expect(await ibacJson(folder, "apply")).toMatchObject({ changed: false });
  });

  test("counts a server's rows, applies nothing, and exits 3 if it cannot count", async () => {
    const [folder, urls] = [scratch(FILES), await newDatabase()];
    const run = (url, ...args) => start(folder, args, { IBAC_DB: url }).done;
    const failed = { code: 3, stdout: "", stderr: expect.stringContaining("cannot count the rows") };
    expect(await run(urls.admin, ...DIFF)).toEqual(failed);
    await run(urls.admin, "apply");
    await run(urls.admin, ...LOAD);
    const admin = poolFor(urls.admin);
    await admin.query("CREATE POLICY own ON docs AS RESTRICTIVE USING (false)");
    expect(await run(urls.admin, ...DIFF)).toEqual({ code: 1, stdout: COUNTED, stderr: "" });
    expect((await admin.query("SELECT qual FROM pg_policies WHERE policyname = 'own'")).rows).toEqual([
      { qual: "false" },
    ]);
    expect((await run(urls.admin, "apply")).stdout).toContain("already has");
    for (const db of [urls.app, `${urls.admin}_absent`, "no-such-folder"]) {
      expect(await run(db, "diff", "ibac.yaml", "ibac.yaml")).toEqual(failed);
    }
  });
});
