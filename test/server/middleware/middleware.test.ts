import { once } from "node:events";
import express from "express";
import { Hono } from "hono";
import { beforeAll, describe, expect, test, vi } from "vitest";
import { authenticate as forExpress } from "../../../src/server/middleware/express.ts";
import { authenticate as forHono } from "../../../src/server/middleware/hono.ts";
import { freePort } from "../../support/ports.js";
import { closeLater } from "../../support/stores.ts";
import { serviceFor, useProvider, useStore } from "../http/support.ts";

let provider: unknown;
let store: unknown;
let service: unknown;
beforeAll(async () => {
  [provider, store] = await Promise.all([useProvider(), useStore()]);
  service = (await serviceFor(provider, store.urls.issuer)).url;
});
const answer = async ({ subject, identity }) => ({ ids: await store.ids(subject), identity });

/** Each gives a function from headers to the application's reply. */
const APPS = {
  async Hono(options) {
    const app = new Hono().use(forHono(options)).get("/", async (c) => c.json(await answer(c.var)));
    app.onError((_, c) => c.body(null, 500));
    return (headers) => app.request("/", { headers });
  },
  async Express(options) {
    const server = express()
      .use(forExpress(options))
      .get("/", async (_, res) => res.json(await answer(res.locals)))
      .listen(0, "127.0.0.1");
    await once(server, "listening");
    closeLater(() => server.close().closeAllConnections());
    return (headers) => fetch(`http://127.0.0.1:${server.address().port}`, { headers });
  },
};
const bearer = (token) => ({ authorization: `Bearer ${token}` });

describe.each(Object.entries(APPS))("%s", (_, start) => {
  test("each request is its own caller's, and a token is exchanged once", async () => {
    const get = await start({ service });
    const [ann, bob] = [await provider.token("ann", "agent-7"), await provider.token("bob", "agent-7")];
    // Of two entries made at once, one may wait in the inbox for the next.
    const entries =
      "SELECT entry FROM ibac_private.audit UNION ALL SELECT entry FROM ibac_private.audit_inbox";
    const tickets = async () =>
      (await store.root(`SELECT FROM (${entries}) log WHERE entry ->> 'event' = 'ticket'`)).rowCount;
    const before = await tickets();
    const call = async (token) => (await get(bearer(token))).json();
    const replies = [...(await Promise.all([ann, bob, ann].map(call))), await call(bob)];
    expect(replies.map(({ ids }) => String(ids))).toEqual(["menu,plan", "menu", "menu,plan", "menu"]);
    expect(replies[0].identity).toEqual({ user: "ann", via: "assistant", twoFactor: false, stepUp: true });
    expect(await tickets()).toBe(before + 2);
  });

  test("a request with no subject never reaches the handler", async () => {
    const get = await start({ service });
    const statuses = [{}, bearer("a.b.c"), bearer(await provider.token("cy", "agent-7"))].map(get);
    expect((await Promise.all(statuses)).map((reply) => reply.status)).toEqual([401, 401, 403]);
    const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => undefined);
    const cutOff = await start({ service: `http://127.0.0.1:${await freePort()}` });
    expect((await cutOff(bearer(await provider.token("ann")))).status).toBe(503);
    warn.mockRestore();
    const broken = await start({ service, token: () => Promise.reject(new Error("no session store")) });
    expect((await broken({})).status).toBe(500);
  });

  test("the token may come from a session, and goes nowhere unencrypted", async () => {
    const get = await start({ service, token: () => provider.token("bob") });
    expect(await (await get(bearer(await provider.token("ann")))).json()).toMatchObject({ ids: ["menu"] });
    await expect(start({ service: "http://ibac.example" })).rejects.toMatchObject({ code: "bad-url" });
  });
});
