import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { describe, expect, test } from "vitest";
import { CompiledPolicy } from "../../src/policy/policy.ts";
import { reportOf } from "../../src/report/report.tsx";
import { CHROMIUM, expectTidy, HOSTILE, newPage, PHONE, texts } from "../support/browser.ts";
import { ibac, ibacJson } from "../support/cli.ts";
import { largePolicy } from "../support/large-policy.js";
import { OFFICE, openOffice } from "../support/office.ts";
import { scratch } from "../support/scratch.ts";

async function opened(folder, flags = [], options = {}) {
  await ibacJson(folder, "report", "--out", "report.html", ...flags);
  const page = await newPage(options);
  const requests = [];
  page.on("request", (request) => requests.push(request.url()));
  const url = pathToFileURL(join(folder, "report.html")).href;
  await page.goto(url);
  expect(requests).toEqual([url]);
  return page;
}

test("it makes no store and no lock, keeps the page private, and replaces only a report", async () => {
  const folder = scratch({ "ibac.yaml": OFFICE });
  for (const _ of [1, 2])
    expect(await ibacJson(folder, "report", "--out", "r.html")).toMatchObject({ counted: false });
  expect(readdirSync(folder).sort()).toEqual(["ibac.yaml", "r.html"]);
  expect(statSync(join(folder, "r.html")).mode & 0o777).toBe(0o600);
  for (const [flags, words] of [
    [["--out", "ibac.yaml"], "is not an earlier report"],
    [["--out", "no/such.html"], "cannot write the report (ENOENT)"],
    [["--out", "r.html", "--db", "typo"], "there is no store here"],
  ]) {
    expect(await ibac(folder, "report", ...flags)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(words),
    });
  }
  expect(readFileSync(join(folder, "ibac.yaml"), "utf8")).toBe(OFFICE);
});

test("an empty policy has empty states", () => {
  expect(reportOf(new CompiledPolicy("version: 1"), "a file").match(/class="empty"/g)).toHaveLength(6);
});

test("a long marking heads its column with its start, and the rest one click down", () => {
  const labels = Array.from({ length: 30 }, (_, n) => `c${n}`).join(", ");
  const policy = new CompiledPolicy(`{ version: 1, compartments: [${labels}], users: { ann: "${labels}" } }`);
  const [, start, rest] = /<th scope="col"><details class="more"><summary>(.*?)<\/summary>(.*?)</.exec(
    reportOf(policy, "a file"),
  );
  expect([start.endsWith("c9, "), start + rest]).toEqual([true, labels]);
});

test("--policy-only reads no database, even one that is named", async () => {
  const flags = ["--out", "r.html", "--db", "absent", "--policy-only"];
  expect(await ibacJson(scratch({ "ibac.yaml": OFFICE }), "report", ...flags)).toMatchObject({
    counted: false,
  });
});

describe.skipIf(CHROMIUM.missing)("in a browser", () => {
  test("with a database, it says who reads what, what nobody reads or uses, and what doctor finds", async () => {
    const store = await openOffice();
    await store.root(`CREATE MATERIALIZED VIEW "<img src=x>" AS TABLE docs; GRANT SELECT ON "<img src=x>" TO ibac_app;
      SET session_replication_role = replica; UPDATE docs SET sec_tag = -5 WHERE id = 'tide'; RESET ALL`);
    // The server's policy is described, whatever the file says.
    const folder = scratch({ "ibac.yaml": OFFICE.replace("bob: Public\n", "bob: Secret\n") });
    const refused = await ibac(folder, "report", "--out", "report.html", "--db", store.urls.issuer);
    expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining("not in ibac_admin") });
    const page = await opened(folder, ["--db", store.urls.admin], { viewport: PHONE });
    await expectTidy(page);

    expect(await texts(page, ".points li")).toEqual(
      expect.arrayContaining([
        "2 rows can be read by nobody.",
        "Data can be declassified through room.",
        "ann holds the highest level, Top Secret.",
        "Nobody holds Zircon or Spare.",
        "No data here carries Ops or Spare.",
      ]),
    );
    const label = "<i>'x'-->\\u202egnp";
    expect(await texts(page, ".matrix thead th")).toEqual([
      "Public",
      `Public, ${label}`,
      "Secret",
      "Secret, (Zircon | tugs)",
      "Secret, Zircon",
      "Top Secret",
    ]);
    expect(await texts(page, ".matrix tbody tr")).toEqual(
      expect.arrayContaining([
        "ann write↓ – write↓ write↓ – write↓*",
        "ann via assistant read – write – – –",
        `bob via ${HOSTILE.process} write – – – – –`,
        `${HOSTILE.user} read write – – – –`,
      ]),
    );
    expect(await texts(page, ".tree ul ul .node")).toEqual(["tugs 1 user"]);
    expect((await texts(page, "#processes .share")).at(1)).toBe("2 of 7");
    expect(await texts(page, "#rights tbody tr")).toEqual([
      "ann via room brief others",
      'ann declassify by writing down to "Public"; downgrade',
    ]);
    expect((await texts(page, "#unreadable tbody tr")).sort()).toEqual([
      "(no valid tag) 1 public.docs",
      "Secret, Zircon 1 public.docs",
    ]);
    const findings = (await texts(page, "#doctor summary")).join();
    expect(findings).toContain('materialized-view:public."<img src=x>"');
    expect(findings).toContain("policy-");

    // The arithmetic is one click down, and no row's text is in the page at all.
    const row = page.locator("#data tbody tr", { hasText: "Top Secret" });
    expect(await row.innerText()).toMatch(/^Top Secret\s+1\s+1 user\s+public.docs\s+arithmetic\s*$/);
    await row.getByText("arithmetic").click();
    expect(await row.innerText()).toContain("tag 5 = 5 (Top Secret)");
    expect(await page.content()).not.toContain("harbour");
    expect(await page.getAttribute("meta[http-equiv=Content-Security-Policy]", "content")).toMatch(
      /^default-src 'none';.* script-src 'sha256-[^ ]+'$/,
    );
  });

  test("10,000 users and 1,500 labels are searched and paged, and a print has every match", async () => {
    const page = await opened(scratch({ "ibac.yaml": largePolicy() }));
    const users = page.locator("#users");
    const shown = () => texts(page, "#users tbody th");
    expect(await shown()).toHaveLength(20);
    expect(await texts(page, "#matrix .notice")).toEqual([
      expect.stringContaining("only users acting alone"),
    ]);
    await users.locator("button", { hasText: "Next" }).press("Enter");
    expect([(await shown())[0], await texts(page, "#users output")]).toEqual([
      "user20",
      ["21–40 of 10,000 users"],
    ]);
    await users.locator("input").fill("USER99");
    expect(await texts(page, "#users output")).toEqual(["1–20 of 111 users"]);
    await page.locator("#matrix input").fill("user9999");
    expect(await texts(page, ".matrix tbody tr")).toEqual([
      expect.stringMatching(/^user9999 read read read read/),
    ]);
    await page.locator("[data-pages=projects] input").fill("nothing");
    expect(await texts(page, "[data-pages=projects] output")).toEqual(["No trees match"]);
    await page.emulateMedia({ media: "print" });
    expect(await shown()).toHaveLength(111);
  });
});
