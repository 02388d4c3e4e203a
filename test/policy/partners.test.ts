import { readFileSync } from "node:fs";
import Ajv from "ajv";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { diffPolicies, diffSentences } from "../../src/policy/diff/diff.ts";
import { CompiledPolicy } from "../../src/policy/policy.ts";
import { partnersReading } from "../../src/policy/who.ts";
import { policyRows } from "../../src/stores/postgres/policy/policy-rows.ts";
import { thrownBy } from "../support/errors.ts";
import { twoOrganisations } from "../support/partners.ts";

const { keys, NORTH } = await twoOrganisations();
const north = new CompiledPolicy(NORTH);
const KEY = keys.south.publicKey;
const CEILING = 'ceiling: "Secret, Ports, HR, Air"';

test.each([
  ["  name: north\n", "", "needs a `name`"],
  ["name: north", "name: south", "your own name"],
  [CEILING, "", "needs a `ceiling`"],
  [CEILING, "ceiling:", "the marking is empty"],
  [CEILING, "celing: Secret", 'unknown key "celing"'],
  [CEILING, "ceiling: Ports | HR", "any of"],
  ["Staff: HR", "Staff: Staff", '"Staff" is not in the policy'],
  ["Staff: HR", "Staff: [HR]", "not a list"],
  ["Staff: HR", "Staff: Checked\nintegrity: [Raw, Checked]", "integrity level"],
  [KEY, KEY.slice(0, -1), "not a public key"],
  [KEY, '{ "d": "secret" }', "not a public key"],
  ["Staff: HR", `Staff: HR\n    east: { keys: [${KEY}], ceiling: Public }`, "listed twice"],
])("%# an agreement is refused, with its place", (from, to, words) => {
  expect(thrownBy(() => new CompiledPolicy(NORTH.replace(from, to)))).toMatchObject({
    message: expect.stringContaining(words),
    place: expect.stringMatching(/^ibac\.yaml:(1[2-9]|2\d):\d+$/),
  });
});

test("the JSON Schema takes an agreement, and refuses one without a ceiling", () => {
  const valid = new Ajv({ allowUnionTypes: true }).compile(
    JSON.parse(readFileSync("ibac.schema.json", "utf8")),
  );
  expect([valid(parse(NORTH)), valid(parse(NORTH.replace(CEILING, "")))]).toEqual([true, false]);
});

test("a partner's guests read what is both mapped and within the ceiling, and nothing that needs two-factor", () => {
  const markings = ["Secret, Ports", "Nuclear | HR", "Top Secret", "Air", "Nuclear"];
  const read = (policy) =>
    markings.filter((marking) => partnersReading(policy, policy.tag(marking)).length > 0);
  expect(read(north)).toEqual(["Secret, Ports", "Nuclear | HR"]);
  expect(read(new CompiledPolicy(`${NORTH}two-factor: [Ports]`))).toEqual(["Nuclear | HR"]);
});

test.each([
  [
    "a key",
    KEY,
    `${KEY}, ${keys.north.publicKey}`,
    `The partner south gains the key "${keys.north.publicKey}".`,
  ],
  [
    "a ceiling",
    'ceiling: "Secret',
    'ceiling: "Top Secret',
    "The ceiling of the partner south gains Top Secret.",
  ],
  [
    "a mapping",
    "Staff: HR",
    "Staff: HR\n        Sky: Air",
    'The label "Sky" of the partner south now maps to "Air", which widens access.',
  ],
  [
    "a partner",
    "Staff: HR",
    "Staff: HR\n    east: { ceiling: Public }",
    "The partner east is added, which widens access.",
  ],
])("%s is a gain and changes the digest, and taking it away is a loss", (_, from, to, sentence) => {
  const wider = new CompiledPolicy(NORTH.replace(from, to));
  expect(diffPolicies(north, wider).gains).toBe(true);
  expect(diffSentences(diffPolicies(north, wider))).toContain(sentence);
  expect(diffPolicies(wider, north).changes).toMatchObject([{ effect: "loss" }]);
  expect(policyRows(wider).digest).not.toBe(policyRows(north).digest);
});

test("a lower mapping is a gain, because it opens what is imported; so is a new name of our own", () => {
  for (const [from, to, kind] of [
    ["Restricted: Secret", "Restricted: Public", "partner-mapping"],
    ["name: north", "name: west", "partner-address"],
  ]) {
    const next = new CompiledPolicy(NORTH.replace(from, to));
    expect(diffPolicies(north, next).changes).toMatchObject([
      { effect: "gain", kind },
      { effect: "loss", kind },
    ]);
    expect(policyRows(next).digest).not.toBe(policyRows(north).digest);
  }
});

test("what widens guests from outside the agreement is a gain too, and a rename is none", () => {
  const partnerGains = (before, after) =>
    diffPolicies(new CompiledPolicy(before), new CompiledPolicy(after)).changes.filter(
      ({ effect, kind }) => effect === "gain" && kind.startsWith("partner"),
    );
  expect(partnerGains(`${NORTH}two-factor: [HR]`, NORTH)).toMatchObject([
    { kind: "partner-ceiling", labels: ["HR"] },
  ]);
  const projects = NORTH.replace(", HR, Air]", "]");
  expect(
    partnerGains(`${projects}projects: { HR: [], Air: [] }`, `${projects}projects: { HR: [Air] }`),
  ).toMatchObject([{ kind: "partner-mapping", after: "Staff" }]);
  expect(
    partnerGains(NORTH, `${NORTH.replace("[Ports, Nuclear,", "[Nuclear, Quays,")}renamed: { Quays: Ports }`),
  ).toEqual([]);
});
