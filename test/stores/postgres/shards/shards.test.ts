import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { asAdministrator } from "../../../../src/stores/postgres/administrator.ts";
import { applyPolicy } from "../../../../src/stores/postgres/apply.ts";
import { listTables, takeCensus } from "../../../../src/stores/postgres/census.ts";
import { labelColumn, unlabelColumn } from "../../../../src/stores/postgres/columns/label.ts";
import { connect } from "../../../../src/stores/postgres/index.ts";
import { mapLogin, unmapLogin } from "../../../../src/stores/postgres/logins.ts";
import { protectTable } from "../../../../src/stores/postgres/protect/protect.ts";
import { shardFindings } from "../../../../src/stores/postgres/shards/findings.ts";
import { protectShards, unprotectShards } from "../../../../src/stores/postgres/shards/protect.ts";
import { administer } from "../../../../src/stores/postgres/transaction.ts";
import { ibac, ibacJson } from "../../../support/cli.ts";
import { newKey, signedBy } from "../../../support/partners.ts";
import { scratch } from "../../../support/scratch.ts";
import { closeLater, poolFor, withLogin } from "../../../support/stores.ts";
import { denied, NO_PRIVILEGE } from "../fixture.ts";
import { POLICY, startCluster } from "./support.ts";

const ROWS = [
  { id: 1, marking: "Public", body: "open_one" },
  { id: 2, marking: "Secret", body: "hidden one!" },
  { id: 3, marking: "Secret, A | B", body: "hidden either!" },
  { id: 101, marking: "Public", body: "open_two" },
  { id: 102, marking: "Secret, C", body: "hidden two!" },
];
const ALL = ROWS.map(({ id }) => id);
const source = { column: "marking" };

const cluster = await startCluster();
const hub = cluster.coordinator;
const [one, two] = cluster.shards;
const ways = {
  // One connection, so that every subject follows another on the same links.
  direct: await connect(poolFor(hub.urls.app, { max: 1, idleTimeoutMillis: 0 }), { issuer: hub.urls.issuer }),
  sandbox: await connect(hub.urls.admin),
};
for (const db of Object.values(ways)) closeLater(() => db.close());

beforeAll(async () => {
  await cluster.createTable("docs", ROWS);
  await protectShards(cluster, { table: "docs", source });
});

const subject = (who) => (typeof who === "string" ? { user: who } : who);
const as = (who, sql, db = ways.direct) => db.as(subject(who), (tx) => tx.query(sql));
const idsOf = ({ rows }) => rows.map(({ id }) => id);
const ids = async (who, db) => idsOf(await as(who, "SELECT id FROM docs ORDER BY id", db));
const findings = async () => (await administer(hub.pool, shardFindings)).map(({ code }) => code);

/** A stock client in a transaction as the user, which is rolled back. */
async function entered(user, work, { url = hub.urls.app, begin = "BEGIN" } = {}) {
  const ticket = await ways.direct.ticket({ user });
  return withLogin(url, async (client) => {
    await client.query(begin);
    await client.query("SELECT ibac.enter($1)", [ticket]);
    return work(client);
  });
}

/** Changes something for the length of a test. */
async function meanwhile(pool, change, undo) {
  await pool.query(change);
  onTestFinished(() => pool.query(undo));
}

function removeNewRowsAfterwards() {
  onTestFinished(async () => {
    for (const { root } of cluster.shards) await root.query("DELETE FROM docs WHERE id <> ALL ($1)", [ALL]);
  });
}

