import { readFileSync } from "node:fs";
import { Ajv } from "ajv";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { parsePolicy } from "../../src/index.ts";
import { SECTIONS } from "../../src/policy/declarations.ts";
import { GRANT_KEYS } from "../../src/policy/grants.ts";
import { thrownBy } from "../support/errors.ts";

const HEAD = "version: 1\nlevels: [Public, Secret]\n";

test.each([
  ["levels: [A]", "invalid-policy", "1:1", "`version` is missing"],
  ["version: 2\nfuture: x", "unsupported-version", "1:10", "Upgrade"],
  [`${HEAD}compartmnts: [A]`, "invalid-policy", "3:1", 'did you mean "compartments"'],
  [`${HEAD}users:\n  ann: { clearence: Secret }`, "invalid-policy", "4:10", 'did you mean "clearance"'],
  [`${HEAD}users:\n  ann: { clearance: Secret, MI5 }`, "invalid-policy", "4:29", "needs double quotes"],
  [`${HEAD}users: { ann: Public, Secret }`, "invalid-policy", "3:23", "needs double quotes"],
  [`${HEAD}users:\n  ann: Secrt`, "unknown-label", "4:8", 'did you mean "Secret"'],
  [`${HEAD}users:\n  ann: [Secret]`, "invalid-policy", "4:8", "not a list"],
  [`${HEAD}users:\n  ann: Secret\n  ann: Public`, "invalid-policy", "5:3", "given twice"],
  [`${HEAD}users:\n  ann: { roles: [boss] }`, "unknown-role", "4:18", "boss"],
  [`${HEAD}users:\n  ann: { relabel: [all] }`, "invalid-policy", "4:20", "upgrade, downgrade, endorse"],
  [`${HEAD}users:\n  ann: { writes-down-to: "" }`, "empty-marking", "4:26", "empty"],
  [`${HEAD}users:\n  "*": Secret`, "invalid-policy", "4:3", "only under `processes`"],
  [`${HEAD}compartments: [A, B]\nusers:\n  ann: A | B`, "malformed-marking", "5:8", "any of"],
  [`${HEAD}processes:\n  bot: { users: { zed: Public } }`, "unknown-user", "4:19", "zed"],
  [`${HEAD}processes:\n  bot:\n    users:\n      *: Public`, "invalid-policy", "6:8", "double quotes"],
  [`${HEAD}compartments: [Secret]`, "invalid-policy", "3:16", "already a label"],
  [`${HEAD}projects:\n  a: [b]\n  b: [c]\n  c: [a]`, "project-cycle", "5:7", "a > b > c > a"],
  [`${HEAD}projects:\n  a: [a]`, "project-cycle", "4:3", "a > a"],
  [`${HEAD}aliases: { X: Y, Y: X }`, "invalid-policy", "3:15", "X > Y > X"],
  [`${HEAD}aliases: { X: "" }`, "invalid-policy", "3:15", "`ignore`"],
  [`${HEAD}aliases: { Secret: Public }`, "invalid-policy", "3:12", "already has a meaning"],
  [`${HEAD}ignore: [SECRET]`, "invalid-policy", "3:10", "a spelling of the label"],
  [`${HEAD}primes: { Secret: 9 }`, "invalid-policy", "3:19", "not a prime"],
  [`${HEAD}primes: { Secret: 5, Public: 5 }`, "invalid-policy", "3:30", "pinned twice"],
  [
    `${HEAD}compartments: [A, B]\nusers:\n  ann: Secret:A,B`,
    "unknown-label",
    "5:8",
    "Write it as: Secret, A, B",
  ],
  [
    `${HEAD}compartments: [A]\nusers:\n  ann: Secret//A`,
    "malformed-marking",
    "5:8",
    "Write it as: Secret, A",
  ],
  [`${HEAD}primes: { Other: 5 }`, "unknown-label", "3:11", "not a label"],
  [`${HEAD}renamed: { Secret: Public }`, "invalid-policy", "3:20", "still a label"],
  [`${HEAD}users:\n\tann: Secret`, "invalid-policy", "4:1", "Indent with spaces"],
])("%j is refused with its place and a way out", (text, code, place, words) => {
  const error = thrownBy(() => parsePolicy(text));
  expect(error).toMatchObject({ code, place: `ibac.yaml:${place}` });
  expect(`${error.message} ${error.hint}`).toContain(words);
});

test("only the version is required", () => {
  expect(thrownBy(() => parsePolicy("version: 1").subject("ann"))).toMatchObject({
    code: "unknown-user",
    kind: "denied",
  });
});

test("names stay as written, whatever YAML or JavaScript would make of them", () => {
  const policy = parsePolicy(
    "version: 1\ncompartments: [NO, 1.10, null]\nusers: { 007: NO, __proto__: 1.10 }",
  );
  expect(["007", "__proto__"].map((user) => policy.marking(policy.subject(user).clearance))).toEqual([
    "NO",
    "1.10",
  ]);
  expect(["7", "constructor"].map((user) => thrownBy(() => policy.subject(user)).code)).toEqual([
    "unknown-user",
    "unknown-user",
  ]);
});

test("a YAML anchor can share a grant", () => {
  const policy = parsePolicy(`${HEAD}users:\n  ann: &staff { clearance: Secret }\n  bob: *staff`);
  expect(policy.subject("bob").clearance).toBe(6n);
});

test("the JSON Schema has the parser's keys, takes the examples and refuses an unknown key", () => {
  const schema = JSON.parse(readFileSync("ibac.schema.json", "utf8"));
  expect(Object.keys(schema.properties)).toEqual([...SECTIONS]);
  for (const [kind, keys] of Object.entries(GRANT_KEYS)) {
    expect(Object.keys(schema.definitions[kind].properties)).toEqual([...keys]);
  }
  const valid = new Ajv({ allowUnionTypes: true }).compile(schema);
  for (const name of ["agency", "company", "frus"]) {
    expect(valid(parse(readFileSync(`examples/${name}/ibac.yaml`, "utf8"))), name).toBe(true);
  }
  expect(valid({ version: 1, users: { ann: { clearence: "Secret" } } })).toBe(false);
});
