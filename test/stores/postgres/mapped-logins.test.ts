import { randomUUID } from "node:crypto";
import { afterEach, beforeAll, beforeEach, expect, test } from "vitest";
import { connect } from "../../../src/stores/postgres/index.ts";
import { mapLogin, mappedLogins, unmapLogin } from "../../../src/stores/postgres/logins.ts";
import { buildIndex } from "../../../src/stores/postgres/search/build.ts";
import { ibac, ibacJson } from "../../support/cli.ts";
import { scratch } from "../../support/scratch.ts";
import { openWay, poolFor, withLogin } from "../../support/stores.ts";
import { denied, fresh, POLICY } from "./fixture.ts";

let store: unknown;
beforeAll(async () => {
  store = await openWay("server", { keepSchema: true });
});
beforeEach(() => fresh(store));

const refused = (code) => ({ code: "42501", constraint: `ibac:${code}` });
const ids = async (client) =>
  (await client.query("SELECT id FROM docs ORDER BY id")).rows.map((row) => row.id);
const urlOf = (name) => store.urls.app.replace("//app:", `//${encodeURIComponent(name)}:`);

// Roles belong to the whole server, which other tests share.
const made = new Set();
afterEach(async () => {
  const sql =
    "SELECT format('DROP OWNED BY %1$I; DROP ROLE %1$I', rolname) AS drop FROM pg_roles WHERE rolname = ANY ($1)";
  for (const { drop } of (await store.root(sql, [[...made]])).rows) await store.root(drop);
});

function create(name, extra = "IN ROLE ibac_app") {
  made.add(name);
  return store.root(`CREATE ROLE "${name.replaceAll('"', '""')}" LOGIN PASSWORD 'test' ${extra}`);
}

async function newLogin(extra, prefix = "bi") {
  const name = `${prefix}_${randomUUID().slice(0, 8)}`;
  await create(name, extra);
  return name;
}

/** A stock client on a new login that is mapped to the subject. */
async function asMapped(subject, work) {
  const name = await newLogin();
  await mapLogin(store.admin, name, subject);
  return withLogin(urlOf(name), (client) => work(client, name));
}

const problemOf = async (name) =>
  (await mappedLogins(store.admin)).find(({ login }) => login === name)?.problem;

test("a mapped login reads and writes as its user, with no ticket", () =>
  asMapped({ user: "strict" }, async (client) => {
    await store.as("high", "INSERT INTO docs (id, marking) VALUES (3, 'Secret, B')");
    const { rows } = await client.query("INSERT INTO docs (id) VALUES (4) RETURNING marking");
    expect(rows).toEqual([{ marking: "Secret, A" }]);
    expect(await ids(client)).toEqual([1, 2, 4]);
    await expect(client.query("DELETE FROM docs WHERE id = 1")).rejects.toMatchObject(refused("write-down"));
  }));

test.each([
  [{ via: "agent" }, [1, 2]],
  [{ at: "Public" }, [1]],
])("a mapping with %j narrows the user", (narrowing, seen) =>
  asMapped({ user: "high", ...narrowing }, async (client) => {
    await store.as("high", "INSERT INTO docs (id) VALUES (3)");
    expect(await ids(client)).toEqual(seen);
  }),
);

test("neither a ticket, a setting nor a role changes what it sees", () =>
  asMapped({ user: "high", at: "Public" }, async (client, name) => {
    const higher = await newLogin();
    await mapLogin(store.admin, higher, { user: "high" });
    await store.root(`GRANT ${higher} TO ${name}`);
    const ticket = await store.db.ticket({ user: "high" });
    const stolen = (await store.as("high", "SHOW ibac.session")).rows[0]["ibac.session"];
    for (const sql of [
      `SET ROLE ${higher}`,
      "SET ROLE ibac_app",
      `SET ibac.session = '${ticket}'`,
      `SET ibac.session = '${stolen}'`,
      "SET ibac.writing = on; SET ibac.loading = on",
      "DISCARD ALL",
    ]) {
      await client.query(sql);
      await expect(client.query("SELECT ibac.enter($1)", [ticket])).rejects.toMatchObject(
        refused("mapped-login"),
      );
      expect(await ids(client), sql).toEqual([1]);
    }
    for (const sql of [`SET SESSION AUTHORIZATION ${higher}`, "SET ROLE ibac_maintenance"]) {
      await expect(client.query(sql), sql).rejects.toMatchObject({ code: "42501" });
    }
  }));