describe.each(["direct", "sandbox"])("through the coordinator (%s)", (way) => {
  test("each subject reads its own rows of every shard", async () => {
    expect(await ids("high", ways[way])).toEqual(ALL);
    expect(await ids("low", ways[way])).toEqual([1, 101]);
    expect(await ids("strict", ways[way])).toEqual([1, 2, 3, 101]);
    expect(await ids({ user: "high", via: "agent" }, ways[way])).toEqual([1, 2, 101]);
    expect(await ids({ user: "high", at: "Public" }, ways[way])).toEqual([1, 101]);
  });

  test("hidden rows never cross the wire, even in an error's text", async () => {
    for (const { tap } of cluster.shards) tap.heard = "";
    const quoting = "SELECT * FROM docs WHERE cardinality(parse_ident(body)) = 1 ORDER BY id";
    expect(idsOf(await as("low", quoting, ways[way]))).toEqual([1, 101]);
    // random() cannot be shipped, so the coordinator fetches all that the shard will give.
    expect((await as("low", "SELECT * FROM docs WHERE random() < 2", ways[way])).rowCount).toBe(2);
    for (const { tap, name } of cluster.shards) {
      expect(tap.heard).toContain(`open_${name}`);
      expect(tap.heard).not.toContain("hidden");
    }
    await expect(as("high", quoting, ways[way])).rejects.toThrow(/hidden (one|two)!/);
    expect(one.tap.heard + two.tap.heard).toContain("hidden");
  });

  test("inserts with new tags, updates and deletes reach the right shard", async () => {
    removeNewRowsAfterwards();
    const label = way === "direct" ? "A" : "B";
    const { rows } = await as(
      "high",
      `INSERT INTO docs (id, marking) VALUES (10, 'Public, ${label}'), (110, 'Secret, ${label} | C'), (111, NULL)
       RETURNING marking, sec_tag < 0 AS digest`,
      ways[way],
    );
    expect(rows).toEqual([
      { marking: `Public, ${label}`, digest: false },
      { marking: `Secret, ${label} | C`, digest: true },
      { marking: "Secret, A, B, C", digest: false },
    ]);
    expect((await as("high", "UPDATE docs SET body = 'new' WHERE body IS NULL", ways[way])).rowCount).toBe(3);
    expect(idsOf(await two.root.query("SELECT id FROM docs WHERE body = 'new' ORDER BY id"))).toEqual([
      110, 111,
    ]);
    expect((await as("low", "DELETE FROM docs WHERE body = 'new'", ways[way])).rowCount).toBe(0);
    expect((await as("high", "DELETE FROM docs WHERE body = 'new'", ways[way])).rowCount).toBe(3);
  });

  test.each([
    ["strict", "INSERT INTO docs (id, marking) VALUES (10, 'Secret, A'), (110, 'Public')", "write-down"],
    ["strict", "UPDATE docs SET body = 'leak' WHERE id = 101", "write-down"],
    ["strict", "DELETE FROM docs", "write-down"],
    ["low", "INSERT INTO docs (id, marking) VALUES (10, 'Secret')", "not-held"],
    ["strict", "UPDATE docs SET marking = 'Public' WHERE id = 2", "relabel"],
    ["high", "UPDATE docs SET marking = 'Public' WHERE id = 2", "reason-required"],
  ])("a shard's refusal keeps its code, and saves nothing: %s, %s", async (user, sql, code) => {
    await expect(as(user, sql, ways[way])).rejects.toMatchObject(denied(code));
    expect((await as("high", "SELECT id, marking, body FROM docs ORDER BY id")).rows).toEqual(ROWS);
  });

  test("a relabel takes its reason to the shard's log", async () => {
    removeNewRowsAfterwards();
    await ways[way].as({ user: "high" }, async (tx) => {
      await tx.query("INSERT INTO docs (id, marking) VALUES (110, 'Secret')");
      await tx.query("SELECT ibac.set_reason($1)", [`it's ${way}`]);
      await tx.query("UPDATE docs SET marking = 'Public' WHERE id = 110");
    });
    expect(await ids("low")).toEqual([1, 101, 110]);
    const log = await ibacJson(scratch({}), "audit", "--db", two.url("admin"), "--event", "relabel");
    expect(JSON.stringify(log)).toContain(`it's ${way}`);
  });
});

test("the report and the console know a sharded table, and do not take it for empty", async () => {
  expect(await takeCensus(hub.pool)).toMatchObject({ counts: [], uncounted: { sharded: ["public.docs"] } });
  expect(await asAdministrator(hub.pool, listTables)).toMatchObject([{ name: "public.docs" }]);
});

