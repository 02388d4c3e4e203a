import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { CHROMIUM, expectTidy, HOSTILE, newPage, PHONE, texts } from "../../support/browser.ts";
import { ibacJson } from "../../support/cli.ts";
import { largePolicy } from "../../support/large-policy.js";
import { OFFICE, openOffice } from "../../support/office.ts";
import { closeLater, openWay, projectWithStore, withLogin } from "../../support/stores.ts";
import { startService, useProvider } from "../http/support.ts";
import { localConsole } from "./support.ts";

const settled = (page) => page.waitForFunction(() => !document.querySelector("[aria-busy=true], .outdated"));
const outdated = (page) => page.locator(".outdated").count();
const submit = (page, name) =>
  page
    .getByRole("button", { name, exact: true })
    .press("Enter")
    .then(() => settled(page));

async function fill(page, fields) {
  for (const [name, value] of Object.entries(fields)) {
    const field = page.locator(`[name="${name}"]:not([type=hidden])`);
    await (/via$|^(act|event)$/.test(name) ? field.selectOption(value) : field.fill(value));
  }
}

/** Opens the link. Gives that page, and a way to open others in the same session. */
async function signedIn(service, options) {
  const page = await newPage(options);
  await page.goto(service.link);
  await page.waitForSelector("#summary");
  const storageState = await page.context().storageState();
  const open = async (path, more = { viewport: PHONE }) => {
    const next = await newPage({ storageState, ...more });
    await next.goto(service.home + path);
    return next;
  };
  return { page, open };
}

