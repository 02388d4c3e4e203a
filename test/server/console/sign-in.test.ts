import { beforeAll, expect, test } from "vitest";
import { openOffice } from "../../support/office.ts";
import { MFA, serviceFor, useProvider } from "../http/support.ts";
import { logged, viewForm, visitor } from "./support.ts";

const ADMINS = ["--admin", "sam", "--admin", "acr=gold", "--admin", "email=sam@ibac.example"];
let store: unknown;
let provider: unknown;
let service: unknown;

beforeAll(async () => {
  [store, provider] = [await openOffice(), await useProvider()];
  service = await serviceFor(provider, store.urls.admin, ["--console-client", "console", ...ADMINS], {
    env: { IBAC_CONSOLE_SECRET: "secret" },
  });
});

/** Goes to the provider and gives the address that it sends the browser back to. `change` edits the request. */
async function begin(visit, user, factors = {}, change = {}) {
  const start = new URL((await visit(`${service.link}sign-in`)).headers.get("location"));
  for (const [name, value] of Object.entries(change)) start.searchParams.set(name, value);
  return provider.browse(start, user, factors);
}

async function signIn(user, factors, change) {
  const visit = visitor();
  const callback = await visit(await begin(visit, user, factors, change));
  return { visit, callback, home: await visit(service.link) };
}

test("an administrator is named, or has a claim; anyone else is refused, and logged", async () => {
  expect(service.link).toBe(`${service.url}/console/`);
  expect((await signIn("sam")).home).toMatchObject({
    status: 200,
    text: expect.stringContaining("In short"),
  });
  expect((await signIn("tess", { acr: "gold" })).home.status).toBe(200);
  expect(await signIn("ann", MFA)).toMatchObject({ callback: { status: 403 }, home: { status: 401 } });
  expect((await logged(store, "console")).map(({ details }) => details)).toEqual([
    { administrator: "sam" },
    { administrator: "tess" },
    { refused: "ann" },
  ]);
});

test("an access token opens no page, a session no route, and there is no one-time link", async () => {
  const headers = { authorization: `Bearer ${await provider.token("sam")}` };
  expect((await visitor()(service.link, { headers })).status).toBe(401);
  expect((await visitor()(`${service.link}open?token=`)).status).toBe(401);
  const { visit } = await signIn("sam");
  expect((await visit(`${service.url}/v1/ticket`, { method: "POST" })).status).toBe(401);
  expect(await service.ids(await provider.token("bob"))).toEqual(["menu", "tide"]);
});

test("a service that was not asked for a console has none", async () => {
  const { url, link } = await serviceFor(provider, store.urls.admin);
  expect([link, (await fetch(`${url}/console/`)).status]).toEqual([undefined, 404]);
});

test("a sign-in ends only in the browser that began it, and only once", async () => {
  const [own, stranger] = [visitor(), visitor()];
  const back = await begin(own, "sam");
  const pending = own.cookies.get("ibac-sign-in");
  expect((await stranger(back)).status).toBe(401);
  await stranger(`${service.link}sign-in`);
  expect(await stranger(back)).toMatchObject({ status: 401, text: expect.stringContaining("did not begin") });
  expect((await own(back)).status).toBe(200);
  expect((await stranger(back, { headers: { cookie: pending } })).status).toBe(401);
  expect((await stranger(service.link)).status).toBe(401);
});

test.each([
  [{ nonce: "other" }, "from another sign-in"],
  [{ code_challenge: "x".repeat(43) }, "invalid_grant"],
  [{ prompt: "none" }, "provider refused"],
])("a request to the provider that was changed to %j signs nobody in", async (change, words) => {
  expect(await signIn("sam", {}, change)).toMatchObject({
    callback: { status: 401, text: expect.stringContaining(words) },
    home: { status: 401 },
  });
});

test.each([
  [{}, 200],
  [{ sub: "x", email: "sam@ibac.example", email_verified: true }, 200],
  [{ sub: "x", email: "sam@ibac.example" }, 401],
  [{ aud: "portal" }, 401],
  [{ aud: ["console", "portal"], azp: "portal" }, 401],
  [{ iss: "https://other.example" }, 401],
  [{ exp: 1 }, 401],
])("an ID token with %j gives %i", async (claims, status) => {
  const visit = visitor();
  const { searchParams } = new URL((await visit(`${service.link}sign-in`)).headers.get("location"));
  const usual = { aud: "console", sub: "sam", nonce: searchParams.get("nonce") };
  const id_token = await provider.forge({ ...usual, ...claims }, { typ: "JWT" });
  // The provider would never issue most of these, so its token endpoint is stood in for.
  const [real] = provider.server.listeners("request");
  provider.server
    .removeAllListeners("request")
    .on("request", (request, response) =>
      request.url === "/token" ? response.end(JSON.stringify({ id_token })) : real(request, response),
    );
  await visit(`${service.link}callback?code=any&state=${searchParams.get("state")}`);
  provider.server.removeAllListeners("request").on("request", real);
  expect((await visit(service.link)).status).toBe(status);
});

test("what needs two-factor is shown only to an administrator who proved it too", async () => {
  for (const [factors, shown] of [
    [{}, false],
    [MFA, true],
  ]) {
    const { visit, home } = await signIn("sam", factors);
    const form = viewForm(home.key, "SELECT body FROM docs", { "first.twoFactor": "on" });
    const { text } = await visit(`${service.link}view-as`, { form });
    expect([text.includes("harbour mole"), text.includes("had no second factor")]).toEqual([shown, !shown]);
  }
});

test("behind a proxy with a path, links and cookies follow --url", async () => {
  const flags = ["--console-client", "console", ...ADMINS, "--url", "https://ibac.example/access"];
  const { url, link } = await serviceFor(provider, store.urls.admin, flags);
  expect(link).toBe("https://ibac.example/access/console/");
  const { text } = await visitor()(`${url}/console/`);
  expect(text).toContain('href="/access/console/sign-in"');
  expect(text).toContain('src="/access/console/assets/console.js"');
  const { headers } = await visitor()(`${url}/console/sign-in`);
  expect(new URL(headers.get("location")).searchParams.get("redirect_uri")).toBe(`${link}callback`);
  expect(headers.get("set-cookie")).toMatch(
    /^__Secure-ibac-sign-in=.*; Path=\/access\/console\/; HttpOnly; SameSite=Lax; Secure/,
  );
});
