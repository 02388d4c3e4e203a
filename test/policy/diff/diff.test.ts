import { describe, expect, test } from "vitest";
import { diffPolicies, diffSentences } from "../../../src/policy/diff/diff.ts";
import { CompiledPolicy } from "../../../src/policy/policy.ts";

const BASE = {
  version: 1,
  levels: ["Public", "Internal", "Secret"],
  compartments: ["HR", "Legal"],
  projects: { eng: ["sensors"], ops: [] },
  users: { ann: "Secret, HR", bob: "Internal, eng" },
};
const compile = (changes, lock = undefined) =>
  new CompiledPolicy(JSON.stringify({ ...BASE, ...changes }), lock);
const users = (some) => ({ users: { ...BASE.users, ...some } });
const ann = (more) => users({ ann: { clearance: "Secret, HR", ...more } });
const agent = (grants) => ({ processes: { agent: { users: grants } } });

function said(before, after, stored = undefined) {
  const diff = diffPolicies(compile(before), compile(after), stored);
  return [diff.gains ? "gain" : "no gain", ...diffSentences(diff)];
}

describe("is no change", () => {
  test.each([
    ["reordering", {}, { compartments: ["Legal", "HR"], users: { bob: "eng, Internal", ann: "HR, Secret" } }],
    ["pinning other primes", {}, { primes: { HR: 101, Public: 7 } }],
    ["naming a label that is already given", {}, users({ bob: "Internal, eng, sensors" })],
    [
      "moving labels and rights into a role",
      ann({ "writes-down-to": "Public", relabel: "upgrade" }),
      {
        roles: { head: { clearance: "Secret, HR", "writes-down-to": "Public", relabel: "upgrade" } },
        ...users({ ann: { roles: "head" } }),
      },
    ],
    ["a role that nobody has", {}, { roles: { root: { clearance: "Secret, Legal", relabel: "downgrade" } } }],
    ["a process's label that its user lacks", agent({ bob: "Internal" }), agent({ bob: "Secret, Legal" })],
    ["spelling out the users of `*`", agent({ "*": "Public" }), agent({ ann: "Public", bob: "Public" })],
    ["a floor that lowers nothing", {}, ann({ "writes-down-to": "Secret, HR, Legal" })],
    [
      "a role's right that the user already has everywhere",
      ann({ relabel: "downgrade" }),
      {
        roles: { press: { clearance: "Public", relabel: "downgrade" } },
        ...ann({ relabel: "downgrade", roles: "press" }),
      },
    ],
  ])("%s", (_, before, after) => {
    expect(said(before, after)).toEqual(["no gain"]);
    expect(said(after, before)).toEqual(["no gain"]);
  });
});

describe("labels", () => {
  const PEOPLE = { compartments: ["People", "Legal"], ...users({ ann: "Secret, People" }) };

  test("a level, a project or a role brings all that lies below it", () => {
    const after = {
      roles: { dev: "eng" },
      users: { ann: { clearance: "Public", roles: "dev" }, bob: "Secret, eng" },
    };
    expect(said({}, after)).toEqual([
      "gain",
      "ann gains eng and sensors.",
      "bob gains Secret.",
      "ann loses Internal, Secret and HR.",
    ]);
  });

  test("losses alone are no gain", () => {
    expect(said({}, users({ ann: "Secret" }))).toEqual(["no gain", "ann loses HR."]);
  });

  test("a new label is a gain once someone holds it", () => {
    const levels = [...BASE.levels, "Cosmic"];
    expect(said({}, { levels })).toEqual(["no gain", "The level Cosmic is added."]);
    expect(said({}, { projects: { eng: ["sensors", "ports"], ops: [] } })).toEqual([
      "gain",
      "The project ports is added.",
      "bob gains ports.",
    ]);
  });

  test("a rename changes nobody's access, whether the file or the lock records it", () => {
    const renamed = { ...PEOPLE, renamed: { People: "HR" } };
    expect(said({}, renamed)).toEqual(["no gain", "HR is renamed to People."]);
    expect(said(renamed, {})).toEqual(["no gain", "People is renamed to HR."]);
    const remembered = compile(PEOPLE, compile(renamed).lock);
    expect(diffSentences(diffPolicies(compile({}), remembered))).toEqual(["HR is renamed to People."]);
  });

  test("without `renamed`, one label goes and another comes, though the prime is the same", () => {
    expect(said({}, PEOPLE)).toEqual([
      "gain",
      "The compartment People is added.",
      "The compartment HR is removed.",
      "ann gains People.",
      "ann loses HR.",
    ]);
  });

  test("a merge cannot pass as a rename", () => {
    expect(said({}, { compartments: ["HR"], renamed: { HR: "Legal" } })).toEqual([
      "gain",
      "The compartment Legal is removed.",
      'In a marking, "Legal" meant "Legal" and now means "HR", which opens it to more readers.',
    ]);
  });

  test("reordered levels are a gain", () => {
    expect(said({}, { levels: ["Public", "Secret", "Internal"] })).toEqual([
      "gain",
      "Internal now includes Secret, which widens access.",
      "Secret no longer includes Internal.",
      "bob gains Secret.",
      "ann loses Internal.",
    ]);
  });

  test("a new link widens what someone who holds both ends reads at the upper one", () => {
    const both = users({ bob: "eng, ops" });
    const projects = { eng: ["sensors", "ops"] };
    expect(said(both, { ...both, projects })).toEqual(["gain", "eng now includes ops, which widens access."]);
    const neither = users({ bob: "Public" });
    expect(said(neither, { ...neither, projects })).toEqual(["no gain", "eng now includes ops."]);
  });

  test("a change of kind is said", () => {
    const after = { compartments: ["HR", "Legal", "ops"], projects: { eng: ["sensors"] } };
    expect(said({}, after)).toEqual(["no gain", "The project ops becomes a compartment."]);
  });
});