describe.skipIf(CHROMIUM.missing)("the console in a browser", () => {
  let store: unknown;
  let service: unknown;
  let open: unknown;

  beforeAll(async () => {
    store = await openOffice();
    service = await localConsole(store.urls.admin, ["--timeout", "5s"]);
  });

  test("the link opens the overview, which follows the store and leaves no token in the address", async () => {
    const first = await signedIn(service, { viewport: PHONE });
    const { page } = first;
    open = first.open;
    expect(page.url()).toBe(service.home);
    expect(await texts(page, ".tiles li")).toEqual([
      "3 users",
      "10 labels",
      "3 agents and processes",
      "7 labelled rows",
    ]);
    expect(await texts(page, "#unreadable tbody th")).toEqual(["Secret, Zircon"]);
    await expectTidy(page);
    const crew = (size) => Array.from({ length: size }, (_, n) => `  cy${n}: "Secret, Zircon"\n`).join("");
    await store.apply(OFFICE.replace("users:\n", `users:\n${crew(20)}`));
    await page.reload();
    expect(await texts(page, "#unreadable .empty")).toEqual(["No row is without a reader."]);
    // A turned page never stands among sections of an earlier policy.
    await store.apply(OFFICE.replace("users:\n", `users:\n${crew(21)}`));
    await page.getByLabel("Next users").click();
    await page.getByText("21–24 of 24 users").waitFor();
    expect((await texts(page, ".tiles li"))[0]).toBe("24 users");
    await store.apply(OFFICE);
  });

  test("when the rows cannot be counted, the overview says so and still shows the policy", async () => {
    const page = await withLogin(store.urls.postgres, async (root) => {
      await root.query("BEGIN; LOCK docs");
      return open("");
    });
    expect((await texts(page, ".title, .notice")).join()).toMatch(/could not be counted.*timeout/);
    expect([await page.locator("#data").count(), await page.locator("#users").count()]).toEqual([0, 1]);
    await page.reload();
    expect(await page.locator("#data").count()).toBe(1);
  });

  test("view as shows two subjects' rows and hits side by side, with their markings", async () => {
    const page = await open("view-as", {});
    const side = (place, part = "tbody") => texts(page, `.side:nth-child(${place}) ${part}`);
    expect(await texts(page, "#results .empty")).toEqual(["Nothing has been run yet."]);
    await fill(page, {
      "first.user": "ann",
      "second.user": HOSTILE.user,
      sql: 'SELECT * FROM docs ORDER BY body COLLATE "C"',
    });
    await submit(page, "Run as both");
    expect(await side(1)).toEqual([
      "Public menu the harbour menu Public",
      "Secret plan the harbour plan Secret only here",
      "Public tide the tide tables Public",
      "Secret, (tugs | ...) tow the towing rota Secret, (tugs | Zircon) only here",
    ]);
    expect((await side(2))[0]).toBe(`Public, <i>'x'-->\\u202egnp ${HOSTILE.text} ${HOSTILE.text} only here`);
    const [left, right] = await Promise.all(
      (await page.locator(".side").all()).map((each) => each.boundingBox()),
    );
    expect([left.y === right.y, left.x + left.width < right.x]).toEqual([true, true]);
    await page.setViewportSize(PHONE);
    await expectTidy(page);

    await page.getByLabel("a search").check();
    await page.getByLabel("With two-factor").first().check();
    await fill(page, { "second.user": "ann", "second.via": "assistant", text: "harbour" });
    await submit(page, "Run as both");
    expect((await side(1, ".chip")).sort()).toEqual(["Public", "Secret", "Top Secret"]);
    expect([await side(1, ".alone .chip"), await side(2, ".alone")]).toEqual([["Top Secret"], []]);

    await fill(page, { "second.user": "anne", text: "unheard" });
    await submit(page, "Run as both");
    expect(await side(1, ".empty")).toEqual(["No rows come back for ann, with two-factor."]);
    expect(await side(2, ".notice")).toEqual([expect.stringContaining('Did you mean "ann"?')]);
  });

  test("a slow answer shows as loading, a late one as outdated, and a lost one as an error that keeps what was typed", async () => {
    const page = await open("view-as");
    await withLogin(store.urls.postgres, async (root) => {
      await root.query("BEGIN; LOCK docs");
      await page.getByText("Run as both").click();
      expect([await texts(page, "#status"), await page.getAttribute("#results", "aria-busy")]).toEqual([
        ["Loading…"],
        "true",
      ]);
      await fill(page, { sql: "SELECT 'kept'" });
    });
    // What arrives now answers the question as it was.
    await page.waitForSelector("#results .side");
    expect(await outdated(page)).toBe(1);
    await page.context().setOffline(true);
    await submit(page, "Run as both");
    expect(await texts(page, "[role=alert]")).toEqual([expect.stringContaining("did not answer")]);
    await page.context().setOffline(false);
    await page.context().clearCookies();
    await submit(page, "Run as both");
    expect(await texts(page, "[role=alert]")).toEqual([expect.stringContaining("Not signed in")]);
    expect(await page.getByLabel("SQL").inputValue()).toBe("SELECT 'kept'");
  });

  test("why is reached and asked by keyboard alone, and shows the labels and the division", async () => {
    const page = await open("briefings");
    const press = async (...keys) => {
      for (const key of keys) await page.keyboard.press(key);
    };
    await press("Tab", "Tab", "Tab", "Tab", "Enter");
    await page.waitForSelector("#answer .empty");
    await press("Tab", "Enter", "Tab");
    await page.keyboard.type("bob");
    await press("Tab", "Tab", "Tab", "Tab", "Tab");
    await page.keyboard.type("Public, Ops\n");
    await settled(page);
    expect(await texts(page, ".verdict, #held, #missing, .division")).toEqual([
      "Denied: bob lacks Ops.",
      "Public",
      "Ops",
      "2 clearance ÷ 14 tag = 0 times with 2 left over",
    ]);
    expect(await page.textContent("#status")).toBe("Denied: bob lacks Ops.");

    await fill(page, { user: "ann", via: "assistant", act: "write", marking: "Public" });
    await submit(page, "Explain");
    expect((await texts(page, "#answer")).join()).toMatch(
      /would write down.*0 left over.*the rule for writing decides/,
    );
    await fill(page, { user: HOSTILE.user, marking: HOSTILE.label, act: "read", via: "" });
    await submit(page, "Explain");
    // The address has the question, and the page needs no script.
    const plain = await open(page.url().slice(service.home.length), {
      viewport: PHONE,
      javaScriptEnabled: false,
    });
    expect(await plain.textContent(".verdict")).toContain(`Allowed: ${HOSTILE.user} may read`);
    await fill(page, { marking: HOSTILE.text.slice(1, 22) });
    await submit(page, "Explain");
    expect(await texts(page, "#answer .bad")).toHaveLength(1);
    await expectTidy(page);
  });

  test("what if shows a mistake in its place, then who gains and loses, and changes nothing", async () => {
    const state = async () =>
      (
        await store.root(
          "SELECT policy_text, (SELECT count(*) FROM ibac_private.audit) FROM ibac_private.store",
        )
      ).rows;
    const before = await state();
    const page = await open("what-if");
    const draft = page.getByLabel("The draft");
    const check = (text) => draft.fill(text).then(() => settled(page));
    expect(await draft.inputValue()).toBe(OFFICE);

    await check(OFFICE.replace("  bob: Public\n", "  bob: Secrt\n"));
    expect(await texts(page, "#outcome .notice, .excerpt mark")).toEqual([
      expect.stringContaining('Did you mean "Secret"?'),
      "Secrt",
    ]);
    await page.getByText("Go to line 8, column 8").click();
    expect(
      await draft.evaluate((area) => [area.value.substr(area.selectionStart, 5), area.ariaInvalid]),
    ).toEqual(["Secrt", "true"]);

    await check(OFFICE.replace("  bob: Public\n", "  bob: Secret\n").replace("Ops, fleet", "Ops"));
    expect(await texts(page, ".verdict, .changes li")).toEqual([
      "1 user would gain access, and 1 user would lose some.",
      "bob gains Secret, and can newly read 1 row.",
      "ann loses fleet, ships and tugs, and can no longer read 1 row.",
    ]);
    await check(OFFICE.replace("Zircon, ", ""));
    expect(await texts(page, "#outcome .bad")).toEqual([
      expect.stringContaining("a label that is on 2 rows"),
    ]);
    await expectTidy(page);
    // The browser puts the draft back, so its answer must come back too.
    await page.goto(`${service.home}why`);
    await page.goBack();
    await page.getByText("a label that is on 2 rows").waitFor();
    expect(await state()).toEqual(before);
  });

  test("the open briefings are listed until they end", async () => {
    const page = await open("briefings");
    expect(await texts(page, ".empty")).toEqual(["No briefing is open."]);
    for (const key of ["plan", "menu"])
      await store.as({ user: "ann", via: "room" }, "SELECT ibac.briefing_open('docs', $1, 'bob')", [key]);
    await store.as("bob", "UPDATE docs SET body = 'the harbour menu, again' WHERE id = 'menu'");
    await page.reload();
    expect(await texts(page, "tbody tr")).toEqual([
      expect.stringMatching(/^bob ann room plan in public.docs Secret 20.* UTC$/),
    ]);
    await expectTidy(page);
    await store.root("UPDATE ibac_private.briefings SET ends = now()");
    await page.reload();
    expect(await texts(page, ".empty")).toHaveLength(1);
  });

  test("the audit log is filtered and paged, and says whether it is whole", async () => {
    for (let n = 1; n <= 30; n++)
      await store.db.record("read", { user: "bob" }, { sql: `${HOSTILE.text} ${n}` });
    const page = await open("audit");
    await settled(page);
    expect(await texts(page, "#verification .notice")).toEqual([expect.stringContaining("The log is whole")]);
    const details = () => texts(page, ".entries .detail");
    await fill(page, { user: "bob", event: "read" });
    await submit(page, "Filter");
    expect([(await details()).length, (await details())[0]]).toEqual([25, `sql ${HOSTILE.text} 30`]);
    await expectTidy(page);
    await submit(page, "Older entries");
    expect((await details()).map((text) => text.at(-1))).toEqual(["5", "4", "3", "2", "1"]);
    await fill(page, { until: "2020-01-01" });
    await submit(page, "Filter");
    expect(await texts(page, "#entries .empty")).toEqual(["No entry matches these filters."]);

    await fill(page, { head: `3:${"0".repeat(64)}` });
    await submit(page, "Verify");
    expect(await texts(page, "#verification .bad")).toEqual([
      expect.stringContaining("differs from the saved head"),
    ]);
    await store.root(`SET session_replication_role = replica;
      UPDATE ibac_private.audit SET entry = '{"details": 7, "time": {}}' WHERE seq = 2; RESET ALL`);
    await page.goto(`${service.home}audit?upTo=3`);
    await settled(page);
    expect(await texts(page, "#verification .bad")).toEqual([expect.stringContaining("entry 2 was edited")]);
    expect(await texts(page, ".entries tbody tr")).toHaveLength(3);
  });

  test("a page on another port of this machine gets no cookie, no frame and no answer", async () => {
    const cookies = [];
    const other = createServer(({ headers }, response) => {
      cookies.push(headers.cookie);
      response.setHeader("content-type", "text/html").end(`<a href="${service.home}">in</a>`);
    });
    closeLater(() => other.close());
    await once(other.listen(0, "127.0.0.1"), "listening");
    const page = await open("briefings");
    await page.goto(`http://127.0.0.1:${other.address().port}/console/`);
    expect(new Set(cookies)).toEqual(new Set([undefined]));
    await page.getByText("in").click();
    await page.getByText("Not signed in").waitFor();
  });

  test("an administrator signs in through a provider on another site, and out again", async () => {
    const provider = await useProvider();
    const flags = ["--issuer", provider.issuer, "--console-client", "console", "--admin", "sam"];
    const { url } = await startService([...flags, "--db", store.urls.admin], {
      env: { IBAC_CONSOLE_SECRET: "secret" },
    });
    const page = await newPage();
    await page.goto(url);
    const start = await page.request.get(new URL(await page.getAttribute("text=Sign in", "href"), url).href, {
      maxRedirects: 0,
    });
    const back = await provider.browse(start.headers().location, "sam");
    // The way back begins at another site, so a strict cookie does not follow a redirect.
    await page.goto(`data:text/html,<a href="${back}">continue</a>`);
    await page.getByText("continue").click();
    await page.waitForSelector("#summary");
    await page.getByText("Sign out").click();
    await page.getByRole("heading", { name: "Signed out" }).waitFor();
    expect((await page.goto(`${url}/console/`)).status()).toBe(401);
  });

  test("on the embedded store it gives way to commands, and a broken file is an error page", async () => {
    const cwd = projectWithStore({ "ibac.yaml": "version: 1\nlevels: [Low]\nusers: { ann: Low }\n" });
    const embedded = await localConsole(undefined, [], { cwd });
    const { page } = await signedIn(embedded);
    expect(await texts(page, ".points .warn")).toEqual(["No table is protected yet."]);
    const lock = readFileSync(join(cwd, "ibac.lock"), "utf8");
    await page.goto(`${embedded.home}what-if`);
    await page.getByLabel("The draft").fill("version: 1\nlevels: [Low, High]\nusers: { ann: High }\n");
    await settled(page);
    expect(await texts(page, ".changes .warn")).toEqual([expect.stringContaining("ann gains High")]);
    expect(readFileSync(join(cwd, "ibac.lock"), "utf8")).toBe(lock);
    // The console is idle, and gives way.
    expect(await ibacJson(cwd, "query", "--as", "ann", "SELECT 1 AS n")).toEqual([{ n: 1 }]);
    writeFileSync(join(cwd, "ibac.yaml"), "version: 1\nlevls: []\n");
    expect((await page.goto(embedded.home)).status()).toBe(503);
    expect(await texts(page, "#failure")).toEqual([expect.stringContaining("ibac.yaml:2:1")]);
    embedded.child.kill();
    expect((await embedded.done).code).toBe(0);
  });

  test("10,000 users and 1,500 labels come a page at a time", async () => {
    const large = await openWay("server");
    await large.reset(largePolicy());
    const big = await localConsole(large.urls.admin);
    const { page } = await signedIn(big);
    expect(await page.locator("*").count()).toBeLessThan(3000);
    const search = async (noun, text) => {
      await page.locator(`#matrix [aria-label="Search ${noun}"]`).fill(text);
      await page.keyboard.press("Enter");
      await settled(page);
    };
    await search("subjects", "user9999");
    await search("markings", "p79");
    const heads = await texts(page, ".matrix th");
    expect([heads[0], ...heads.slice(-2)]).toEqual(["p79", "user9999", "user9999 via assistant"]);
    expect(await texts(page, ".matrix tbody td:nth-child(2)")).toEqual(["read", "–"]);
    await submit(page, "Next users");
    expect(await texts(page, "#users output")).toEqual(["21–40 of 10,000 users"]);
    expect(await page.evaluate(() => document.activeElement.ariaLabel)).toBe("Next users");

    await page.setViewportSize(PHONE);
    await page.goto(`${big.home}why`);
    await fill(page, { user: "r9998" });
    await page.waitForSelector('option[value="user9998"]', { state: "attached" });

    await page.goto(`${big.home}what-if`);
    await page.getByLabel("The draft").evaluate((area) => {
      area.value = area.value.replace("Internal, p1", "Confidential, p1");
    });
    await submit(page, "Check");
    expect(await texts(page, ".verdict")).toEqual([
      "5,000 users would gain access, and nobody would lose any.",
    ]);
    await page.getByLabel("Search changes by subject").fill("user9998 ");
    await page.keyboard.press("Enter");
    await settled(page);
    expect((await texts(page, ".changes li")).at(-1)).toMatch(/^user9998 via assistant gains Confidential/);
    await expectTidy(page);
  });
});