describe("the gate", () => {
  test("a foreign scan receives only the subject's rows", async () => {
    const { rows } = await as("low", "EXPLAIN (ANALYZE, FORMAT JSON) SELECT * FROM docs");
    const scans = rows[0]["QUERY PLAN"][0].Plan.Plans.filter((plan) => plan["Node Type"] === "Foreign Scan");
    expect(scans.map((scan) => [scan["Actual Rows"], scan.Filter])).toEqual([
      [1, undefined],
      [1, undefined],
    ]);
  });

  test("a direct login to a shard is filtered, with the coordinator's ticket", async () => {
    const read = (client) => client.query("SELECT id FROM docs ORDER BY id");
    expect(idsOf(await entered("low", read, { url: one.url("app") }))).toEqual([1]);
    expect(idsOf(await entered("high", read, { url: two.url("app") }))).toEqual([101, 102]);
    expect(idsOf(await withLogin(one.url("app"), read))).toEqual([]);
  });

  test("a login is mapped in one database, and on the coordinator reads every shard", async () => {
    const read = (url) => withLogin(url, (client) => client.query("SELECT id FROM docs ORDER BY id"));
    for (const { pool } of [hub, one]) onTestFinished(() => unmapLogin(pool, "app"));
    await mapLogin(hub.pool, "app", { user: "low" });
    expect([idsOf(await read(hub.urls.app)), idsOf(await read(one.url("app")))]).toEqual([[1, 101], []]);
    await mapLogin(one.pool, "app", { user: "strict" });
    expect(idsOf(await read(one.url("app")))).toEqual([1, 2, 3]);
    await unmapLogin(hub.pool, "app");
    await expect(read(hub.urls.app)).rejects.toMatchObject({ detail: "ibac:no-ticket" });
  });

  test("a tag first written on a shard counts through the coordinator", async () => {
    removeNewRowsAfterwards();
    const insert = (client) =>
      client.query("INSERT INTO docs (id, marking) VALUES (120, 'Public, A | B | C'); COMMIT");
    await entered("high", insert, { url: two.url("app") });
    expect(await ids("strict")).toContain(120);
    expect(await ids("low")).not.toContain(120);
  });

  test("it works read-only, again and again, and after a rolled-back savepoint", async () => {
    const steps = async (client) => {
      const count = async () => (await client.query({ name: "all", text: "SELECT FROM docs" })).rowCount;
      await client.query("SAVEPOINT early");
      expect(await count()).toBe(2);
      await client.query("ROLLBACK TO early");
      for (let run = 0; run < 7; run++) expect(await count()).toBe(2);
    };
    await entered("low", steps, { begin: "BEGIN READ ONLY" });
  });

  test("a cursor whose subject a savepoint took off a shard fails instead of ending early", async () => {
    await entered("low", async (client) => {
      await client.query(
        "DECLARE c CURSOR FOR SELECT id FROM docs; SAVEPOINT s; FETCH 1 FROM c; ROLLBACK TO s",
      );
      await expect(client.query("FETCH ALL FROM c")).rejects.toThrow();
    });
  });

  test("joins and aggregates that run on the shards, side by side, are filtered", async () => {
    for (const { name } of cluster.shards) {
      const alter = `ALTER SERVER ${name} OPTIONS`;
      await meanwhile(hub.pool, `${alter} (async_capable 'true')`, `${alter} (DROP async_capable)`);
    }
    await entered("low", async (client) => {
      await client.query("SET enable_partitionwise_aggregate = on; SET enable_partitionwise_join = on");
      await client.query("SET enable_hashjoin = off; SET enable_mergejoin = off; SET enable_nestloop = off");
      for (const [sql, step, expected] of [
        ["SELECT id FROM docs", "Async Foreign Scan", [1, 101]],
        ["SELECT a.id FROM docs a JOIN docs b USING (marking)", "Async Foreign Scan", [1, 1, 101, 101]],
        ["SELECT id FROM docs a JOIN docs b USING (id)", ") INNER JOIN (", [1, 101]],
        ["SELECT count(*)::integer AS id FROM docs GROUP BY docs.id", "Aggregate on", [1, 1]],
      ]) {
        // Each query has to enter the subject for itself.
        await client.query("SAVEPOINT each");
        expect(idsOf(await client.query(sql)).sort()).toEqual(expected);
        expect(JSON.stringify((await client.query(`EXPLAIN ${sql}`)).rows)).toContain(step);
        await client.query("ROLLBACK TO each");
      }
    });
  });

  test("the planner may ask the shards for estimates", async () => {
    const alter = "ALTER SERVER one OPTIONS";
    await meanwhile(hub.pool, `${alter} (use_remote_estimate 'true')`, `${alter} (DROP use_remote_estimate)`);
    expect(idsOf(await as("low", "SELECT id FROM docs WHERE id < 100"))).toEqual([1]);
  });

  test("a transaction that names no sharded table touches no shard", async () => {
    one.tap.heard = "";
    await as("high", "SELECT ibac.tag('Secret')");
    expect(one.tap.heard).toBe("");
  });

  test.each(["app", "admin", "postgres"])(
    "%s without a ticket gets an error, not some rows",
    async (login) => {
      for (const sql of ["SELECT * FROM docs", "INSERT INTO docs (id, marking) VALUES (10, 'Public')"]) {
        await expect(withLogin(hub.urls[login], (client) => client.query(sql))).rejects.toMatchObject({
          detail: "ibac:no-ticket",
        });
      }
    },
  );

  test("a partition that is named directly gives an error or the subject's own rows", async () => {
    await expect(as("low", "SELECT * FROM docs_one")).rejects.toMatchObject(NO_PRIVILEGE);
    await meanwhile(hub.pool, "GRANT SELECT ON docs_one TO app", "REVOKE SELECT ON docs_one FROM app");
    await as("high", "SELECT * FROM docs");
    await expect(as("low", "SELECT * FROM docs_one")).rejects.toMatchObject(denied("no-ticket"));
    await ways.direct.as({ user: "low" }, async (tx) => {
      await tx.query("SELECT FROM docs");
      expect(idsOf(await tx.query("SELECT id FROM docs_one"))).toEqual([1]);
    });
  });

  test("a subject reaches neither the gate's foreign table nor the link's password", async () => {
    const { rows } = await hub.pool.query("SELECT gate::text FROM ibac_private.shard_gates");
    for (const db of Object.values(ways)) {
      await expect(as("high", `SELECT * FROM ${rows[0].gate}`, db)).rejects.toMatchObject(NO_PRIVILEGE);
      const mappings = await as("high", "SELECT umoptions FROM pg_user_mappings", db);
      expect(mappings.rows).toEqual([{ umoptions: null }, { umoptions: null }]);
    }
  });

  test("a pass that is seen in a log enters nobody in another transaction", async () => {
    one.tap.said = "";
    await ids("high");
    const [replay] = /DECLARE \w+ CURSOR FOR\s+SELECT status FROM ibac.shard_gate WHERE [^\0]*/.exec(
      one.tap.said,
    );
    await withLogin(one.url("app"), async (client) => {
      await client.query("BEGIN");
      await client.query(replay);
      await expect(client.query(`FETCH ${replay.split(" ")[1]}`)).rejects.toMatchObject({
        constraint: "ibac:bad-ticket",
      });
    });
  });

  test("TRUNCATE and COPY FROM are refused, and COPY of a query is filtered", async () => {
    await expect(hub.pool.query("TRUNCATE docs")).rejects.toMatchObject({ constraint: "ibac:truncate" });
    await expect(as("high", "COPY docs FROM STDIN")).rejects.toThrow("not supported with row-level security");
    const copied = await entered("low", (client) => client.query("COPY (SELECT * FROM docs) TO STDOUT"));
    expect(copied.rowCount).toBe(2);
  });

  test("a briefing's recipient writes to no shard through the room", async () => {
    await hub.pool.query(
      "CREATE TABLE notes (id integer PRIMARY KEY, sec_tag bigint); SELECT ibac_private.protect('notes')",
    );
    await as({ user: "high", at: "Secret" }, "INSERT INTO notes VALUES (1)");
    const room = (user, work) => ways.direct.as({ user, via: "room" }, work);
    const id = await room("high", (tx) => tx.briefings.open({ table: "notes", key: 1, to: "low" }));
    await expect(room("low", (tx) => tx.query("INSERT INTO docs (id) VALUES (10)"))).rejects.toMatchObject(
      denied("being-briefed"),
    );
    await room("high", (tx) => tx.briefings.close(id));
    await expect(
      room("high", (tx) => tx.briefings.open({ table: "docs", key: 2, to: "low" })),
    ).rejects.toMatchObject({ code: "sharded-table" });
  });
});

