import { expect, test } from "vitest";
import { Tag } from "../../src/lattice/tag.ts";
import { CompiledPolicy } from "../../src/policy/policy.ts";
import { projectFamilies } from "../../src/report/families.ts";
import { Overview } from "../../src/report/overview.ts";
import { People } from "../../src/report/people.ts";
import { chooser, randomCase } from "../model/generate.ts";
import { markingText } from "../model/model.ts";

const range = (length) => Array.from({ length }, (_, place) => place);
const censusOf = (counts, columns = []) => ({ counts, columns, uncounted: {} });

test("every cell, count and reach agrees with the reference model", () => {
  const seen = new Set();
  for (const seed of range(12)) {
    const { model, markings } = randomCase(seed + 1, 12);
    if (seed % 2 === 0) model.spec["two-factor"] = ["A"];
    const policy = new CompiledPolicy(model.text);
    const people = new People(policy);
    const tags = markings.map((marking) => policy.tag(markingText(marking)));
    const overview = new Overview(people, censusOf(tags.map((tag) => ({ table: "t", tag, rows: 1 }))));
    const users = Object.keys(model.spec.users);
    const readers = (marking, via) =>
      users.filter((user) => model.canRead({ user, via, twoFactor: true }, marking));

    const existing = users.flatMap((user) => [undefined, "agent", "room"].map((via) => ({ user, via })));
    expect(people.subjects).toMatchObject(existing.filter((who) => model.subject(who)));
    for (const [place, marking] of markings.entries()) {
      expect(people.crowd.countReaders(tags[place])).toBe(readers(marking).length);
      for (const subject of people.subjects) {
        const ways = [true, false].map((twoFactor) => ({ user: subject.user, via: subject.via, twoFactor }));
        const [read, plain] = ways.map((who) => model.canRead(who, marking));
        const writers = ways.filter((who) => model.canInsert(who, marking));
        const keepsAll = (who) =>
          model
            .readers(marking)
            .every((reader) => [...model.subject(who).labels].every((name) => reader.has(name)));
        const write = writers.some(keepsAll) ? "own" : writers.length > 0 ? "down" : undefined;
        const twoFactor = read ? !plain : writers.length > 0 && writers.every((who) => who.twoFactor);
        expect(people.access(subject, tags[place])).toEqual({ read, write, twoFactor });
        seen.add(`${read} ${write} ${twoFactor}`);
      }
    }
    const closed = overview.holdings.unreadable.reduce((total, { rows }) => total + rows, 0);
    expect(closed).toBe(markings.filter((marking) => readers(marking).length === 0).length);
    for (const { name, rows } of overview.processes)
      expect(rows).toBe(markings.filter((marking) => readers(marking, name).length > 0).length);
  }
  expect([...seen]).toEqual(
    expect.arrayContaining(["true own false", "true down false", "true undefined true", "false down false"]),
  );
});

test("a cell that only inserts says so when that takes two-factor", () => {
  const policy = new CompiledPolicy(
    '{ version: 1, levels: [Low, High], integrity: [Raw, Checked], two-factor: [High], users: { ann: "High, Checked" } }',
  );
  const people = new People(policy);
  expect(["Low", "High"].map((marking) => people.access(people.users[0], policy.tag(marking)))).toEqual([
    { read: false, write: "own", twoFactor: false },
    { read: false, write: "own", twoFactor: true },
  ]);
});

test("readers are counted past a machine word of distinct clearances", () => {
  const names = range(100).map((n) => `c${n}`);
  const users = names.map((name, n) => `u${n}: "All, ${name}", twin${n}: "All, ${name}"`);
  const policy = new CompiledPolicy(`{ version: 1, compartments: [All, ${names}], users: { ${users} } }`);
  const { crowd } = new People(policy);
  expect(names.map((name) => crowd.countReaders(policy.tag(`All, ${name}`)))).toEqual(names.map(() => 2));
  const count = (marking) => crowd.countReaders(policy.tag(marking));
  expect(["All", "c31 | c32 | c99", "c31, c32"].map(count)).toEqual([200, 6, 0]);
});

test("what only a partner's guests read is not unreadable, and a column keeps its label in use", () => {
  const policy = new CompiledPolicy(`version: 1
compartments: [Ours, Theirs, Pay, Idle]
projects: { all: [part], other: [] }
users: { ann: "Ours, Pay, Idle, all" }
federation: { name: us, partners: { them: { ceiling: Theirs, labels: { X: Theirs } } } }`);
  const counts = [
    policy.tag("Theirs"),
    policy.tag("Ours, Theirs"),
    policy.tag("part"),
    undefined,
    new Tag(997n),
  ];
  const { holdings, unused, partners } = new Overview(
    new People(policy),
    censusOf(
      counts.map((tag, place) => ({ table: "t", tag, rows: 10 ** place })),
      [{ table: "t", column: "pay", tag: policy.tag("Pay") }],
    ),
  );
  expect(holdings.unreadable.map(({ tag, rows }) => [tag && policy.marking(tag), rows])).toEqual([
    [undefined, 11_000],
    ["Ours, Theirs", 10],
  ]);
  expect(partners).toMatchObject([{ name: "them", rows: 1 }]);
  expect(unused).toMatchObject([
    { label: { name: "Idle" }, held: true, carried: false },
    { label: { name: "other" }, held: false, carried: false },
  ]);
});

const pick = chooser(9);
test.each([
  ["a chain", range(1499).map((n) => [n, [n + 1]])],
  ["one parent", [[0, range(1499).map((n) => n + 1)]]],
  ["several parents", range(200).map((n) => [n, pick.some(range(200).slice(n + 1), 0.03)])],
])("every link between projects is drawn once, in trees that fit a page: %s", (_, links) => {
  const { labels } = new CompiledPolicy(JSON.stringify({ version: 1, projects: Object.fromEntries(links) }));
  const drawn = [];
  for (const { root, names } of projectFamilies(labels.all)) {
    const visit = ({ label, children }, depth) => {
      expect(depth).toBeLessThanOrEqual(4);
      drawn.push(...children.map((child) => `${label.name}>${child.label.name}`));
      return [label.name, ...children.flatMap((child) => visit(child, depth + 1))];
    };
    expect(visit(root, 1).sort()).toEqual(names.toSorted());
    expect(names.length).toBeLessThanOrEqual(25);
  }
  expect(drawn.sort()).toEqual(
    links.flatMap(([parent, children]) => children.map((n) => `${parent}>${n}`)).sort(),
  );
});
