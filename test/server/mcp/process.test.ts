import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { AGENT, POLICY, project } from "../support.ts";

let site: unknown;
beforeAll(async () => {
  site = await project("embedded");
});

test("a bad subject, or a table that cannot hold notes, fails at the start", async () => {
  const failure = (code, text) => ({ code, stdout: "", stderr: expect.stringContaining(text) });
  expect(await site.run("mcp", "--as", "anne")).toMatchObject(failure(1, "error[unknown-user]"));
  expect(await site.run("mcp", ...AGENT, "--notes-table", "docs")).toMatchObject(
    failure(2, "error[bad-notes-table]"),
  );
});

test("it warns without --via, prints nothing but protocol, and ends with its input", async () => {
  expect(await site.run("mcp", "--as", "ann")).toEqual({
    code: 0,
    stdout: "",
    stderr: expect.stringContaining("without --via"),
  });
  const ai = await site.agent(...AGENT);
  expect((await ai.query("SELECT 1")).rows).toEqual([[1]]);
  await ai.client.close();
  expect(existsSync(join(site.folder, ".ibac", "holder"))).toBe(false);
});

test("an agent that never pauses does not lock other commands out", async () => {
  const ai = await site.agent(...AGENT);
  await ai.query("SELECT 1");
  writeFileSync(join(site.folder, "pairs.csv"), "a,b,v\nx,1,first\nx,2,second\n");
  let loaded: unknown;
  site.run("load", "pairs.csv", "--table", "pairs", "--marking", "Public", "--key", "a,b").then((result) => {
    loaded = result;
  });
  while (loaded === undefined) expect((await ai.query("SELECT 1")).rows).toEqual([[1]]);
  expect(loaded.code).toBe(0);
  expect((await ai.call("fetch", { table: "pairs", key: '["x", 2]' })).row.v).toBe("second");
  expect((await ai.call("fetch", { table: "pairs", key: "x" })).error).toBe("bad-key");
});

test("a faulty policy file stops every call, and is not quoted to the agent", async () => {
  const ai = await site.agent(...AGENT);
  await site.setPolicy(POLICY.replace("bob: Public\n", "bob: Zircom\n"));
  const { text } = await ai.raw("query", { sql: "SELECT 1" });
  expect(text).toContain("store-unavailable");
  expect(text).not.toContain("Zirco");
  await site.setPolicy(POLICY);
  expect((await ai.query("SELECT 1")).rows).toEqual([[1]]);
});

test("on the embedded store too, an agent reads only its rows, writes nothing lower, and is revoked at once", async () => {
  const ai = await site.agent(...AGENT);
  const ids = async () =>
    (await ai.query("SELECT id FROM docs WHERE length(id) = 4 ORDER BY id")).rows.flat();
  expect(await ids()).toEqual(["menu", "plan", "rota"]);
  const copy =
    "INSERT INTO docs (id, body, marking) SELECT 'leak', body, 'Public' FROM docs WHERE id = 'plan'";
  expect((await ai.query(copy)).error).toBe("write-down");
  await site.setPolicy(POLICY.replace('ann: "Secret, Ops"', "ann: Public"));
  expect(await ids()).toEqual(["menu"]);
  await site.setPolicy(POLICY);
});

test("an issuer's login is enough, once an administrator has made the table of notes", async () => {
  const server = await project("server");
  const asIssuer = [...AGENT, "--db", server.urls.issuer];
  expect((await server.run("mcp", ...asIssuer)).stderr).toContain("error[no-notes-table]");
  await Promise.all([server.must("mcp", ...AGENT), server.must("mcp", ...AGENT)]);
  const ai = await server.agent(...asIssuer);
  expect((await ai.call("save_note", { title: "t", body: "b" })).marking).toBe("Secret, Ops");
  expect(await ai.query("SELECT title FROM notes")).toMatchObject({ marking: "Secret, Ops", rows: [["t"]] });
  const unaided = await server.agent(...asIssuer, "--policy", "none.yaml");
  expect(await unaided.query("SELECT title FROM notes")).toMatchObject({
    marking: "Secret, Ops",
    rows: [["t"]],
  });
});