describe("subjects", () => {
  test("a new user gains even with no labels, alone and via each process open to everyone", () => {
    const open = agent({ "*": "Public" });
    expect(said(open, { ...open, ...users({ cy: {} }) })).toEqual([
      "gain",
      "cy is added.",
      "cy via agent is newly allowed.",
    ]);
  });

  test("a pair comes and goes with what both its user and its process hold", () => {
    expect(said(agent({ ann: "Public" }), agent({ bob: "Secret, sensors" }))).toEqual([
      "gain",
      "bob via agent is newly allowed, and gains Public, Internal and sensors.",
      "ann via agent is removed, and loses Public.",
    ]);
  });

  test("ten thousand users with the same change share a sentence", () => {
    const crowd = (clearance) => ({
      users: Object.fromEntries(Array.from({ length: 10_000 }, (_, index) => [`u${index}`, clearance])),
      ...agent({ "*": "Public, HR" }),
    });
    expect(said(crowd("Public"), crowd("Public, HR"))).toEqual([
      "gain",
      "u0, u1 and 9,998 others gain HR.",
      "u0, u1 and 9,998 others, each via agent, gain HR.",
    ]);
  });
});

describe("rights", () => {
  test("a lower floor is flagged as declassifying, and a higher one is a loss", () => {
    const [high, low] = [ann({ "writes-down-to": "Internal, HR" }), ann({ "writes-down-to": "Public" })];
    expect(said(high, low)).toEqual([
      "gain",
      'ann gains the right to declassify by writing down to "Public".',
    ]);
    expect(said(low, high)).toEqual([
      "no gain",
      'ann loses the right to declassify by writing down to "Public".',
      'ann keeps the right to declassify by writing down to "Internal, HR".',
    ]);
  });

  test("a floor that starts to matter is flagged with the label that makes it so", () => {
    const cy = (clearance) => users({ cy: { clearance, "writes-down-to": "Public" } });
    expect(said(cy("Public"), cy("Internal"))).toEqual([
      "gain",
      "cy gains Internal.",
      'cy gains the right to declassify by writing down to "Public".',
    ]);
  });

  test("a floor that a removed link no longer enforces is a gain", () => {
    const cy = users({ cy: { clearance: "Public, eng, sensors", "writes-down-to": "Public, sensors" } });
    expect(said(cy, { ...cy, projects: { eng: [], sensors: [], ops: [] } })).toContain(
      'cy gains the right to declassify by writing down to "Public, sensors".',
    );
  });

  test("a role's right that holds only at a lower marking is a gain, up to that marking", () => {
    const roles = { press: { clearance: "Internal", "writes-down-to": "Public", relabel: "downgrade" } };
    expect(said({ roles }, { roles, ...ann({ roles: "press" }) })).toEqual([
      "gain",
      'ann gains the right to declassify by writing down to "Public", when working at "Internal" or lower.',
      'ann gains the right to downgrade, when working at "Internal" or lower.',
    ]);
  });

  test("raising a role's clearance extends its rights, though it gives no label", () => {
    const press = (clearance) => ({
      roles: { press: { clearance, relabel: "upgrade" } },
      ...ann({ roles: "press" }),
    });
    expect(said(press("Public"), press("Secret, HR"))).toEqual(["gain", "ann gains the right to upgrade."]);
    expect(said(press("Secret, HR"), press("Public"))).toEqual([
      "no gain",
      "ann loses the right to upgrade.",
      'ann keeps the right to upgrade, when working at "Public" or lower.',
    ]);
  });

  test("a pair has its own grants' rights, and not its user's", () => {
    const after = {
      ...ann({ relabel: "endorse" }),
      ...agent({ ann: { clearance: "Secret", briefs: true } }),
    };
    expect(said(agent({ ann: "Secret" }), after)).toEqual([
      "gain",
      "ann gains the right to endorse.",
      "ann via agent gains the right to brief others.",
    ]);
  });
});