test("db.as on a mapped login's pool is refused, and runs nothing", () =>
  asMapped({ user: "high" }, async (_, name) => {
    const db = await connect(poolFor(urlOf(name)), { issuer: poolFor(store.urls.issuer) });
    await expect(db.as({ user: "low" }, () => expect.unreachable())).rejects.toMatchObject(
      denied("mapped-login"),
    );
  }));

test.each([
  ["unmapped", (name) => unmapLogin(store.admin, name), [], undefined, "no-ticket"],
  ["mapped anew", (name) => mapLogin(store.admin, name, { user: "low" }), [1], null, "not-held"],
  [
    "left without its user",
    () => store.apply(POLICY.replace('  strict: "Secret, A"\n', "")),
    [],
    "unknown-user",
    "lapsed-mapping",
  ],
  [
    "made an issuer",
    (name) => store.root(`GRANT ibac_issuer TO ${name}`),
    [],
    "privileged-login",
    "lapsed-mapping",
  ],
])("a login that is %s loses its rows on its next statement", (_, change, seen, problem, refusal) =>
  asMapped({ user: "strict" }, async (client, name) => {
    await client.query("BEGIN");
    expect(await ids(client)).toEqual([1, 2]);
    await change(name);
    expect(await ids(client)).toEqual(seen);
    await expect(
      client.query("INSERT INTO docs (id, marking) VALUES (3, 'Secret, A')"),
    ).rejects.toMatchObject(refused(refusal));
    expect(await problemOf(name)).toBe(problem);
  }),
);

test("unmapping does not wait for a backup", () =>
  asMapped({ user: "high" }, (client, name) =>
    withLogin(store.urls.backup, async (backup) => {
      await backup.query("BEGIN; LOCK ibac_private.logins, ibac_private.login_roles IN ACCESS SHARE MODE");
      await unmapLogin(store.admin, name);
      expect(await ids(client)).toEqual([]);
      await backup.query("COMMIT");
      expect(await unmapLogin(store.admin, name)).toBe(false);
      await store.root(`DROP ROLE ${name}`);
    }),
  ));

test("a mapping follows a renamed role, and never passes to a new one of the same name", async () => {
  const name = await newLogin();
  await mapLogin(store.admin, name, { user: "high" });
  await store.root(`ALTER ROLE ${name} RENAME TO ${name}_2; ALTER ROLE ${name}_2 PASSWORD 'test'`);
  await create(name);
  expect(await withLogin(urlOf(name), ids)).toEqual([]);
  expect(await withLogin(urlOf(`${name}_2`), ids)).toEqual([1, 2]);

  await expect(store.root(`DROP ROLE ${name}_2`)).rejects.toMatchObject({ code: "2BP01" });
  await store.root(`DROP OWNED BY ${name}_2; DROP ROLE ${name}_2`);
  await create(`${name}_2`);
  expect(await withLogin(urlOf(`${name}_2`), ids)).toEqual([]);
});

test("a login that could get round the labels cannot be mapped", async () => {
  const owner = await newLogin();
  await store.root(`ALTER TABLE docs OWNER TO ${owner}`);
  const attributes = ["SUPERUSER", "BYPASSRLS", "CREATEROLE", "REPLICATION"];
  const groups = [
    "ibac_admin",
    "ibac_issuer",
    "ibac_maintenance",
    "pg_read_server_files",
    "pg_read_all_data",
    owner,
  ];
  for (const extra of [...attributes, ...groups.map((group) => `NOINHERIT IN ROLE ${group}`)]) {
    await expect(mapLogin(store.admin, await newLogin(extra), { user: "low" }), extra).rejects.toMatchObject(
      denied("privileged-login"),
    );
  }
});

