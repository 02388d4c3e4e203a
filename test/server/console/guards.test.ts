import { afterEach, beforeAll, expect, test, vi } from "vitest";
import { partsOf } from "../../../src/cli/commands/serve/flags.ts";
import { OneTimeLink } from "../../../src/server/console/link.ts";
import { OidcEntrance } from "../../../src/server/console/oidc.ts";
import { Sessions } from "../../../src/server/console/sessions.ts";
import { ibac } from "../../support/cli.ts";
import { openOffice } from "../../support/office.ts";
import { scratch } from "../../support/scratch.ts";
import { withLogin } from "../../support/stores.ts";
import { localConsole, logged, viewForm, visitor } from "./support.ts";

const PATHS = [
  "",
  "view-as",
  "why?user=ann&marking=Secret",
  "what-if",
  "audit?verify",
  "briefings",
  "users",
  "x",
];
const BODIES = "SELECT body FROM docs";
let store: unknown;
let service: unknown;
let key: string;
const admin = visitor();

beforeAll(async () => {
  store = await openOffice();
  service = await localConsole(store.urls.admin);
});
afterEach(() => vi.useRealTimers());

const viewAs = (sql, more, options) =>
  admin(`${service.home}view-as`, { form: viewForm(key, sql, more), ...options });

/** Runs `work` while the audit log takes nothing. */
async function withoutLog(work) {
  await store.root(
    "ALTER TABLE ibac_private.audit_inbox ADD CONSTRAINT closed CHECK (entry ->> 'event' = 'ticket') NOT VALID",
  );
  await work().finally(() => store.root("ALTER TABLE ibac_private.audit_inbox DROP CONSTRAINT closed"));
}

test("the link lets in one browser, once, and only if that can be logged", async () => {
  const { link, home } = service;
  for (const wrong of [`${link}x`, `${home}open`, `${home}open?token=`])
    expect(await visitor()(wrong)).toMatchObject({
      status: 401,
      text: expect.stringContaining("too old or wrong"),
    });
  // As a link checker would.
  expect((await visitor()(link, { method: "HEAD" })).status).toBe(401);
  await withoutLog(async () => {
    const { status, text, headers } = await admin(link);
    expect([status, text.includes("constraint"), headers.getSetCookie()]).toEqual([503, false, []]);
  });

  const rivals = await Promise.all([admin(link), admin(link), admin(link)]);
  expect(rivals.map(({ status }) => status).sort()).toEqual([200, 401, 401]);
  const [cookie] = rivals.flatMap(({ headers }) => headers.getSetCookie());
  expect(cookie.split("; ").slice(1)).toEqual([
    `Path=${new URL(home).pathname}`,
    "HttpOnly",
    "SameSite=Strict",
  ]);
  expect((await visitor()(link)).status).toBe(401);
  expect(await logged(store, "console")).toMatchObject([
    { details: { administrator: expect.stringContaining("one-time link") } },
  ]);
  // Its owner has no other address to come back by.
  const again = await admin(link);
  expect([again.status, again.headers.getSetCookie()]).toEqual([200, []]);
  expect((await admin(link, { headers: { "sec-fetch-site": "same-site" } })).status).toBe(401);
  ({ key } = await admin(home));
});

test("without a session no page says anything, not even the console's secret path", async () => {
  const { url, home } = service;
  const own = admin.cookies.get("ibac-console");
  for (const cookie of ["", "ibac-console=", `${own}x`, `ibac-console=planted; ${own}`, `${own}; ${own}`]) {
    for (const path of PATHS) {
      const { status, text } = await visitor()(home + path, { headers: { cookie } });
      expect([status, /\bann\b|Secret|harbour/.test(text)]).toEqual([401, false]);
    }
    expect((await viewAs(BODIES, {}, { headers: { cookie } })).status).toBe(401);
  }
  for (const path of [
    "/",
    "/console",
    "/console/",
    "/console/audit",
    "/v1/query",
    "/console/assets/..%2fcli.js",
  ]) {
    const { status, text, headers } = await admin(url + path);
    expect([status, headers.get("location"), text.includes(new URL(home).pathname)]).toEqual([
      401,
      null,
      false,
    ]);
  }
});