describe("integrity", () => {
  const integrity = ["Unverified", "Reviewed"];
  const at = (level) => ({ integrity, users: { ann: `Public, ${level}` } });

  test("moving either way gains something: reading less trusted, or writing more trusted", () => {
    expect(said(at("Reviewed"), at("Unverified"))).toEqual([
      "gain",
      "ann gains the right to read what is Unverified.",
      "ann loses the right to write what is Reviewed.",
    ]);
    expect(said(at("Unverified"), at("Reviewed"))).toEqual([
      "gain",
      "ann gains the right to write what is Reviewed.",
      "ann loses the right to read what is Unverified.",
    ]);
  });

  test("removing the least trusted level opens what has no integrity label", () => {
    expect(said(at("Reviewed"), { ...at("Reviewed"), integrity: ["Reviewed"] })).toContain(
      "ann gains the right to read what has no integrity label.",
    );
  });

  test("reordering the chain is a gain", () => {
    expect(said(at("Reviewed"), { ...at("Reviewed"), integrity: integrity.toReversed() })).toContain(
      "Reviewed is now less trusted than Unverified, which widens access.",
    );
  });
});

describe("words", () => {
  const alias = (meaning) => ({ integrity: ["Raw", "Signed"], aliases: { X: meaning } });

  test.each([
    ["Secret", "Internal", "gain", "loss"],
    ["HR, Legal", "HR", "gain", "loss"],
    ["HR", "HR | Legal", "gain", "loss"],
    ["eng", "sensors", "gain", "loss"],
    ["HR, Raw", "HR, Signed", "gain", "loss"],
    ["HR", "Legal", "gain", "gain"],
    ["eng", "eng, sensors", "none", "none"],
  ])("an alias that goes from %s to %s is a %s, and back a %s", (was, is, forward, back) => {
    const effects = (a, b) =>
      diffPolicies(compile(alias(a)), compile(alias(b))).changes.map((each) => each.effect);
    expect([...effects(was, is), ...effects(is, was)]).toEqual([forward, back]);
  });

  test("a label that becomes an ignored word is a gain", () => {
    expect(said({}, { compartments: ["HR"], ignore: ["Legal"] })).toEqual([
      "gain",
      "The compartment Legal is removed.",
      'In a marking, "Legal" meant "Legal" and is now ignored, which opens it to more readers.',
    ]);
  });

  test.each(["secret", "Secret, Legal"])("a new alias that captures the text %s is a gain", (text) => {
    expect(said({}, { aliases: { [text]: "Public" } })).toEqual([
      "gain",
      expect.stringContaining("more readers"),
    ]);
  });

  test("a word that had no meaning, or has none now, is only noted", () => {
    expect(said({ ignore: ["Urgent"] }, { aliases: { S: "Secret" } })).toEqual([
      "no gain",
      'In a marking, "S" now means "Secret".',
      'In a marking, "Urgent" is no longer accepted.',
    ]);
  });
});

describe("rows", () => {
  function store(changes, rowsByMarking) {
    const policy = compile({ primes: { Public: 101, Secret: 2 }, ...changes });
    const counts = Object.entries(rowsByMarking).flatMap(([marking, rows]) =>
      ["a", "b"].map((table) => ({ table, tag: policy.tag(marking), rows })),
    );
    return { lock: policy.lock, counts };
  }

  test("are counted over all tables, by name, whatever the store's primes", () => {
    const stored = store({}, { "Secret, HR": 600, "Legal | ops": 2, Public: 50 });
    expect(said({}, users({ ann: "Secret, Legal", bob: "Secret, eng" }), stored)).toEqual([
      "gain",
      "ann gains Legal, and can newly read 4 rows.",
      "bob gains Secret, and can newly read 0 rows.",
      "ann loses HR, and can no longer read 1,200 rows.",
    ]);
  });

  test("follow a label whose stored name only the old policy remembers", () => {
    const before = { compartments: ["HR", "Law"], renamed: { Law: "Legal" } };
    const after = { compartments: ["HR", "Law"], ...users({ bob: "Internal, eng, Law" }) };
    expect(said(before, after, store({}, { Legal: 3 }))).toEqual([
      "gain",
      "bob gains Law, and can newly read 6 rows.",
    ]);
  });

  test("that the old policy could not name are a gain to whoever now reads them", () => {
    const after = { compartments: ["HR", "Legal", "Tax"] };
    expect(said({}, after, store(after, { "HR | Tax": 1 }))).toEqual([
      "gain",
      "The compartment Tax is added.",
      "ann can newly read 2 rows.",
    ]);
  });
});
