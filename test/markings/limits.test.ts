import { expect, test } from "vitest";
import { parsePolicy } from "../../src/index.ts";
import { SYNTAXES } from "../../src/markings/syntaxes.ts";
import { thrownBy } from "../support/errors.ts";
import { POLICY, TOO_LARGE, WITHIN } from "./large-cases.ts";

const policy = parsePolicy(POLICY);

test.each(TOO_LARGE)(
  "a marking that $limit is refused with that limit ($syntax)",
  ({ text, syntax, limit }) => {
    expect(thrownBy(() => policy.tag(text, { syntax }))).toMatchObject({
      code: "marking-too-large",
      message: `the marking ${limit}`,
    });
  },
);

test.each(WITHIN)("$what is read", ({ text, syntax, clauses }) => {
  expect(policy.tag(text, { syntax }).clauses).toHaveLength(clauses);
});

test.each([undefined, ...SYNTAXES])("long runs of one sign get a short error (%s)", (syntax) => {
  const runs = [...'( :,\\"q', "\\\\", "//", "=", "S:", "SEC ", "REL "].map((sign) => sign.repeat(8000));
  for (const text of runs.flatMap((run) => [`S//REL TO ${run}x`, `"${run}x`, `${run}x`])) {
    expect(thrownBy(() => policy.tag(text, { syntax })).message.length).toBeLessThan(4000);
  }
  expect(thrownBy(() => policy.tag("S".repeat(1_000_001), { syntax })).code).toBe("marking-too-large");
});