test("every reply forbids other scripts, frames and caches", async () => {
  for (const url of [
    ...PATHS.map((path) => service.home + path),
    service.url,
    `${service.url}/console/assets/console.js`,
  ]) {
    const headers = Object.fromEntries((await admin(url)).headers);
    expect(headers).toMatchObject({ "cache-control": "no-store", "x-content-type-options": "nosniff" });
    expect(headers["content-security-policy"]).toMatch(
      /^default-src 'none'; script-src 'self';.*frame-ancestors 'none'; require-trusted-types-for/,
    );
    expect(Object.keys(headers).filter((name) => name.startsWith("access-control"))).toEqual([]);
  }
});

test("another site, another port and a form without its key run nothing", async () => {
  const elsewhere = [
    { origin: "https://evil.example" },
    { origin: "http://127.0.0.1:1" },
    { origin: "null" },
    { "sec-fetch-site": "cross-site" },
    { "sec-fetch-site": "same-site" },
  ];
  for (const headers of elsewhere) {
    expect((await viewAs(BODIES, {}, { headers })).status).toBe(401);
    expect((await admin(`${service.home}users`, { headers })).status).toBe(401);
  }
  for (const wrong of ["", `${key}x`]) expect((await viewAs(BODIES, { key: wrong })).status).toBe(403);
  expect((await viewAs(BODIES, {}, { method: "PUT" })).status).toBe(405);
  const byGet = await admin(`${service.home}view-as?${new URLSearchParams(viewForm(key, BODIES))}`);
  expect(byGet.text).not.toContain("harbour");
  await admin(`${service.home}sign-out`);
  expect(await logged(store, "view-as")).toEqual([]);
  expect((await viewAs(BODIES, {}, { headers: { origin: service.url } })).text).toContain("the harbour plan");
});

test("view as is logged under the administrator's name, and shows nothing that it cannot log", async () => {
  const sql = "SELECT body::int FROM docs WHERE id = 'mole'";
  // The error quotes the row, so it is a read too.
  expect((await viewAs(sql, { "first.twoFactor": "on" })).text).toContain("the harbour mole");
  const administrator = expect.stringContaining("one-time link");
  expect(
    (await logged(store, "view-as")).slice(-2).sort((a, b) => a.user.localeCompare(b.user)),
  ).toMatchObject([
    { user: "ann", details: { administrator, sql, twoFactor: true } },
    { user: "bob", details: { administrator, sql } },
  ]);
  await withoutLog(async () => {
    for (const more of [{}, { kind: "search", table: "docs", text: "menu" }]) {
      const { text } = await viewAs(BODIES, more);
      expect([text.includes("audit log cannot be written"), text.includes("harbour")]).toEqual([true, false]);
    }
  });
});

test("view as runs nothing that the log would cut short", async () => {
  const padded = (length) => `/*${" ".repeat(length - BODIES.length - 4)}*/${BODIES}`;
  expect((await viewAs(padded(4000))).text).toContain("the harbour plan");
  for (const more of [{}, { kind: "search", table: "docs", text: `${"x ".repeat(2000)} OR plan` }])
    expect((await viewAs(padded(4001), more)).text.split("too long to be logged whole")).toHaveLength(3);
  expect((await logged(store, "view-as")).at(-1).details.sql).toBe(padded(4000));
});

test.each([
  ["UPDATE docs SET body = 'changed'", "console only reads"],
  ["DELETE FROM docs RETURNING id", "console only reads"],
  ["SELECT ibac.issue('ann', NULL, NULL, '1 hour', true)", "permission denied"],
  ["SELECT * FROM ibac_private.secret", "permission denied"],
  ["SELECT set_config('role', 'ibac_maintenance', true)", "out of a subject's reach"],
  ["EXPLAIN ANALYZE SELECT * FROM docs", "may run one SELECT"],
])("view as has none of the administrator's own rights: %s", async (sql, words) => {
  expect((await viewAs(sql)).text.split(words)).toHaveLength(3);
  expect((await store.root("SELECT FROM docs WHERE body <> 'changed'")).rowCount).toBe(7);
});