describe("a cluster that is set up wrongly is refused, and reported", () => {
  test("a sound one has no findings", async () => {
    expect(await findings()).toEqual([]);
  });

  const NO_RLS = [
    "ALTER TABLE docs DISABLE ROW LEVEL SECURITY",
    "ALTER TABLE docs ENABLE ROW LEVEL SECURITY",
  ];
  const LATE = "TABLE late PARTITION OF docs FOR VALUES FROM (200) TO (300)";
  test.each([
    ["shard-privileged-link", "two", "ALTER ROLE link BYPASSRLS", "ALTER ROLE link NOBYPASSRLS"],
    ["shard-privileged-link", "two", "GRANT ibac_maintenance TO link", "REVOKE ibac_maintenance FROM link"],
    [
      "shard-privileged-link",
      "two",
      "SELECT ibac_private.map_login('link', 'high', NULL, NULL)",
      "SELECT ibac_private.unmap_login('link')",
    ],
    ["shard-unprotected-table", "two", ...NO_RLS],
    ["shard-unprotected-table", "two", "ALTER TABLE docs OWNER TO link", "ALTER TABLE docs OWNER TO admin"],
    [
      "shard-without-gate",
      "two",
      "REVOKE ALL ON ibac.shard_gate FROM link",
      "GRANT SELECT ON ibac.shard_gate TO link",
    ],
    [
      "shard-without-gate",
      "hub",
      `CREATE FOREIGN ${LATE} SERVER two OPTIONS (table_name 'docs')`,
      "DROP FOREIGN TABLE late",
    ],
    [
      "shard-local-partition",
      "hub",
      `CREATE ${LATE}; INSERT INTO late VALUES (200, 'Secret')`,
      "DROP TABLE late",
    ],
    [
      "shard-user-mapping",
      "hub",
      "CREATE USER MAPPING FOR app SERVER two OPTIONS (user 'postgres', password 'test')",
      "DROP USER MAPPING FOR app SERVER two",
    ],
  ])("%s: on %s, %s", async (code, where, change, undo) => {
    await meanwhile({ hub, two }[where].root, change, undo);
    two.tap.heard = "";
    for (const sql of [
      "SELECT * FROM docs",
      "SELECT * FROM docs WHERE id > 100",
      "DELETE FROM docs WHERE id = 102",
    ]) {
      await expect(as("low", sql)).rejects.toMatchObject(denied(code));
    }
    expect(two.tap.heard).not.toContain("hidden");
    expect(await findings()).toEqual([code]);
  });

  test("a grant on a partition, whose old statistics quote hidden rows, stops protect", async () => {
    await cluster.createTable("analysed", ROWS);
    await hub.pool.query("ANALYZE analysed; GRANT SELECT (body) ON analysed_one TO app");
    const stats = async () =>
      JSON.stringify(
        (await as("low", "SELECT histogram_bounds::text FROM pg_stats WHERE tablename ~ '^analysed'")).rows,
      );
    expect(await stats()).toContain("hidden");
    const protect = () => protectShards(cluster, { table: "analysed", source });
    const refusal = await protect().catch((error) => error);
    expect(refusal.code).toBe("shard-partition-grant");
    await hub.pool.query(refusal.hint.split("\n")[1]);
    await protect();
    expect(await stats()).not.toContain("hidden");

    await hub.pool.query("GRANT SELECT ON analysed_two TO PUBLIC");
    expect(await findings()).toEqual(["shard-partition-grant"]);
    await hub.pool.query("DROP TABLE analysed");
  });

  test("a server that subjects may use is reported, with a fix that works", async () => {
    await hub.pool.query("GRANT USAGE ON FOREIGN SERVER one TO ibac_app");
    const [finding] = await administer(hub.pool, shardFindings);
    expect(finding.code).toBe("shard-server-usage");
    await hub.pool.query(finding.fix);
    expect(await findings()).toEqual([]);
  });
});

