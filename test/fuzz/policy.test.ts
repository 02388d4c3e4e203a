import * as ldapts from "ldapts";
import { expect, test } from "vitest";
import { PolicyFile } from "../../src/directory/edit/policy-file.ts";
import { rewriteRoles } from "../../src/directory/edit/rewrite.ts";
import { readSettings } from "../../src/directory/settings.ts";
import { toTag } from "../../src/lattice/tag.ts";
import { parseLock, printLock } from "../../src/policy/lock.ts";
import { CompiledPolicy } from "../../src/policy/policy.ts";
import { twoOrganisations } from "../support/partners.ts";
import { fuzz, saved } from "./fuzz.ts";

const POLICY = `version: 1
levels: [Public, Secret]
compartments:
  - MI5
  - "MI6" # abroad
projects: { ops: [ports], ports: [] }
integrity: [Raw, Reviewed]
two-factor: [Secret]
aliases: { S: Secret, Any: "MI5 | MI6" }
ignore: [Priority]
primes: { Secret: 5 }
renamed: { MI6: SIS }
roles:
  clerk: &low Public
  spy: 'Secret, MI5'
users:
  bob: *low
  ann: { clearance: "Secret, ops", roles: [clerk], writes-down-to: Public, relabel: [upgrade] }
processes:
  room:
    users: { "*": { clearance: Public, briefs: true } }
`;
const policy = new CompiledPolicy(POLICY);

fuzz(
  "the policy",
  async () => [POLICY, (await twoOrganisations()).NORTH],
  (text) => {
    const { lock } = new CompiledPolicy(text);
    let again: unknown;
    expect(() => {
      again = parseLock(printLock(lock), "ibac.lock");
    }).not.toThrow();
    expect(again).toEqual(lock);
  },
);

fuzz(
  "the lock",
  [printLock(policy.lock)],
  (text) => new CompiledPolicy(POLICY, parseLock(text, "ibac.lock")),
  { runs: 60 },
);

fuzz("a tag", ["5", "10:21", "2:21:77"], (text) => {
  const tag = toTag(text);
  if (tag === undefined) expect(policy.subject("ann").canRead(text)).toBe(false);
  else expect(String(toTag(String(tag)))).toBe(String(tag));
  if (policy.labels.known(text)) policy.marking(text);
});

test("the text of a tag is malformed past 4,096 clauses or a million characters", () => {
  expect([toTag(`2${":3".repeat(4096)}`), toTag(`2${":3".repeat(4097)}`)].map(String)).toEqual([
    "2:3",
    "undefined",
  ]);
  expect(toTag("1".repeat(1_000_001))).toBeUndefined();
});

fuzz(
  "the policy's editor",
  [POLICY],
  (text) => {
    new CompiledPolicy(text);
    const change = { user: "ann", added: ["spy"], removed: [], leaves: false };
    rewriteRoles(new PolicyFile("ibac.yaml", text), [change, { ...change, user: "new one" }]);
  },
  { runs: 60 },
);

const SETTINGS = `version: 1
url: ldap://[::1]:389
start-tls: false
bind: cn=ibac,dc=example
timeout: 5
users:
  base: ["ou=people,dc=example"]
  filter: (&(objectClass=person) (|(cn=J\\c3\\a9*)(!(uid:dn:1.2:=x))))
  name: uid
groups:
  cn=a,dc=example: [crew]
clearance: { attribute: clearance, base: dc=example }
`;
fuzz("a directory's settings", [SETTINGS], (text) => readSettings(saved("s.yaml", text), ldapts), {
  runs: 60,
});
