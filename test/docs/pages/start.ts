// The first pages, the examples, and what needs only a policy.
import { renameSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { parse } from "yaml";
import { projectWithStore } from "../../support/stores.ts";
import { checkUnrun, parsed } from "../command-line.ts";
import {
  afterQuickStart,
  LOAD,
  ORDERS,
  onServer,
  RECORDS,
  sql,
  withExample,
  withStarterFiles,
} from "../project.ts";

async function inExample(reader, name) {
  const other = reader.colleague();
  withExample(other, name);
  await onServer(other);
  await other.run("ibac apply");
  return other;
}

export const START = {
  async "README.md"(reader) {
    await reader.shell("npm run demo", { unrun: ["npm"] });
    reader.leaveTo("examples/demo", "Staff handbook");
    reader.write("records.csv", reader.take("id,title").text);
    // An empty embedded store, because making one takes seconds and the demo's test does that.
    renameSync(join(projectWithStore(), ".ibac"), join(reader.folder, ".ibac"));
    const [, , rows, , hits] = await reader.shell("ibac init");
    expect(rows.match(/^ *\d/gm).map(Number)).toEqual([1, 2]);
    expect(hits).toContain("Confidential, Finance");
    await reader.program('connect(".ibac")');

    const url = await onServer(reader, "template1");
    delete reader.env.IBAC_DB;
    await sql(url(), ORDERS);
    expect((await reader.shell("ibac protect")).at(-1)).toMatch(/no findings/i);
  },

  async "examples/README.md"(reader) {
    const company = await inExample(reader, "company");
    expect((await company.shell("sensor drift")).at(-1)).toContain("sensor-drift.md");

    const agency = await inExample(reader, "agency");
    await agency.shell("ibac encode", { exits: { "ibac check": 1 } });
    expect((await agency.shell("reports.csv")).at(-1).match(/^ *\d/gm).map(Number)).toEqual([1, 2, 3, 6]);

    // Two rows stand for the documents, which test/examples/frus.test.ts loads and embeds.
    const frus = await inExample(reader, "frus");
    frus.names["path/to/"] = "";
    const rows = ["1,Berlin,1961,Secret,A peace treaty", "2,Farms,1962,Confidential,Maize and cows"];
    frus.write("frus.csv", ["id,title,date,marking,text", ...rows].join("\n"));
    const [, , , byText, byMeaning] = await frus.shell("frus.csv");
    expect([byText, byMeaning]).toEqual([expect.stringContaining("peace"), expect.stringContaining("cows")]);

    reader.leaveTo("examples/revocation", "ann reads");
    reader.leaveTo("examples/sign-in", "Hono\n");
  },

  "docs/policy.md"(reader) {
    const policy = reader.policy("version: 1");
    expect(policy.subject("ann").canRead(policy.tag("Secret, Agencies, SIS"))).toBe(true);
  },

  async "docs/model.md"(reader) {
    await withStarterFiles(reader);
    await reader.shell("ibac check", { exits: { check: 1 } });
    await reader.program("ibac/masks");
  },

  "docs/architecture.md"(reader) {
    // A diagram.
    reader.take("──>");
  },

  async "docs/markings.md"(reader) {
    const drafter = reader.colleague();
    drafter.write("records.csv", RECORDS);
    await drafter.shell("ibac init --from");
    expect(parse(drafter.read("ibac.yaml")).compartments.sort()).toEqual(["Finance", "HR"]);
    for (const [policy, syntax] of [
      ["WR_FIN", "--syntax oracle"],
      ["eu/de", "--syntax accumulo"],
    ]) {
      const other = reader.colleague();
      other.policy(policy);
      expect(await other.shell(syntax)).toEqual([expect.stringContaining("allowed")]);
    }
  },

  async "docs/loading.md"(reader) {
    const usage = reader.take("ibac load FILE").text.trim().split("\n");
    for (const line of usage) expect(await parsed(line.replace(/ \|[^\]]*|[[\]]/g, ""))).toBe("ibac load");
    withExample(reader, "company", "examples/company");
    await onServer(reader);
    await reader.run("ibac apply --policy examples/company/ibac.yaml");
    expect((await reader.shell("cd examples")).at(-1)).toContain("people/pay-review.md");
  },

  async "docs/review.md"(reader) {
    const company = await inExample(reader, "company");
    await company.run(LOAD);
    await company.shell("$ ibac who");

    await company.run(
      "git init -qb main && git add ibac.yaml && git -c user.name=a -c user.email=a commit -qm a",
    );
    const edited = company
      .read("ibac.yaml")
      .replaceAll("Legal", "Counsel")
      .replace('"Confidential, sensors"', '"Confidential, sensors, Finance"')
      .replace("[people-team],", "[people-team], relabel: [downgrade],")
      .replace('maya: "Confidential, Finance"', "maya: Confidential");
    company.write("ibac.yaml", `${edited}renamed: { Counsel: Legal }\n`);
    await company.shell("$ ibac diff", { exits: { diff: 1 } });

    const { steps } = parse(reader.take("pull_request").text).jobs.access;
    const [install, show, diff] = steps.flatMap((step) => step.run ?? []);
    checkUnrun(install);
    await company.run("git update-ref refs/remotes/origin/main main; GITHUB_BASE_REF=main");
    await company.run(show);
    const json = await company.run(`${diff.replace("npx --no ", "")} --format json`, { code: 1 });
    expect(JSON.parse(json).changes).toContainEqual(JSON.parse(reader.take('"effect"').text));
  },

  async "docs/library.md"(reader) {
    await afterQuickStart(reader);
    await reader.program("loadPolicy");
    await reader.program("ibac/postgres");
  },

  async "docs/performance.md"(reader) {
    // Abridged from a plan of the benchmark's two million rows.
    reader.take("InitPlan");
    await reader.shell("npm run bench", { unrun: ["npm", "node bench"] });
  },

  async "docs/development.md"(reader) {
    await reader.shell("npm run formats", { unrun: ["IBAC_TEST_POSTGRES"] });
  },

  "docs/api.md"(reader) {
    // Generated whole.
    reader.leaveTo("package/api", ...reader.left.map(({ text }) => text));
  },
};