describe("changing the policy", () => {
  const REVOKED = POLICY.replace('strict: "Secret, A"', "strict: Public");

  test("a revoked user reads nothing more on their next statement", async () => {
    onTestFinished(() => cluster.apply(POLICY));
    await entered("strict", async (client) => {
      expect((await client.query("SELECT FROM docs")).rowCount).toBe(4);
      await cluster.apply(REVOKED);
      await expect(client.query("SELECT FROM docs")).rejects.toMatchObject({
        constraint: "ibac:shard-policy-differs",
      });
    });
    expect(await ids("strict")).toEqual([1, 101]);
  });

  test("a policy that only some databases have closes the table until all have it", async () => {
    await applyPolicy(hub.pool, await cluster.compile(REVOKED));
    await expect(ids("strict")).rejects.toMatchObject(denied("shard-policy-differs"));
    expect(await findings()).toEqual(["shard-policy-differs", "shard-policy-differs"]);
    expect(await cluster.apply(POLICY)).toEqual(["coordinator"]);
    expect(await ids("strict")).toEqual([1, 2, 3, 101]);
  });

  test("a policy that the last shard refuses changes no database", async () => {
    await expect(cluster.apply(REVOKED.replaceAll(", C", ""))).rejects.toMatchObject({
      code: "label-in-use",
      place: "two",
    });
    expect(await ids("strict")).toEqual([1, 2, 3, 101]);
  });
});

