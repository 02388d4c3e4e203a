// What the pages say of partners, integrity, labelled columns and tables that cannot be counted.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { labelColumn } from "../../../src/stores/postgres/columns/label.ts";
import { scratch } from "../../support/scratch.ts";
import { openWay } from "../../support/stores.ts";
import { localConsole, plainText, viewForm, visitor } from "./support.ts";

const POLICY = `version: 1
levels: [Public, Secret, Top Secret]
compartments: [HR, Allied, Spare]
integrity: [Raw, Checked]
users:
  ann: { clearance: "Secret, HR, Checked", writes-down-to: Public }
  bob: Public
federation: { name: us, partners: { them: { ceiling: "Top Secret, Allied", labels: { X: "Top Secret, Allied" } } } }
`;
const MARKINGS = [
  "Public&Checked",
  "Public&Checked",
  "Secret&Checked",
  '"Top Secret"&Allied',
  "Secret&HR",
  "",
];
const admin = visitor();
const cwd = scratch();
let store: unknown;
let home: string;
let key: string;

beforeAll(async () => {
  store = await openWay("server");
  await store.reset(POLICY);
  const rows = MARKINGS.map((marking, id) => ({ id, pay: 10 * id, marking }));
  await store.load("staff", rows, { labelling: { column: "marking", syntax: "accumulo" } });
  await labelColumn(store.admin, { table: "staff", column: "pay", marking: "HR" });
  const service = await localConsole(store.urls.admin, [], { cwd });
  home = service.home;
  await admin(service.link);
  ({ key } = await admin(`${home}why`));
});

const page = async (path, form) => plainText((await admin(home + path, { form })).text);
const whatIf = (policy) => page("what-if", { key, policy });

function expectWords(text, present, absent = []) {
  for (const words of present) expect(text).toContain(words);
  for (const words of absent) expect(text).not.toContain(words);
}

test("the overview names guests among the readers, and says what is open to all or to none", async () => {
  expectWords(await page(""), [
    "No user holds the highest level, Top Secret.",
    "Guests from them can hold Top Secret.",
    "Top Secret guests",
    "Spare nobody",
    "Top Secret, Allied 1 0 users, and guests from them",
    "1 row needs no clearance to be read.",
    // Only ann holds HR. She reads the column, but no row that is not checked.
    "pay HR 1 user public.staff",
    "1 row can be read by nobody.",
    "and also reads at that integrity",
  ]);
});

test.each([
  ["CREATE POLICY own ON staff AS RESTRICTIVE USING (id > 1)", "DROP POLICY own ON staff"],
  [
    "ALTER POLICY ibac_maintain ON staff RENAME TO kept",
    "ALTER POLICY kept ON staff RENAME TO ibac_maintain",
  ],
])("after %s, counting alters no table, and nothing is said of the rows", async (change, undo) => {
  await store.admin.query(change);
  onTestFinished(() => store.admin.query(undo).then(() => page("")));
  const policies = async () => (await store.root("SELECT * FROM pg_policies ORDER BY policyname")).rows;
  const before = await policies();
  const warning = "The rows of public.staff are not counted";
  expectWords(
    await page(""),
    [warning, "0 counted rows", "No rows were counted.", "No counted row is without a reader."],
    ["no data carries it", "come under"],
  );
  expectWords(await whatIf(POLICY.replace("bob: Public", "bob: Secret")), [warning]);
  expect(await policies()).toEqual(before);
});

test("the overview says when it could not compare the store with the policy file", async () => {
  writeFileSync(join(cwd, "ibac.yaml"), "version: 1\nlevls: []\n");
  expect(await page("")).toMatch(/has not compared the database with it: ibac.yaml:2:1.*In short/);
});

test.each([
  [
    'ceiling: "Top Secret, Allied"',
    "ceiling: Public",
    "Nobody would gain access, and 1 partner would lose some.",
  ],
  [/bob: Public|Allied(?=")/g, "$& + HR", "1 user and 1 partner would gain access"],
  ["users:", "aliases: { S: Secret }\nusers:", "Nobody would gain access, and nobody would lose any."],
  ["users:", "two-factor: [HR]\nusers:", "Nobody would gain access, and some access would narrow."],
  [/HR, /g, "", "removes a label that is on 1 row and 1 column"],
])("what if %s becomes %j: %s", async (from, to, verdict) => {
  const draft = POLICY.replace(from, to).replaceAll(" + ", ", ");
  expectWords(await whatIf(draft), [verdict, "The rows were counted at 20", "also opens the columns"]);
});

test("a kept draft is tried again once the policy has changed", async () => {
  const labels = Array.from({ length: 11 }, (_, n) => `c${n}`);
  const wider = (text) => text.replace("bob: Public", "bob: Secret");
  const { text } = await admin(`${home}what-if`, {
    form: { key, policy: wider(POLICY.replace("Spare", `Spare, ${labels}`)) },
  });
  const path = `what-if?draft=${/name="draft" value="(.+?)"/.exec(text)[1]}`;
  expect(await page(path)).toContain("1 user would gain access");
  await store.apply(wider(POLICY));
  onTestFinished(() => store.apply(POLICY));
  expect(await page(path)).toContain("Nobody would gain access");
  await whatIf(POLICY);
  expect(await page(path)).toContain("That draft is no longer kept");
});

test.each([
  ["SELECT 'same' FROM staff", ["ann 3 rows.", "bob 3 rows."]],
  ["SELECT 'same' FROM staff WHERE id < 3", ["ann 3 rows, with 1 only here.", "bob 2 rows."]],
  ["SELECT id FROM staff, generate_series(1, 40) WHERE id < 3", ["bob 80 rows. Not compared"]],
  ["SELECT * FROM staff_view WHERE id = 5", ["(no labels)", "A labelled column needs more"]],
])("view as compares %s", async (sql, words) => {
  expectWords(await page("view-as", viewForm(key, sql)), words);
});

test.each([
  ["Secret, HR, Checked", []],
  ["Public, Checked", ["That takes its right to declassify."]],
  ["Secret, HR", ["It can only insert"]],
])("why says how ann may write %s", async (marking, words) => {
  const text = await page(`why?${new URLSearchParams({ user: "ann", act: "write", marking })}`);
  expect(text).toContain("Allowed");
  expect(text.match(/That takes its right to declassify\.|It can only insert/g) ?? []).toEqual(words);
});

test("the log names a guest as the one who read", async () => {
  await store.db.record("read", { guest: { partner: "them", user: "zed" } }, { sql: "SELECT 1" });
  expect(await page("audit?partner=them")).toContain("read zed, a guest from them sql SELECT 1");
});
