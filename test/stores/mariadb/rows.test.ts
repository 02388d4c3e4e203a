import { Readable } from "node:stream";
import { beforeEach, describe, expect, test } from "vitest";
import { CompiledPolicy } from "../../../src/policy/policy.ts";
import { storedTag } from "../../../src/stores/mariadb/policy-rows.ts";
import { useMariadb } from "../../support/mariadb.ts";

const server = useMariadb("rows on MariaDB");
const WIDE = Array.from({ length: 50 }, (_, n) => `c${n}`);
const POLICY = `version: 1
levels: [Public, Secret]
compartments: [A, B, C, "R/D", ${WIDE}]
aliases: { Either: "A | B", S: Secret, "A, C": "Secret, A, C" }
ignore: [Priority]
users:
  ann: Secret
  bob: Public
  cat: { clearance: "Secret, A, B, C, ${WIDE}", writes-down-to: Public }
  dan: 'Public, "R/D"'`;
const DOCS = { table: { table: "docs", markingColumn: "marking" } };

const stored = () => server.root("SELECT * FROM app.docs ORDER BY id");
const ids = async (sql) => (await sql("SELECT id FROM docs ORDER BY id")).map(({ id }) => id);

describe.skipIf(server.missing)("MariaDB", () => {
  beforeEach(async () => {
    await server.reset(["ann", "bob", "cat", "dan"]);
    await server.root(
      "CREATE TABLE docs (id INT PRIMARY KEY, body VARCHAR(50), marking VARCHAR(500) NOT NULL, KEY (body))",
    );
    await server.root("INSERT INTO docs VALUES (1, 'open', 'Public'), (2, 'hidden', 'Secret')");
    await server.apply(POLICY, DOCS);
  });

  test("a table in another syntax takes the texts that it had, and none of them as native", async () => {
    await server.root("CREATE TABLE old (id INT PRIMARY KEY, marking VARCHAR(500))");
    await server.root("INSERT INTO old VALUES (1, 'Public&R/D'), (2, 'Secret&(A|B)')");
    const table = { table: "old", markingColumn: "marking" };
    await expect(server.apply(POLICY, { table })).rejects.toMatchObject({
      hint: expect.stringContaining("--syntax"),
    });
    await server.apply(POLICY, { table: { ...table, syntax: "accumulo" } });
    await server.apply(POLICY);
    const [cat, dan] = [await server.login("cat"), await server.login("dan")];
    await dan("INSERT INTO old_insert VALUES (3, 'Public&R/D'), (4, NULL)");
    await cat("INSERT INTO old_insert VALUES (5, 'native: Secret, B'), (6, 'Secret')");
    for (const text of ["Secret, A", "Secret&B", "Secret ", ""]) {
      await expect(cat("INSERT INTO old_insert VALUES (7, ?)", [text])).rejects.toThrow("ibac:write-refused");
    }
    expect(await dan("SELECT id, marking FROM old ORDER BY id")).toEqual([
      { id: 1, marking: "Public&R/D" },
      { id: 3, marking: "Public&R/D" },
      { id: 4, marking: 'native: Public, "R/D"' },
    ]);
    expect((await cat("SELECT id FROM old ORDER BY id")).map(({ id }) => id)).toEqual([2, 5, 6]);
  });

  test("a marking with two readings is not taken for native unless that is said", async () => {
    await server.root("CREATE TABLE old (id INT PRIMARY KEY, marking VARCHAR(500))");
    await server.root("INSERT INTO old VALUES (1, 'Public&A/B')");
    const policy = POLICY.replace("c49]", 'c49, "A/B"]');
    const [table, { lock }] = [{ table: "old", markingColumn: "marking" }, new CompiledPolicy(POLICY)];
    await expect(server.apply(policy, { table }, lock)).rejects.toMatchObject({ code: "ambiguous-marking" });
    await server.apply(policy, { table: { ...table, syntax: "native" } }, lock);
    expect(await (await server.login("cat"))("SELECT id FROM old")).toEqual([{ id: 1 }]);
  });

  const FAILS = "IF(body = 'hidden', EXP(1000 + id), 0)";
  const PUSHED_DOWN = "SELECT * FROM (SELECT body FROM docs GROUP BY body) d WHERE body = 0";
  const PROBES = [
    "SELECT id FROM docs WHERE (@x := CONCAT(@x, body)) IS NULL",
    "SELECT id FROM docs WHERE body + 0",
    `SELECT id FROM docs WHERE ${FAILS}`,
    `SELECT id FROM docs WHERE id = 2 AND ${FAILS}`,
    "SELECT id FROM docs WHERE body BETWEEN 'h' AND 'i' AND id + 1e308 * id",
    "SELECT id FROM docs WHERE body = 'hidden' AND (@x := SLEEP(id - id))",
    PUSHED_DOWN,
    "SELECT 1 FROM docs JOIN (SELECT 0 AS body) z USING (body)",
    "SELECT 1 FROM (SELECT 0 AS n) z LEFT JOIN docs ON body + n",
    "SELECT 1 FROM DUAL WHERE EXISTS (SELECT 1 FROM docs WHERE body + 0)",
    "UPDATE docs SET sec_set = NULL WHERE (@x := CONCAT(@x, body)) IS NULL",
    `UPDATE docs SET sec_set = NULL WHERE id = 2 AND ${FAILS}`,
    "UPDATE IGNORE docs JOIN (SELECT 0 AS body) z USING (body) SET sec_set = NULL",
    "DELETE FROM docs WHERE body + 0",
    "DELETE docs FROM docs NATURAL JOIN (SELECT 0 AS body) z",
    "INSERT INTO docs_insert (id) VALUES (2) ON DUPLICATE KEY UPDATE body = (@x := body)",
  ];

  /** All that a login is told by each probe, while the hidden row holds this text. */
  async function observe(database, secret) {
    await (await server.login("admin", "app"))("UPDATE docs SET body = ? WHERE id = 2", [secret]);
    const bob = await server.login("bob", database);
    const seen = [];
    for (const probe of PROBES) {
      await bob("SET @x = '', autocommit = 0");
      const result = await bob(probe).catch(({ message }) => message);
      seen.push(JSON.stringify([result, await bob("SHOW WARNINGS"), await bob("SELECT @x")]));
      await bob("ROLLBACK");
    }
    return seen;
  }

  test("no filter tells one hidden value from another, as they do through an ordinary view", async () => {
    expect(await observe("app_ibac", "hidden")).toEqual(await observe("app_ibac", "zebra"));
    await server.root("CREATE DATABASE plain");
    for (const view of ["docs", "docs_insert"]) {
      await server.root(`CREATE VIEW plain.${view} AS SELECT * FROM app.docs WHERE sec_tag + 0 = 2`);
    }
    await server.root("GRANT ALL ON plain.* TO bob");
    const [first, second] = [await observe("plain", "hidden"), await observe("plain", "zebra")];
    await server.root("DROP DATABASE plain");
    // A condition that is pushed down lands after the view's own, so that one is safe in both.
    expect(PROBES.filter((_, n) => first[n] === second[n])).toEqual([PUSHED_DOWN]);
  });

  test("no statement overwrites, removes or opens a hidden row", async () => {
    const before = await stored();
    const bob = await server.login("bob");
    const load = (sql) =>
      bob({ sql, infileStreamFactory: () => Readable.from([Buffer.from("2\tmine\tPublic\n")]) });
    const DENIED = /command denied/;
    for (const [sql, why] of [
      ["REPLACE INTO docs_insert VALUES (2, 'mine', 'Public')", DENIED],
      ["INSERT INTO docs_insert (id) VALUES (2) ON DUPLICATE KEY UPDATE body = 'mine'", DENIED],
      ["INSERT INTO docs_insert (id) SELECT 2 ON DUPLICATE KEY UPDATE body = 'mine'", DENIED],
      ["REPLACE INTO docs (sec_set) VALUES (NULL)", DENIED],
      ["SELECT * FROM docs_insert", DENIED],
      ["UPDATE docs, docs_insert i SET i.body = 'mine'", DENIED],
      ["INSERT INTO docs_insert (id) SELECT 9 FROM docs JOIN docs_insert USING (body)", DENIED],
      ["TRUNCATE docs", DENIED],
      ["HANDLER docs OPEN", /not of type/],
      ["HANDLER app.docs OPEN", DENIED],
      ["SELECT * FROM app.docs", DENIED],
      ["SELECT _rowid FROM docs", /Unknown column/],
      ["SELECT * FROM app_ibac_private.tags", DENIED],
      ["SELECT app_ibac_private.readable_tags()", DENIED],
      ["CREATE TEMPORARY TABLE app_ibac_private.logins (id INT)", /denied/],
      ["ANALYZE SELECT * FROM docs", /lacking privileges/],
      ["UPDATE docs SET body = 'mine'", /not updatable/],
      ["UPDATE docs SET sec_set = JSON_OBJECT('id', 2)", /Duplicate entry/],
    ]) {
      await expect(bob(sql), sql).rejects.toThrow(why);
    }
    await expect(load("LOAD DATA LOCAL INFILE 'x' REPLACE INTO TABLE docs_insert")).rejects.toThrow(DENIED);
    expect(await load("LOAD DATA LOCAL INFILE 'x' INTO TABLE docs_insert")).toMatchObject({
      affectedRows: 0,
    });
    // The row buffer last held the hidden row.
    await ids(bob);
    await bob("INSERT IGNORE INTO docs_insert VALUES (2, @x := body, 'Public'), (2, @y := body, 'Public')");
    const returned = await bob("INSERT IGNORE INTO docs_insert (id) VALUES (2) RETURNING body");
    expect(JSON.stringify(returned)).not.toContain("hidden");
    expect(await bob("SELECT @x AS x, @y AS y")).toEqual([{ x: null, y: null }]);
    await bob("UPDATE docs SET sec_set = JSON_OBJECT('body', 'mine') WHERE id = 2");
    await bob("DELETE FROM docs WHERE id = 2");
    expect(await stored()).toEqual(before);
  });

  test("no setting, and no cached result, gives a login more or less", async () => {
    const [ann, bob] = [await server.login("ann"), await server.login("bob")];
    expect(await ids(ann)).toEqual([1, 2]);
    expect(await ids(bob)).toEqual([1]);
    const cat = await server.login("cat");
    await cat("INSERT INTO docs_insert (id) VALUES (7)");
    const settings =
      "SET group_concat_max_len = 4, sql_mode = 'ORACLE,EMPTY_STRING_IS_NULL', optimizer_trace = 'enabled=on', tx_isolation = 'READ-UNCOMMITTED', NAMES latin1";
    for (const sql of [ann, bob, cat]) await sql(settings);
    expect(await ids(cat)).toEqual([1, 2, 7]);
    expect(await ids(ann)).toEqual([1, 2]);
    expect(await ids(bob)).toEqual([1]);
    expect(await bob("SELECT trace FROM information_schema.optimizer_trace WHERE LENGTH(trace) > 0")).toEqual(
      [],
    );
    await ann("SET sql_select_limit = 0");
    await expect(ann("INSERT INTO docs_insert VALUES (3, 'x', 'Public')")).rejects.toThrow(
      "ibac:write-refused",
    );
  });

  test("a statement that reaches a row it may read but not write fails whole, in any form", async () => {
    const before = await stored();
    const ann = await server.login("ann");
    for (const sql of [
      "UPDATE docs SET sec_set = JSON_OBJECT('body', 'x') ORDER BY id DESC",
      "UPDATE IGNORE docs SET sec_set = JSON_OBJECT('body', 'x')",
      "UPDATE docs, (SELECT 1) z SET sec_set = JSON_OBJECT('body', 'x')",
      "DELETE IGNORE FROM docs ORDER BY id DESC",
      "DELETE docs FROM docs, (SELECT 1) z",
      "INSERT IGNORE INTO docs_insert VALUES (3, 'x', 'Secret'), (4, 'x', 'Public')",
      {
        sql: "LOAD DATA LOCAL INFILE 'x' INTO TABLE docs_insert",
        infileStreamFactory: () => Readable.from([Buffer.from("3\tx\tPublic\n")]),
      },
    ]) {
      await expect(ann(sql), JSON.stringify(sql)).rejects.toThrow("ibac:write-refused");
    }
    expect(await stored()).toEqual(before);
  });

  test("a row with no marking gets the login's own, and its new tag counts at once", async () => {
    const [dan, watching] = [await server.login("dan"), await server.login("dan")];
    expect(await ids(watching)).toEqual([1]);
    await dan("INSERT INTO docs_insert (id, body, marking) SELECT id + 10, body, NULL FROM docs");
    expect(await watching("SELECT body, marking FROM docs WHERE id = 11")).toEqual([
      { body: "open", marking: 'Public, "R/D"' },
    ]);
    expect(await ids(await server.login("ann"))).toEqual([1, 2]);
  });

  test("an own marking is never cut to fit its column", async () => {
    await server.root("ALTER TABLE docs MODIFY marking VARCHAR(6)");
    const cat = await server.login("cat");
    await cat("SET sql_mode = ''");
    await expect(cat("INSERT IGNORE INTO docs_insert (id) VALUES (3)")).rejects.toThrow(
      /ibac:bad-marking|too long/,
    );
    expect(await stored()).toHaveLength(2);
  });

  test("SQL gives a marking the library's tag, or refuses it", async () => {
    const policy = new CompiledPolicy(POLICY);
    const cat = await server.login("cat");
    const good = [
      "S, Either, Priority",
      " Public ,B|A|B, (A | B | C)",
      "Public, A, A | B, A",
      "Public, (c40 | c41 | c42), (B | C), (c1 | A), (C | B)",
      "A, C",
      ...[11, 12, 13, 50].map((n) => `Public, ${WIDE.slice(0, n)}`),
      `Public, ${WIDE.join("|")}`,
    ];
    await cat("INSERT INTO docs_insert (id, marking) VALUES ?", [good.map((text, n) => [n + 10, text])]);
    const tags = await cat("SELECT CAST(sec_tag AS CHAR) AS tag FROM docs WHERE id >= 10 ORDER BY id");
    expect(tags.map(({ tag }) => tag)).toEqual(good.map((text) => String(storedTag(policy.tag(text)))));
    const admin = await server.login("admin", "app");
    for (const bad of [
      "",
      " ",
      "Priority",
      "Public,",
      "Public, Secret",
      "Public, Nope",
      "Public, (A, B)",
      "Public, A | Priority",
      "Public, R/D",
      "A,C",
      "public",
      "Public, ()",
      "Public\0",
    ]) {
      await expect(admin("INSERT INTO docs (id, marking) VALUES (3, ?)", [bad]), bad).rejects.toThrow(
        "ibac:bad-marking",
      );
    }
  });

  test("a marking whose digest another tag holds is refused", async () => {
    const tag = storedTag(new CompiledPolicy(POLICY).tag("Secret, Either"));
    await server.root("INSERT INTO app_ibac_private.tags VALUES (?, '2', '[[2]]')", [tag]);
    const cat = await server.login("cat");
    await expect(cat("INSERT INTO docs_insert VALUES (3, 'x', 'Secret, Either')")).rejects.toThrow(
      "ibac:tag-collision",
    );
  });

  test("a joined UPDATE changes the rows that the login may write", async () => {
    const ann = await server.login("ann");
    await ann(
      "UPDATE docs a, docs b SET b.sec_set = JSON_OBJECT('body', a.body) WHERE a.id = 1 AND b.id = 2",
    );
    expect((await stored())[1]).toMatchObject({ body: "open", marking: "Secret", sec_set: null });
  });

  test("a write looks up its login and its names, however many there are", async () => {
    const users = Array.from({ length: 200 }, (_, n) => `u${n}`);
    const ann = await server.login("ann");
    const reads = async () =>
      (await ann("SHOW STATUS LIKE 'Handler_read%next'")).reduce((sum, { Value }) => sum + Number(Value), 0);
    const cost = async (id) => {
      const before = await reads();
      await ann("INSERT INTO docs_insert VALUES (?, '', 'S, Priority')", [id]);
      return (await reads()) - before;
    };
    const small = await cost(3);
    await server.root("CREATE USER ?", [users]);
    await server.install(
      `${POLICY.replace("[Priority]", `[Priority, ${users}]`)}${users.map((user) => `\n  ${user}: Public`).join("")}`,
    );
    expect(await cost(4)).toBeLessThan(small + 50);
  });

  test("writing down is logged, and other writes are not", async () => {
    const cat = await server.login("cat");
    await cat("INSERT INTO docs_insert (id) VALUES (3)");
    await cat("DELETE FROM docs WHERE id = 1");
    expect(
      await server.root(
        "SELECT login, subject, table_name, action, sec_tag FROM app_ibac_private.write_downs",
      ),
    ).toMatchObject([
      { login: "cat@127.0.0.1", subject: "cat", table_name: "docs", action: "delete", sec_tag: 2 },
    ]);
  });

  test("only the administrator relabels", async () => {
    const cat = await server.login("cat");
    const set = (column, value) =>
      cat("UPDATE docs SET sec_set = JSON_OBJECT(?, ?) WHERE id = 2", [column, value]);
    await expect(set("marking", "Public")).rejects.toThrow("ibac:relabel-refused");
    await expect(set("sec_tag", 2)).rejects.toThrow("ibac:bad-update");
    await expect(server.root("UPDATE docs SET marking = 'Public'")).rejects.toThrow("ibac:write-refused");
    await (await server.login("admin", "app"))("UPDATE docs SET marking = 'Public'");
    expect(await ids(await server.login("bob"))).toEqual([1, 2]);
  });

  test("values of every type are read and changed exactly", async () => {
    const values = {
      "BIGINT UNSIGNED": "18446744073709551615",
      "DECIMAL(65, 30)": "12345678901234567890.123456789012345678901234567891",
      DOUBLE: "0.1e0 + 0.2e0",
      BOOL: "TRUE",
      TEXT: `'"quo\\\\ted" \\n😀'`,
      "VARCHAR(9)": "'null'",
      "CHAR(9)": "''",
      "VARCHAR(9) CHARSET latin1": "'é'",
      "DATETIME(6)": "'2026-01-02 03:04:05.678901'",
      "ENUM('z', 'a')": "'a'",
      JSON: `'{"a": [1, null]}'`,
      "BIT(9)": "257",
      BLOB: "X'00ff27'",
      POINT: "POINT(1, 2)",
      UUID: "'123e4567-e89b-12d3-a456-426655440000'",
    };
    const columns = Object.entries(values).map(([type, value], n) => ({ name: `v${n}`, type, value }));
    const each = (print) => columns.map(print).join(", ");
    await server.root(
      `CREATE TABLE kinds (id INT AUTO_INCREMENT PRIMARY KEY, twice INT AS (bit_count(v0)) STORED, ${each(({ name, type }) => `${name} ${type}`)}) CHARSET utf8mb4`,
    );
    await server.apply(POLICY, { table: { table: "kinds", marking: "Public" } });
    const bob = await server.login("bob");
    await bob(
      `INSERT INTO kinds_insert (${each(({ name }) => name)}) VALUES (${each(({ value }) => value)})`,
    );
    expect(await bob("INSERT INTO kinds_insert (id) VALUES (NULL)")).toMatchObject({ insertId: 2 });
    const pairs = each(
      ({ name, type, value }) => `'${name}', ${/BLOB|POINT/.test(type) ? `HEX(${value})` : value}`,
    );
    await bob(`UPDATE kinds SET sec_set = JSON_OBJECT(${pairs}) WHERE id = 2`);
    const [inserted, updated] = await server.root("SELECT * FROM kinds");
    expect(updated).toEqual({ ...inserted, id: 2 });
    expect(await bob("SELECT * FROM kinds WHERE id = 1")).toEqual([{ ...inserted, v11: 257 }]);

    await bob("UPDATE kinds SET sec_set = JSON_OBJECT('v4', NULL, 'id', id + 10)");
    expect(await bob("SELECT id, v4, v5 FROM kinds")).toEqual(
      [11, 12].map((id) => ({ id, v4: null, v5: "null" })),
    );
    for (const bad of [
      null,
      "{",
      "[]",
      "{}",
      '{"nope": 1}',
      '{"v4": 1, "v4": 2}',
      '{"v12": "xyz"}',
      '{"v5": "much too long"}',
    ]) {
      await expect(bob("UPDATE kinds SET sec_set = ?", [bad]), bad).rejects.toThrow(
        /ibac:bad-update|too long/,
      );
    }
  });

  test("a revocation counts from the next statement, in an open transaction or a prepared statement too", async () => {
    const [prepared, early] = [await server.login("ann"), await server.login("ann")];
    const count = async () => (await prepared.connection.execute("SELECT body FROM docs"))[0].length;
    expect([await count(), await count()]).toEqual([2, 2]);
    await early("START TRANSACTION WITH CONSISTENT SNAPSHOT");
    await server.install(POLICY.replace("ann: Secret", "ann: Public"));
    expect(await count()).toBe(1);
    expect(await ids(early)).toEqual([1]);
    expect(await early("DELETE FROM docs WHERE id = 2")).toMatchObject({ affectedRows: 0 });
    await expect(early("INSERT INTO docs_insert VALUES (3, 'x', 'Secret')")).rejects.toThrow(
      "ibac:write-refused",
    );
  });

  test("a transaction that holds up a revocation is reported, and one of another login is not in its way", async () => {
    const [ann, bob] = [await server.login("ann"), await server.login("bob")];
    for (const sql of [ann, bob]) await sql("BEGIN").then(() => ids(sql));
    const revoke = () =>
      server.install(POLICY.replace("ann: Secret", "ann: Public"), "SET innodb_lock_wait_timeout = 0");
    await expect(revoke()).rejects.toMatchObject({ code: "busy" });
    await ann("COMMIT");
    await revoke();
    expect(await ids(ann)).toEqual([1]);
  });
});
