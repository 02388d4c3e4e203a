import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { draftFromFile } from "../../src/cli/commands/init/from-file.ts";
import { labelFile } from "../../src/ingest/labelled-file.ts";
import { CompiledPolicy } from "../../src/policy/policy.ts";
import { scratch } from "../support/scratch.ts";
import { sharedData } from "../support/shared.ts";

const fileOf = (markings) =>
  join(scratch({ "rows.json": JSON.stringify(markings.map((marking) => ({ marking }))) }), "rows.json");

/** Drafts a policy, and labels the same file by it with the flags that the draft gave. */
async function draft(markings, levels, syntax) {
  const path = Array.isArray(markings) ? fileOf(markings) : markings;
  const { text, loadFlags } = await draftFromFile({ path, column: "marking", read: {}, levels, syntax });
  const policy = new CompiledPolicy(text);
  const [, column, , found, , marking] = loadFlags;
  const file = await labelFile(path, {}, policy, { column, marking, syntax: found }, () => undefined);
  const rows = [];
  for await (const batch of file.batches()) rows.push(...batch.map(({ tag }) => policy.marking(tag)));
  const named = (kind) => policy.labels.all.filter((label) => label.kind === kind).map(({ name }) => name);
  return {
    syntax: found,
    rows,
    levels: named("level"),
    compartments: named("compartment"),
    projects: named("project"),
  };
}

describe("a drafted policy reads the file that it came from", () => {
  test("native: spellings are merged, and what is not a level restricts", async () => {
    const markings = [
      "Secret; HR",
      "secret, hr",
      "Secret/HR",
      "Public",
      "Odd (draft)",
      "Public, Secret",
      "Finance",
      "",
    ];
    expect(await draft(markings, "Public, Internal, Secret")).toMatchObject({
      syntax: "native",
      levels: ["Public", "Internal", "Secret"],
      rows: [
        ...Array(3).fill("Secret, HR"),
        "Public",
        '"Odd (draft)"',
        '"Public, Secret"',
        "Finance",
        "Unmarked",
      ],
    });
  });

  test("names that differ by a gap stay apart, as compartments and as levels", async () => {
    expect((await draft(["S//SI-G", "S//SIG", "S//si_g", "s//Sig"], "S")).rows).toEqual([
      "S, SI-G",
      "S, SIG",
      "S, SI-G",
      "S, SIG",
    ]);
    expect((await draft(["A-", "A", "a", "TopSecret"], "A-, A, Top Secret=TopSecret")).rows).toEqual([
      "A-",
      "A",
      "A",
      "Top Secret",
    ]);
  });

  test("the draft shows the spellings that it has merged", async () => {
    const request = { path: fileOf(["S, IT", "S; IT", "S, it"]), column: "marking", read: {}, levels: "S" };
    expect((await draftFromFile(request)).text).toContain("- IT # 3 rows; also spelt it\n");
  });

  test("oracle: a name that two kinds share becomes two labels", async () => {
    expect(await draft(["S:FIN:FIN,S", "c::wr_ap", "C::WRAP", "S:S", null], "C, S")).toEqual({
      syntax: "oracle",
      levels: ["C", "S"],
      compartments: ["FIN", "S compartment", "Unmarked"],
      projects: ["FIN group", "S group", "WR_AP", "WRAP"],
      rows: ["S, FIN, (FIN group | S group)", "C, WR_AP", "C, WRAP", "S, S compartment", "Unmarked"],
    });
  });

  test.each([
    [
      "banner",
      ["SECRET//SI/TK", "(S//REL TO USA, GBR)", "U"],
      "U, SECRET=S",
      ["SECRET, SI, TK", "SECRET, (GBR | USA)", "U"],
    ],
    ["selinux", ["s0", "s2:c9.c10,c1"], "s0, s1, s2", ["s0", "s2, c1, c9, c10"]],
    [
      "pspf",
      ["[SEC=OFFICIAL:Sensitive, CAVEAT=SH:CABINET]", "OFFICIAL"],
      "OFFICIAL, OFFICIAL:Sensitive",
      ["OFFICIAL:Sensitive, SH:CABINET", "OFFICIAL"],
    ],
  ])("%s", async (syntax, markings, levels, rows) => {
    expect(await draft(markings, levels)).toMatchObject({ syntax, rows });
  });

  test("accumulo: no levels are asked for, and case counts", async () => {
    expect((await draft(["a&A", '"x y"|a_b|a-b', ""], undefined, "accumulo")).rows).toEqual([
      "a, A",
      "a_b | a-b | x y",
      "",
    ]);
    expect((await draft(["a", null], undefined, "accumulo")).rows).toEqual(["a", "Unmarked"]);
  });

  test("names stay text in the YAML", async () => {
    const names = [
      "NO",
      "007",
      "__proto__",
      "a: b",
      "null",
      "~",
      "1e3",
      "#x",
      "x #y",
      "- z",
      "*a",
      "{b}",
      "'",
      "<<",
      "é\u2028é",
      "\ufffd",
    ];
    const { levels, compartments } = await draft(
      names.map((name) => `on, ${name}`),
      'on="a, b", "x=y"',
      "native",
    );
    expect([levels, compartments.sort()]).toEqual([["on", "x=y"], [...names].sort()]);
  });

  const FRUS = sharedData("frus/frus.csv");
  test.skipIf(FRUS.missing)("the markings of the FRUS volume", async () => {
    const levels =
      "Unclassified=No classification marking, Official Use Only, Limited Official Use, Confidential, Secret, Top Secret";
    const { rows } = await draft(FRUS.path, levels);
    const count = (marking) => rows.filter((row) => row === marking).length;
    expect([rows.length, ...["Unmarked", "Unclassified", "Secret"].map(count)]).toEqual([390, 133, 9, 91]);
  });
});

test.each([
  ["levels that are not given", ["Secret", "Public"], undefined, "unconfirmed-levels"],
  ["a level that is left out", ["S::A", "C"], "S", "bad-levels"],
  ["no levels, where the syntax has them", ["S::A"], false, "bad-levels"],
  ["a misspelt level", ["Secret", "Public"], "Public, Secrt", "bad-levels"],
  ["a misspelt level that never stands first", ["HR, Secret"], "Secrt", "bad-levels"],
  ["a name that is nearly a level", ["A", "A-"], "A", "bad-levels"],
  ["Oracle's strings with a damaged one", ["C", "S::A,B", "S:FIN,"], "C, S", "ambiguous-marking"],
  ["Accumulo's expressions with a damaged one", ["a&A", "a/b", "a&b|c"], false, "ambiguous-marking"],
  ["SELinux levels with a range among them", ["s0", "s2:c0.c3", "s0-s2:c0"], "s0, s2", "malformed-marking"],
  ["a level listed twice", ["Secret"], "Secret, SECRET", "bad-levels"],
  ["an empty level", ["Secret"], "Secret,", "bad-levels"],
  ["a colon that may be Oracle's", ["S:FIN", "C"], "C, S", "ambiguous-marking"],
  ["signs that may be Accumulo's", ["a&b", "c"], false, "ambiguous-marking"],
  ["a malformed banner", ["S//A", "S//"], "S", "malformed-marking"],
  ["a control character", ["S", "S, a\u0007"], "S", "malformed-marking"],
  ["a column with no marking", ["", " "], false, "empty-marking"],
])("there is no draft for %s", async (_, markings, levels, code) => {
  await expect(draft(markings, levels)).rejects.toMatchObject({ code, hint: expect.stringMatching(/\w/) });
});