test("labels that only sec_tag records outlast unprotect, even if each shard has one marking", async () => {
  await cluster.createTable("plain", [{ id: 1 }, { id: 101 }]);
  await protectShards(cluster, { table: "plain", source: { marking: "Public" } });
  await as("high", "UPDATE plain SET sec_tag = (SELECT ibac.tag('Secret')) WHERE id = 101");
  await unprotectShards(cluster, { table: "plain" });
  expect((await hub.pool.query("SELECT DISTINCT sec_tag FROM plain")).rowCount).toBe(2);
  await protectShards(cluster, { table: "plain" });
  expect(idsOf(await as("low", "SELECT id FROM plain"))).toEqual([1]);
  await unprotectShards(cluster, { table: "plain", dropLabels: true });
});

test("a protect that stops at the second shard gives errors, and can be finished or undone", async () => {
  await cluster.createTable("typos", [ROWS[0], { id: 101, marking: "Secrt" }]);
  const protect = () => protectShards(cluster, { table: "typos", source });
  await expect(protect()).rejects.toThrow();
  await expect(hub.pool.query("SELECT * FROM typos")).rejects.toMatchObject({ detail: "ibac:no-ticket" });
  await unprotectShards(cluster, { table: "typos" });
  expect((await hub.pool.query("SELECT * FROM typos")).rowCount).toBe(2);
  await expect(protect()).rejects.toThrow();
  await two.pool.query("UPDATE typos SET marking = 'Secret'");
  await protect();
  expect(idsOf(await as("low", "SELECT id FROM typos"))).toEqual([1]);
  await unprotectShards(cluster, { table: "typos" });
});