test("it searches, keeps the index up, and gives and receives briefings as its subject", async () => {
  await store.apply(`${POLICY}  room: { users: { high: { clearance: Secret, briefs: true }, low: Public } }`);
  await buildIndex(store.admin, { table: "docs", columns: ["body"] });
  const found = async (client) =>
    (await client.query("SELECT key FROM ibac.search('docs', 'classified') ORDER BY key")).rows;
  await asMapped({ user: "high", via: "room" }, (high) =>
    asMapped({ user: "low", via: "room" }, async (low) => {
      await low.query("BEGIN; INSERT INTO docs (id, body) VALUES (3, 'not classified')");
      expect(await found(low)).toEqual([{ key: "3" }]);
      await low.query("COMMIT; BEGIN");
      expect(await found(high)).toEqual([{ key: "2" }, { key: "3" }]);
      const [{ id }] = (await high.query("SELECT ibac.briefing_open('docs', '2', 'low') AS id")).rows;
      const { rows } = await low.query("SELECT ibac.briefing_read($1) ->> 'body' AS body", [id]);
      expect(rows).toEqual([{ body: "classified" }]);
      expect(await ids(low)).toEqual([1, 3]);
      await expect(low.query("INSERT INTO docs (id) VALUES (4)")).rejects.toMatchObject(
        refused("being-briefed"),
      );
    }),
  );
});

test("the commands map, list and unmap a login of any name, and the log names its user", async () => {
  const name = await newLogin(undefined, `O'Neil "BI"; --`);
  const run = (...args) => ibacJson(scratch(), ...args, "--db", store.urls.admin);
  const mapping = { login: name, user: "high", via: null, at: "Secret" };
  expect(await run("login", "map", name, "--as", "high", "--at", "Secret")).toEqual(mapping);
  expect(await run("login", "list")).toContainEqual({ ...mapping, problem: null });
  await withLogin(urlOf(name), (client) => client.query("UPDATE docs SET n = 5 WHERE id = 1"));
  expect(await run("login", "unmap", name)).toEqual({ login: name, unmapped: true });
  expect(await run("audit", "--last", "3")).toMatchObject([
    { event: "login-map", user: "high", at: "Secret", login: "admin", details: { role: name } },
    { event: "write-down", user: "high", at: "Secret", login: name },
    { event: "login-unmap", user: "high", login: "admin", details: { role: name } },
  ]);
  expect(await run("audit", "--event", "login", "--last", "2")).toMatchObject([
    { event: "login-map" },
    { event: "login-unmap" },
  ]);
});

test("a mistaken mapping is refused with its reason", async () => {
  const name = await newLogin();
  for (const [login, subject, code] of [
    ["nobody", { user: "low" }, "unknown-login"],
    ["ibac_app", { user: "low" }, "not-a-login"],
    [name, { user: "nobody" }, "unknown-user"],
    [name, { user: "low", via: "printer" }, "no-grant"],
    [name, { user: "low", at: "Secret" }, "at-too-high"],
    [name, { user: "low", at: "" }, "malformed-marking"],
  ]) {
    await expect(mapLogin(store.admin, login, subject), code).rejects.toMatchObject({ code });
  }
  await expect(unmapLogin(store.admin, "nobody")).rejects.toMatchObject({ code: "unknown-login" });
  await expect(mapLogin(poolFor(store.urls.issuer), name, { user: "low" })).rejects.toMatchObject({
    code: "not-an-administrator",
  });
  expect(await problemOf(name)).toBeUndefined();
  expect((await ibac(scratch(), "login", "list")).stderr).toContain("error[not-a-server]");
});
