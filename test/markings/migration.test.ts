// Each system's own way to decide a read, written from its documentation and sharing nothing with the product.
import { expect, test } from "vitest";
import { parsePolicy } from "../../src/index.ts";
import { chooser } from "../model/generate.ts";

/** Level, then groups, then compartments. A group is read by its holders and those of its ancestors. */
function oracleReads({ levels, parents }, session, row) {
  const parts = (label) => {
    const [level, compartments, groups] = `${label}::`.toUpperCase().split(":");
    const names = (list) => list.split(",").flatMap((name) => name.trim() || []);
    return { rank: levels.indexOf(level.trim()), compartments: names(compartments), groups: names(groups) };
  };
  const [user, data] = [parts(session), parts(row)];
  const holds = (group) => group !== undefined && (user.groups.includes(group) || holds(parents[group]));
  if (data.rank > user.rank) return false;
  if (data.groups.length > 0 && !data.groups.some(holds)) return false;
  return data.compartments.every((name) => user.compartments.includes(name));
}

test.each([1, 2])("Oracle's label strings give Oracle's read decisions (seed %i)", (seed) => {
  const pick = chooser(seed);
  const levels = ["P", "C", "S", "HS"];
  // Short names are shared between kinds, and some differ only in an underscore.
  const compartments = ["FIN", "S", "OP_S", "OPS", "CHEM"];
  const groups = ["WR", "FIN", "S", "WR_AP", "WRAP", "OPS", "EAST"];
  const parents = Object.fromEntries(
    groups.map((name, n) => [name, pick.one([undefined, ...groups.slice(0, n)])]),
  );
  const draw = (odds) => [pick.one(levels), pick.some(compartments, odds), pick.some(groups, 0.25)];
  const written = ([level, held, any]) => {
    const comma = pick.one([",", ", "]);
    const text = `${level}:${held.join(comma)}:${any.join(comma)}`;
    return pick.one([text, text.toLowerCase(), text.replace(/:+$/, "")]);
  };
  const sessions = Array.from({ length: 20 }, () => draw(0.7));
  const compartment = (name) => (levels.includes(name) ? `${name} compartment` : name);
  const group = (name) => ([...levels, ...compartments].includes(name) ? `${name} group` : name);
  const children = (name) => groups.filter((each) => parents[each] === name).map(group);
  const policy = parsePolicy(
    JSON.stringify({
      version: 1,
      levels,
      compartments: compartments.map(compartment),
      projects: Object.fromEntries(groups.map((name) => [group(name), children(name)])),
      aliases: { ":S": "S compartment", "::S": "S group", "::FIN": "FIN group", "::OPS": "OPS group" },
      users: Object.fromEntries(
        sessions.map(([level, held, any], n) => [
          `u${n}`,
          [level, ...held.map(compartment), ...any.map(group)].join(),
        ]),
      ),
    }),
  );

  const answers = [];
  for (let rows = 0; rows < 80; rows++) {
    const row = written(draw(0.2));
    const tag = policy.tag(row, { syntax: "oracle" });
    const printed = policy.marking(tag, { syntax: "oracle" });
    const decide = (label) => sessions.map((each) => oracleReads({ levels, parents }, written(each), label));
    const expected = decide(row);
    expect([row, sessions.map((_, n) => policy.subject(`u${n}`).canRead(tag))]).toEqual([row, expected]);
    expect([printed, decide(printed)]).toEqual([printed, expected]);
    answers.push(...expected);
  }
  expect(
    Math.min(...[true, false].map((one) => answers.filter((each) => each === one).length)),
  ).toBeGreaterThan(100);
});

/** Replaces each token by whether it is held, and works out the brackets from the inside. */
function accumuloReads(authorisations, expression) {
  let text = expression.replace(/"((?:[^"\\]|\\.)+)"|[^&|()"]+/g, (token, inner) =>
    authorisations.includes(inner?.replace(/\\(.)/g, "$1") ?? token) ? "1" : "0",
  );
  const value = (flat) => (flat.includes("|") ? flat.includes("1") : !flat.includes("0"));
  while (text.includes("(")) text = text.replace(/\(([^()]*)\)/g, (_, flat) => Number(value(flat)));
  return value(text);
}

test.each([1, 2])("Accumulo's expressions give Accumulo's read decisions (seed %i)", (seed) => {
  const pick = chooser(seed);
  const names = [
    "admin",
    "Admin",
    "a-b",
    "a_b",
    "ab",
    "x/y",
    "x",
    "y",
    "x&y",
    "two words",
    'q"\\',
    "é",
    "s:1.0",
  ];
  const quoted = (name) => `"${name.replace(/["\\]/g, "\\$&")}"`;
  const expression = (depth) => {
    const term = () => {
      if (depth > 0 && pick.chance(0.5)) return `(${expression(depth - 1)})`;
      const name = pick.one(names);
      return /^[\w.:/-]+$/.test(name) && pick.chance(0.8) ? name : quoted(name);
    };
    return Array.from({ length: pick.one([1, 2, 2, 3]) }, term).join(pick.one(["&", "|"]));
  };
  const holders = [[], ...Array.from({ length: 19 }, () => pick.some(names, 0.5))];
  const users = Object.fromEntries(
    holders.map((held, n) => [`u${n}`, held.length ? held.map(quoted).join() : {}]),
  );
  const policy = parsePolicy(JSON.stringify({ version: 1, compartments: names, users }));

  const answers = [];
  for (const text of ["", ...Array.from({ length: 100 }, () => expression(3))]) {
    const tag = policy.tag(text, { syntax: "accumulo" });
    const printed = policy.marking(tag, { syntax: "accumulo" });
    const expected = holders.map((held) => accumuloReads(held, text));
    expect([text, holders.map((_, n) => policy.subject(`u${n}`).canRead(tag))]).toEqual([text, expected]);
    expect([printed, holders.map((held) => accumuloReads(held, printed))]).toEqual([printed, expected]);
    answers.push(...expected);
  }
  expect(
    Math.min(...[true, false].map((one) => answers.filter((each) => each === one).length)),
  ).toBeGreaterThan(400);
});