test("a guest reads each shard under its ceiling, writes to none, and goes with its partner", async () => {
  const key = await newKey();
  const terms = `{ keys: [${key.publicKey}], ceiling: "Secret, A", labels: { High: "Secret, A, C" } }`;
  await cluster.apply(`${POLICY}federation: { name: north, partners: { south: ${terms} } }`);
  const guest = { assertion: await signedBy(key, { sub: "high", labels: ["High"] }) };
  for (const db of Object.values(ways)) {
    expect(await ids(guest, db)).toEqual([1, 2, 3, 101]);
    await expect(as(guest, "DELETE FROM docs", db)).rejects.toMatchObject(denied("guest-reads-only"));
  }
  const ticket = await ways.direct.ticket(guest);
  await cluster.apply(POLICY);
  await expect(ids({ ticket })).rejects.toMatchObject(denied("unknown-partner"));
});

test("a labelled column and a shard exclude each other, whichever comes first", async () => {
  await cluster.createTable("pay", ROWS);
  const column = { table: "pay", column: "body", marking: "C" };
  await protectTable(two.pool, { table: "pay", source });
  await labelColumn(two.pool, column);
  await expect(protectShards(cluster, { table: "pay", source })).rejects.toMatchObject({
    code: "labelled-column",
    place: "two",
  });
  expect((await one.pool.query("SELECT * FROM pay")).rows).toEqual(ROWS.slice(0, 3));
  await unlabelColumn(two.pool, column);
  await protectShards(cluster, { table: "pay", source });
  for (const { pool } of [hub, two])
    await expect(labelColumn(pool, column)).rejects.toMatchObject({ code: "cannot-label" });
  await unprotectShards(cluster, { table: "pay" });
  await protectTable(two.pool, { table: "pay", source });
  await labelColumn(two.pool, column);
});

test("a table that is protected as a local one is refused before any shard changes", async () => {
  await cluster.createTable("grown", ROWS);
  await hub.pool.query(`ALTER TABLE grown DETACH PARTITION grown_one;
    CREATE TABLE local (LIKE grown) PARTITION BY RANGE (id)`);
  await protectTable(hub.pool, { table: "local", source });
  await hub.pool.query(`ALTER FOREIGN TABLE grown_one ADD sec_tag bigint NOT NULL;
    ALTER TABLE local ATTACH PARTITION grown_one FOR VALUES FROM (0) TO (100)`);
  onTestFinished(() => hub.pool.query("DROP TABLE local"));
  await expect(protectShards(cluster, { table: "local", source })).rejects.toMatchObject({
    code: "already-protected",
  });
  expect((await one.pool.query("SELECT * FROM grown")).rows).toEqual(ROWS.slice(0, 3));
});

