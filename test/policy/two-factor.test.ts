import { expect, test } from "vitest";
import { diffPolicies, diffSentences } from "../../src/policy/diff/diff.ts";
import { CompiledPolicy } from "../../src/policy/policy.ts";
import { readersOf } from "../../src/policy/who.ts";
import { ibac, ibacJson } from "../support/cli.ts";
import { thrownBy } from "../support/errors.ts";
import { scratch } from "../support/scratch.ts";
import { keyHolder } from "../tokens/support.ts";

const text = (guarded = "Secret, ports") => `version: 1
levels: [Public, Secret, Top]
compartments: [HR]
projects: { ops: [ports, cyber] }
integrity: [Draft, Final]
two-factor: [${guarded}]
users: { ann: "Top, ops", bob: Public }
`;
const policy = new CompiledPolicy(text());
const reads = (subject, markings) => markings.filter((marking) => subject.canRead(policy.tag(marking)));

test("without proof a clearance lacks the label and all that includes it, and keeps the rest", () => {
  const markings = ["Public", "Secret", "Top", "ops", "ports", "cyber", "ports | cyber"];
  expect(reads(policy.subject("ann"), markings)).toEqual(["Public", "cyber", "ports | cyber"]);
  expect(reads(policy.subject("ann", { twoFactor: true }), markings)).toEqual(markings);
});

test.each(["true", 1, {}, null])("only `true` is proof, and not %j", (twoFactor) => {
  expect(reads(policy.subject("ann", { twoFactor }), ["Secret"])).toEqual([]);
});

test("a denial says to step up only where that would help", () => {
  const why = (user, marking) => policy.subject(user).explain(policy.tag(marking));
  expect(why("ann", "Top")).toMatchObject({ allowed: false, stepUp: true });
  expect(why("ann", "Top").reason).toBe("ann must step up: Top needs two-factor");
  expect(why("ann", "Top, HR")).not.toHaveProperty("stepUp");
  expect(why("bob", "Top")).not.toHaveProperty("stepUp");
  expect(thrownBy(() => policy.subject("ann", { at: "Secret" })).code).toBe("step-up");
  expect(thrownBy(() => policy.subject("bob", { at: "Secret" })).code).toBe("at-too-high");
});

test.each([
  ["Secrt", "unknown-label", /Secret/],
  ["Final", "invalid-policy", /Name a level/],
])("`two-factor: [%s]` is an error with its place", (name, code, hint) => {
  const error = thrownBy(() => new CompiledPolicy(text(name)));
  expect(error).toMatchObject({ code, place: "ibac.yaml:6:14" });
  expect(error.hint).toMatch(hint);
});

test("diff flags a label that stops needing it, also through a change of hierarchy", () => {
  const said = (before, after) => {
    const diff = diffPolicies(new CompiledPolicy(before), new CompiledPolicy(after));
    return [diff.gains, ...diffSentences(diff)];
  };
  expect(said(text("Secret"), text("Top"))).toEqual([
    true,
    "Secret no longer needs two-factor, which widens access.",
  ]);
  expect(said(text("Top"), text("Secret"))).toEqual([false, "Secret now needs two-factor."]);
  expect(said(text(), text().replace("[ports, cyber] }", "[cyber], ports: [] }"))).toContain(
    "ops no longer needs two-factor, which widens access.",
  );
  expect(said(text(), text().replace("bob: Public", "bob: Secret"))).toEqual([true, "bob gains Secret."]);
});

test("`who` counts a write that only the subject without proof can make", () => {
  const levels = new CompiledPolicy(
    "version: 1\nlevels: [Low, High]\ntwo-factor: [High]\nusers: { ann: High }",
  );
  expect(readersOf(levels, levels.tag("Low"))).toEqual([{ user: "ann", via: null, write: true }]);
});

test("a sealed value opens only with proof, which the log records", async () => {
  const holder = await keyHolder();
  const sealed = await holder.seal("plan", { policy, marking: "Top" });
  const open = (subject) => holder.open(sealed, { policy, subject });
  expect(await open({ user: "ann" })).toBe("step-up");
  expect(await open({ user: "ann", twoFactor: "true" })).toBe("bad-subject");
  expect(await open({ user: "bob", twoFactor: true })).toBe("not-cleared");
  expect(await open({ user: "ann", twoFactor: true })).toBe("plan");
  expect(holder.entries.at(-1).subject.twoFactor).toBe(true);
});

test("`check` takes the proof, `who` shows the need, and no login can be given it", async () => {
  const folder = scratch({ "ibac.yaml": text() });
  expect(await ibac(folder, "check", "--as", "ann", "Top")).toMatchObject({ code: 1 });
  expect(await ibac(folder, "check", "--as", "ann", "--two-factor", "Top")).toMatchObject({ code: 0 });
  expect(await ibacJson(folder, "who", "Top")).toMatchObject([{ user: "ann", twoFactor: true }]);
  const ways = ["login map", "redis issue", "nats map", "mariadb map", "files map"];
  const runs = ways.map((way) => ibac(folder, ...way.split(" "), "x", "--as", "ann", "--two-factor"));
  for (const { stderr } of await Promise.all(runs)) expect(stderr).toContain("unknown option '--two-factor'");
});
