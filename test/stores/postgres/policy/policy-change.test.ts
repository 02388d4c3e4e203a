import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { CompiledPolicy } from "../../../../src/policy/policy.ts";
import { applyPolicy, previewPolicy } from "../../../../src/stores/postgres/apply.ts";
import { openWay, SAME_SQL, withLogin } from "../../../support/stores.ts";
import { denied } from "../fixture.ts";

const POLICY = `version: 1
levels: [Public, Secret]
compartments: [HR]
projects: { north: [pier], south: [] }
aliases: { S: Secret }
ignore: [Urgent]
roles: { staff: Public }
users:
  nora: "Secret, north, HR"
  sam: "Secret, south"
  mid: Public
processes:
  agent: { users: { "*": Secret } }
`;
const DOCS = [
  { id: 1, marking: "Public" },
  { id: 2, marking: "S" },
  { id: 3, marking: "Public, pier, Urgent" },
  { id: 4, marking: "Secret, HR" },
];

describe.each(SAME_SQL)("changing the policy over stored rows: %s", (way) => {
  let store: unknown;
  beforeAll(async () => {
    store = await openWay(way);
  });
  beforeEach(async () => {
    await store.reset(POLICY);
    await store.load("docs", DOCS);
  });
  const physical = async () => (await store.root("SELECT ctid, xmin::text, * FROM docs ORDER BY id")).rows;
  const applyRewritingNothing = async (text) => {
    const before = await physical();
    expect([await store.apply(text), await store.apply(text), await physical()]).toEqual([
      true,
      false,
      before,
    ]);
  };
  const next = (text) => new CompiledPolicy(text, store.policy.lock);

  test("a level is added between two others", async () => {
    await applyRewritingNothing(
      POLICY.replace("[Public, Secret]", "[Public, Middle, Secret]").replace("mid: Public", "mid: Middle"),
    );
    await store.as("mid", "INSERT INTO docs (id) VALUES (5)");
    expect([
      await store.ids("mid"),
      await store.ids("sam"),
      await store.ids({ user: "mid", at: "Public" }),
    ]).toEqual([[1, 5], [1, 2, 5], [1]]);
  });

  test("a project moves, and its rows go with it", async () => {
    await applyRewritingNothing(POLICY.replace("north: [pier], south: []", "north: [], south: [pier]"));
    expect([await store.ids("nora"), await store.ids("sam")]).toEqual([
      [1, 2, 4],
      [1, 2, 3],
    ]);
  });

  test("a label is renamed, and the stored text still means its tag", async () => {
    await applyRewritingNothing(`${POLICY.replaceAll("HR", "People")}renamed: { People: HR }`);
    const sql = "SELECT ibac.marking(sec_tag), ibac.tag(marking) = sec_tag AS agrees FROM docs WHERE id = 4";
    expect((await store.as("nora", sql)).rows).toEqual([{ marking: "Secret, People", agrees: true }]);
  });

  describe("integrity is added", () => {
    const WITH_INTEGRITY = `${POLICY}integrity: [Unverified, Reviewed]\n`
      .replace('nora: "Secret, north, HR"', 'nora: "Secret, Reviewed"')
      .replace("staff: Public", 'staff: "Public, Reviewed"')
      .replace('sam: "Secret, south"', "sam: { clearance: Secret, roles: [staff] }")
      .replace('"*": Secret', '"*": "Secret, Reviewed"');
    const insert = (who, marking) =>
      store.as(who, "INSERT INTO docs (id, marking) VALUES (5, $1)", [marking]);
    beforeEach(() => applyRewritingNothing(WITH_INTEGRITY));

    test("the rows already there count as least trusted", async () => {
      await insert("nora", "Secret, Reviewed");
      expect([
        await store.ids("nora"),
        await store.ids("sam"),
        await store.ids({ user: "sam", via: "agent" }),
      ]).toEqual([[5], [1, 2, 5], [5]]);
    });

    test("no role, process or `at` lifts what a user may write", async () => {
      for (const lift of [
        {},
        { via: "agent" },
        { at: "Secret, Reviewed" },
        { via: "agent", at: "Secret, Reviewed" },
      ]) {
        await expect(insert({ user: "sam", ...lift }, "Secret, Reviewed")).rejects.toMatchObject(
          denied("integrity"),
        );
      }
      await insert({ user: "sam", via: "agent" }, "Secret, Unverified");
      expect(await store.ids({ user: "sam", via: "agent" })).toEqual([]);
    });
  });

  test("a compartment that rows carry cannot become an integrity level, which everyone would pass", async () => {
    await expect(store.apply(POLICY.replace("compartments: [HR]", "integrity: [HR]"))).rejects.toMatchObject({
      code: "label-in-use",
      message: expect.stringContaining('"HR" is on 1 row of public.docs'),
    });
    expect(await store.ids("sam")).toEqual([1, 2]);
  });

  test.each([
    ["an alias changes", "S: Secret", "S: Public", "S", "Secret"],
    ["an alias goes", "aliases: { S: Secret }", "", "S", "Secret"],
    [
      "an ignored word becomes a label",
      "ignore: [Urgent]",
      "integrity: [Urgent]",
      "Public, pier, Urgent",
      "Public, pier",
    ],
    [
      "a new alias takes a whole text",
      "S: Secret",
      'S: Secret, "Secret, HR": Public',
      "Secret, HR",
      '"Secret", "HR"',
    ],
  ])(
    "when %s, stored text is not left to disagree with its tag",
    async (_, was, becomes, text, respelled) => {
      const policy = next(POLICY.replace(was, becomes));
      const before = await physical();
      await expect(applyPolicy(store.admin, policy)).rejects.toMatchObject({
        code: "marking-in-use",
        message: expect.stringContaining(`"${text}" is on 1 row`),
      });
      await applyPolicy(store.admin, policy, { respell: true });
      const labels = (rows) =>
        rows.map(({ marking, sec_tag }) => [marking === text ? respelled : marking, sec_tag]);
      expect((await physical()).map(({ marking, sec_tag }) => [marking, sec_tag])).toEqual(labels(before));
    },
  );

  test("a preview changes nothing, logs nothing, and is refused for the same reasons", async () => {
    const state = async () => [
      await store.ids("mid"),
      (await store.root("SELECT FROM ibac_private.audit WHERE entry ->> 'event' = 'apply'")).rowCount,
    ];
    expect(
      await previewPolicy(store.admin, next(POLICY.replace("mid: Public", "mid: Secret"))),
    ).toMatchObject({ gains: true });
    expect(await state()).toEqual([[1], 1]);
    await expect(previewPolicy(store.admin, next(POLICY.replace("[pier]", "[]")))).rejects.toMatchObject({
      code: "label-in-use",
    });
  });

  if (way === "server")
    test("a row that is being written counts against removing its label", async () => {
      const ticket = await store.db.ticket({ user: "sam" });
      await withLogin(store.urls.app, async (client) => {
        await client.query(`BEGIN; SELECT ibac.enter('${ticket}'); INSERT INTO docs (id) VALUES (5)`);
        const applying = store
          .apply(POLICY.replace(", south: []", "").replace("Secret, south", "Secret"))
          .catch((error) => error);
        const waiting = async () =>
          (await store.root("SELECT FROM pg_locks WHERE relation = 'docs'::regclass AND NOT granted"))
            .rowCount;
        await expect.poll(waiting, { timeout: 30_000 }).toBe(1);
        await client.query("COMMIT");
        expect(await applying).toMatchObject({ code: "label-in-use" });
      });
    });

  if (way === "server")
    test("while two policies are applied at once, a reader sees the one or the other", async () => {
      const swapped = POLICY.replace("north: [pier], south: []", "north: [], south: [pier]").replace(
        'sam: "Secret, south"',
        'sam: "Public, south"',
      );
      const policies = [next(POLICY), next(swapped)];
      const applying = Promise.all(
        Array.from({ length: 8 }, (_, turn) => applyPolicy(store.admin, policies[turn % 2])),
      );
      for (let turn = 0; turn < 30; turn++)
        expect([
          [1, 2],
          [1, 3],
        ]).toContainEqual(await store.ids("sam"));
      expect(await applying).toContain(true);
    });
});
