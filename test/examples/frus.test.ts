import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parse as parseCsv } from "csv-parse/sync";
import { beforeAll, describe, expect, test } from "vitest";
import { parse as parseYaml } from "yaml";
import { Model } from "../model/model.ts";
import { ibac, ibacJson } from "../support/cli.ts";
import { scratch } from "../support/scratch.ts";
import { sharedData } from "../support/shared.ts";
import { newDatabase, projectWithStore, SAME_SQL } from "../support/stores.ts";

const data = sharedData("frus");
const csv = join(data.path, "frus.csv");
const files = Object.fromEntries(
  ["ibac.yaml", "ibac.lock"].map((name) => [name, readFileSync(`examples/frus/${name}`, "utf8")]),
);
const LABELLING = ["--table", "frus", "--marking-column", "marking", "--key", "id"];
const UNMARKED = "Top Secret, Unreviewed";

// The model reads the policy and the markings by plain splitting, without the product's parsers.
const spec = parseYaml(files["ibac.yaml"]);
const labelsOf = (text) =>
  (spec.aliases[text] ?? text)
    .split(/[,;/]/)
    .map((word) => spec.aliases[word.trim()] ?? word.trim())
    .filter((word) => !spec.ignore.includes(word));
const grants = (section) =>
  Object.fromEntries(
    Object.entries(section).map(([name, grant]) => [
      name,
      { roles: grant.roles, clearance: labelsOf(grant.clearance ?? grant) },
    ]),
  );
const { users, roles } = spec.processes.assistant;
const model = new Model({
  levels: spec.levels,
  roles: grants(spec.roles),
  users: grants(spec.users),
  processes: { assistant: { users: grants(users), roles: grants(roles) } },
});

describe.skipIf(data.missing).each(SAME_SQL)("390 State Department documents: %s", (way) => {
  const LOAD = ["load", csv, ...LABELLING];
  let folder: unknown;
  let db: unknown;
  let documents: unknown;
  beforeAll(async () => {
    documents = parseCsv(readFileSync(csv), { columns: true });
    folder = way === "embedded" ? projectWithStore(files) : scratch(files);
    db = way === "embedded" ? [] : ["--db", (await newDatabase()).admin];
    await ibacJson(folder, "apply", ...db);
  });

  test("the 133 empty markings are refused until they are given a meaning; then the file loads unedited", async () => {
    expect(await ibac(folder, ...LOAD, ...db)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("(empty): 133 rows"),
    });
    expect(await ibacJson(folder, ...LOAD, "--default-marking", UNMARKED, ...db)).toMatchObject({
      rows: 390,
      inserted: 390,
    });
    const rows = await ibacJson(
      folder,
      "query",
      "--as",
      "secretary",
      "SELECT id, title, date, marking, text FROM frus",
      ...db,
    );
    const written = documents.map((row) => ({
      ...row,
      date: row.date || null,
      marking: row.marking || UNMARKED,
    }));
    const byId = (a, b) => a.id.localeCompare(b.id);
    expect(rows.sort(byId)).toEqual(written.sort(byId));
  });

  const readers = [
    [{ user: "secretary" }, 390],
    [{ user: "desk-officer" }, 211],
    [{ user: "allied-liaison" }, 172],
    [{ user: "clerk" }, 66],
    [{ user: "reporter" }, 9],
    [{ user: "secretary", via: "assistant" }, 201],
    [{ user: "allied-liaison", via: "assistant" }, 65],
  ];
  test.each(readers)("%j gets the model's %i documents", async (who, count) => {
    const subject = ["--as", who.user, ...(who.via ? ["--via", who.via] : [])];
    const rows = await ibacJson(folder, "query", ...subject, "SELECT id FROM frus", ...db);
    const expected = documents.filter((row) => model.canRead(who, labelsOf(row.marking || UNMARKED)));
    expect(rows.map((row) => row.id).sort()).toEqual(expected.map((row) => row.id).sort());
    expect(expected.length).toBe(count);
  });
});

test.skipIf(data.missing)(
  "the local model finds documents by meaning, and only those that the subject reads",
  async () => {
    // The model is slow, so it gets a part. The letter about a Soviet farming delegation has none of these words.
    const [words, letter] = ["crops cattle peasants", "frus1961-63v05/d219"];
    const all = parseCsv(readFileSync(csv), { columns: true });
    const documents = all.filter((row, place) => place % 4 === 0 || row.id === letter);
    const folder = projectWithStore({ ...files, "part.json": JSON.stringify(documents) });
    await ibacJson(folder, "load", "part.json", ...LABELLING, "--default-marking", UNMARKED);
    const readable = (who) =>
      documents.filter((row) => model.canRead(who, labelsOf(row.marking || UNMARKED))).map((row) => row.id);
    const search = (user, ...args) => ibacJson(folder, "search", "--as", user, "frus", ...args);
    const embeddable = readable({ user: "allied-liaison", at: ["Confidential"] });
    expect(
      await ibacJson(folder, "index", "frus", "--columns", "title,text", "--embedder", "local"),
    ).toMatchObject({
      embedded: embeddable.length,
      withheld: documents.length - embeddable.length,
    });

    const keys = ({ hits }) => hits.map((hit) => hit.key);
    const byMeaning = await search("allied-liaison", "--at", "Confidential", "--mode", "vector", words);
    expect(keys(byMeaning).slice(0, 3)).toContain(letter);
    expect(keys(await search("allied-liaison", words))).not.toContain(letter);
    expect(embeddable).toEqual(expect.arrayContaining(keys(byMeaning)));
    expect(byMeaning.hits).toHaveLength(10);

    const open = await search("reporter", "--mode", "hybrid", "--limit", "50", "Berlin");
    expect([open.marking, keys(open).sort()]).toEqual([
      "Unclassified",
      readable({ user: "reporter" }).sort(),
    ]);
  },
);