test("a value that only has the name of a tag gets no marking that the subject lacks", async () => {
  const hidden = store.policy.tag("Secret, Zircon");
  const { text } = await viewAs(
    `SELECT unnest(ARRAY['${hidden}', 'x', '9999999999999999999', NULL]) AS sec_tag`,
  );
  expect([text.includes("4 rows"), text.includes("Zircon")]).toEqual([true, false]);
});

test("view as has a time limit, and an administrator three pages at once", async () => {
  expect((await viewAs("SELECT current_setting('statement_timeout')")).text).toContain("<bdi>30s<");
  const replies = await withLogin(store.urls.postgres, async (root) => {
    await root.query("BEGIN; LOCK docs");
    const sent = [1, 2, 3, 4].map(() => viewAs(BODIES));
    expect(await Promise.race(sent)).toMatchObject({
      status: 503,
      text: expect.stringContaining("its limit"),
    });
    return sent;
  });
  expect((await Promise.all(replies)).map(({ status }) => status).sort()).toEqual([200, 200, 200, 503]);
});

test("signing out ends the session on the server", async () => {
  const cookie = admin.cookies.get("ibac-console");
  expect((await admin(`${service.home}sign-out`, { form: { key } })).status).toBe(200);
  expect((await visitor()(service.home, { headers: { cookie } })).status).toBe(401);
});

test("a link lasts an hour, and its session eight", async () => {
  vi.useFakeTimers({ toFake: ["Date"] });
  const links = [new OneTimeLink("http://127.0.0.1"), new OneTimeLink("http://127.0.0.1")];
  const sessions = new Sessions(links[0]);
  const open = (link) =>
    link.answer({ path: "/open", query: new URL(link.link).searchParams }, async (who) =>
      sessions.begin(who),
    );
  const later = (minutes) => vi.setSystemTime(Date.now() + minutes * 60_000);
  later(59);
  const request = { headers: { cookie: (await open(links[0])).cookies[0].split(";")[0] } };
  later(2);
  await expect(open(links[1])).rejects.toMatchObject({ code: "bad-link" });
  later(477);
  expect(sessions.find(request)).toBeDefined();
  later(2);
  expect(sessions.find(request)).toBeUndefined();
});

test("a session through a provider lasts an hour, and the oldest of too many ends", () => {
  vi.useFakeTimers({ toFake: ["Date"] });
  const provider = { endpoint: () => new URL("https://login.example") };
  const sessions = new Sessions(new OidcEntrance("http://127.0.0.1", { provider }));
  const cookies = Array.from({ length: 201 }, () => sessions.begin({ name: "sam" }).split(";")[0]);
  const open = () => cookies.filter((cookie) => sessions.find({ headers: { cookie } }));
  expect(open()).toEqual(cookies.slice(1));
  vi.setSystemTime(Date.now() + 3_600_000);
  expect(open()).toEqual([]);
});

test.each([
  [{ host: "0.0.0.0", url: "https://localhost" }, "only for this machine"],
  [{ url: "https://ibac.example" }, "only for this machine"],
  [{ admin: ["ann"] }, "need a provider"],
  [{ issuer: "https://login.example", consoleClient: "console" }, "a client and an administrator"],
])("the flags %j are refused", (flags, words) => {
  expect(() => partsOf({ host: "127.0.0.1", ...flags })).toThrow(words);
});

test("it does not start with a login that is no administrator's", async () => {
  expect(await ibac(scratch(), "serve", "--port", "0", "--db", store.urls.issuer)).toMatchObject({
    code: 2,
    stdout: "",
    stderr: expect.stringContaining("not in ibac_admin"),
  });
});
