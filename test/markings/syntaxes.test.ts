import { describe, expect, test } from "vitest";
import { IbacError, parsePolicy } from "../../src/index.ts";
import { SYNTAXES } from "../../src/markings/syntaxes.ts";
import { thrownBy } from "../support/errors.ts";
import { BAD, GOOD, mutants, POLICY } from "./syntax-cases.ts";

const policy = parsePolicy(POLICY);
const damaged = mutants(Number(process.env.MUTANTS ?? 150), 11);
const native = (text) => policy.tag(text, { syntax: "native" });

describe.each(Object.keys(GOOD))("%s", (syntax) => {
  test.each(GOOD[syntax])("%j reads as %j", (text, marking) => {
    expect(policy.marking(policy.tag(text, { syntax }))).toBe(marking);
    expect(policy.marking(policy.tag(text))).toBe(marking);
  });

  test.each(BAD[syntax])("%j is refused with %s and a way out", (text, code) => {
    expect(thrownBy(() => policy.tag(text, { syntax }))).toMatchObject({
      code,
      hint: expect.stringMatching(/\w/),
    });
  });

  test("a damaged marking gives a typed error or a tag, and no other tag when it is recognised", () => {
    const attempt = (text, options) => {
      try {
        return String(policy.tag(text, options));
      } catch (error) {
        if (error instanceof IbacError && error.kind === "input" && error.hint) return undefined;
        throw error;
      }
    };
    let read = 0;
    for (const text of damaged[syntax]) {
      const tags = new Set(SYNTAXES.flatMap((each) => attempt(text, { syntax: each }) ?? []));
      const recognised = attempt(text);
      if (recognised === undefined) continue;
      expect([text, ...tags]).toEqual([text, recognised]);
      read++;
    }
    expect(read).toBeGreaterThan(5);
  });
});

describe("without a syntax", () => {
  test.each([
    ["x&a/b", "native", "accumulo"],
    ["c&(a/b)", "native", "accumulo"],
  ])("%j could be %s or %s, and the error asks which", (text, ...syntaxes) => {
    const error = thrownBy(() => policy.tag(text));
    expect(error).toMatchObject({ code: "ambiguous-marking", hint: expect.stringContaining("--syntax") });
    expect(new Set(syntaxes.map((syntax) => String(policy.tag(text, { syntax })))).size).toBe(2);
  });

  test("a name with a colon is not silently taken for a label string, nor the other way round", () => {
    const both = parsePolicy('{ version: 1, levels: [S], compartments: [A, B, "S:A"] }');
    expect(thrownBy(() => both.tag("S:A,B")).code).toBe("ambiguous-marking");
  });

  test.each([
    ["S:FINN", '"FINN"'],
    ["SECRET//NOFRN", '"NOFRN"'],
    ["[SEC=SECRT]", '"SECRT"'],
    ["s2:c5.c6", '"c6"'],
    ["TLP:AMBR", '"TLP:AMBR"'],
  ])("the error for %j names %s", (text, word) => {
    expect(thrownBy(() => policy.tag(text)).message).toBe(`${word} is not in the policy`);
  });
});

test("only Accumulo's empty expression is open to all", () => {
  expect(String(policy.tag("", { syntax: "accumulo" }))).toBe("1");
  const others = [undefined, ...SYNTAXES.filter((syntax) => syntax !== "accumulo")];
  const refused = [
    ...others.map((syntax) => () => policy.tag("", { syntax })),
    ...[null, undefined, " ", "native: "].map((text) => () => policy.tag(text, { syntax: "accumulo" })),
  ];
  expect(new Set(refused.map((read) => thrownBy(read).code))).toEqual(new Set(["empty-marking"]));
});

test("a policy with no projects may list Oracle's groups as compartments", () => {
  const flat = parsePolicy("{ version: 1, levels: [S], compartments: [FIN, EAST, WEST] }");
  expect(flat.marking(flat.tag("S:FIN:EAST,WEST"), { syntax: "oracle" })).toBe("S:FIN:EAST,WEST");
});

describe("printing", () => {
  test.each([
    ["S", "S", "S"],
    ["S, FIN, CHEM", "S:FIN,CHEM", "S&FIN&CHEM"],
    ["S, EAST", "S::EAST", "S&EAST"],
    ["S, FIN, (Finance group | South)", "S:FIN:FIN,S", 'S&FIN&("Finance group"|South)'],
  ])("%j is %j and %j", (marking, oracle, accumulo) => {
    const printed = ["native", "oracle", "accumulo"].map((syntax) =>
      policy.marking(native(marking), { syntax }),
    );
    expect(printed).toEqual([marking, oracle, accumulo]);
  });

  test.each([
    "FIN",
    "S, EAST, WEST",
    "S, (EAST | WEST), (WR_AP | WR_AR)",
    "S, (USA | GBR)",
    "S, Reviewed",
    "OFFICIAL:Sensitive, FIN",
  ])("Oracle cannot say %j", (marking) => {
    expect(thrownBy(() => policy.marking(native(marking), { syntax: "oracle" })).code).toBe("inexpressible");
  });

  test("only Accumulo can say tag 1, and three syntaxes do not print", () => {
    expect(policy.marking(1n, { syntax: "accumulo" })).toBe("");
    const codes = ["native", "oracle", "banner"].map(
      (syntax) => thrownBy(() => policy.marking(1n, { syntax })).code,
    );
    expect(codes).toEqual(["inexpressible", "inexpressible", "unknown-syntax"]);
  });
});