describe("the command line", () => {
  const folder = scratch({ "ibac.yaml": POLICY, "rows.csv": "id,marking\n5,Public\n" });
  const run = (...args) => ibac(folder, ...args);
  const shards = (...args) => ibacJson(folder, "shards", ...args, ...cluster.flags);

  test("a table is protected, gains a shard, and is given back as it was", async () => {
    await cluster.createTable("memos", ROWS);
    expect(await shards("apply")).toEqual({ changed: [], shards: 2 });
    expect(readFileSync(join(folder, "ibac.lock"), "utf8")).toContain("Secret");
    expect(await shards("protect", "memos", "--marking-column", "marking")).toEqual({
      table: "public.memos",
      shards: 2,
    });

    await one.root.query("CREATE DATABASE third OWNER admin");
    const third = ["--shard", one.url("admin", "third")];
    await withLogin(third[1], (client) =>
      client.query(
        `CREATE TABLE "Memos 3" AS SELECT * FROM (VALUES (201, 'Public', ''), (202, 'Secret', '')) v (id, marking, body)`,
      ),
    );
    await hub.pool.query(`
      CREATE SERVER "Third one" FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host '127.0.0.1', port '${one.tap.port}', dbname 'third');
      CREATE USER MAPPING FOR PUBLIC SERVER "Third one" OPTIONS (user 'link', password 'link-secret');
      CREATE FOREIGN TABLE "Memos 3" PARTITION OF memos FOR VALUES FROM (200) TO (300) SERVER "Third one"`);
    await expect(as("low", "SELECT FROM memos")).rejects.toMatchObject(denied("shard-without-gate"));
    expect(await shards("apply", ...third)).toEqual({ changed: ["--shard 1"], shards: 3 });
    await shards("protect", "memos", "--marking-column", "marking", ...third);
    expect(idsOf(await as("low", "SELECT id FROM memos ORDER BY id"))).toEqual([1, 101, 201]);

    await hub.pool.query(`DROP FOREIGN TABLE "Memos 3"`);
    await shards("unprotect", "memos");
    expect((await hub.pool.query("SELECT * FROM memos ORDER BY id")).rows).toEqual(ROWS);
    await expect(as("low", "SELECT FROM memos")).rejects.toMatchObject(NO_PRIVILEGE);
    await hub.pool.query(`DROP SERVER "Third one" CASCADE`);
    expect(await ids("low")).toEqual([1, 101]);
  });

  test("a write through the coordinator is logged as one", async () => {
    removeNewRowsAfterwards();
    const db = ["--db", hub.urls.admin];
    await run("query", ...db, "--as", "low", "INSERT INTO docs (id) VALUES (77)");
    expect(JSON.stringify(await ibacJson(folder, "audit", ...db, "--event", "write"))).toContain(
      "VALUES (77)",
    );
  });

  test("mistakes get a clear error that shows no password", async () => {
    const [db, first] = [cluster.flags.slice(0, 2), cluster.flags.slice(2, 4)];
    const cases = [
      ["shard-not-named", "shards", "apply", ...db, ...first],
      ["shard-not-named", "shards", "protect", "docs", ...db, ...first],
      ["same-database", "shards", "apply", ...cluster.flags, ...first],
      ["not-sharded", "shards", "protect", "docs_one", ...cluster.flags],
      ["bad-database", "shards", "apply", ...first],
      ["sharded-table", "load", "rows.csv", "--table", "docs", "--marking-column", "marking", ...db],
      ["sharded-table", "index", "docs", "--columns", "body", ...db],
      ["sharded-table", "relabel", "--as", "high", "docs", "1", "--to", "Secret", ...db],
    ];
    for (const [code, ...args] of cases) {
      const result = await run(...args);
      expect(result, args.join(" ")).toMatchObject({
        code: 2,
        stderr: expect.stringContaining(`error[${code}]`),
      });
      expect(result.stderr).not.toMatch(/:test@|link-secret/);
    }
  });
});

test("a partition that is added later reads its markings in the table's syntax", async () => {
  await cluster.createTable("strings", [{ id: 1, marking: "secret:a" }]);
  onTestFinished(async () => {
    for (const { pool } of [hub, ...cluster.shards]) await pool.query("DROP TABLE strings CASCADE");
  });
  await hub.pool.query("ALTER TABLE strings DETACH PARTITION strings_two");
  await protectShards({ ...cluster, shards: [one] }, { table: "strings", source, syntax: "oracle" });
  await hub.pool.query(`DROP FOREIGN TABLE strings_two;
    CREATE FOREIGN TABLE strings_two PARTITION OF strings FOR VALUES FROM (100) TO (200) SERVER two OPTIONS (table_name 'strings')`);
  await protectShards(cluster, { table: "strings", source });
  const insert = (values) =>
    as("strict", `INSERT INTO strings (id, marking) VALUES (${values}) RETURNING marking`);
  await expect(insert("101, 'Secret, A'")).rejects.toMatchObject(denied("not-held"));
  expect((await insert("101, NULL")).rows).toEqual([{ marking: "Secret:A" }]);
});

test("a shard that is down gives an error, never a partial answer", async () => {
  await entered("high", async (client) => {
    expect((await client.query("SELECT FROM docs")).rowCount).toBe(ALL.length);
    await two.stop();
    await expect(client.query("SELECT FROM docs")).rejects.toThrow();
  });
  for (const db of Object.values(ways)) {
    await expect(ids("high", db)).rejects.toThrow('could not connect to server "two"');
  }
  await expect(as("low", "INSERT INTO docs (id) VALUES (10)")).rejects.toThrow("could not connect");
  expect(await findings()).toEqual(["shard-unreachable"]);
  await expect(cluster.apply(POLICY)).rejects.toMatchObject({ code: "cannot-connect", place: "two" });
});
