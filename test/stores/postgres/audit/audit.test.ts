import { createHash } from "node:crypto";
import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { auditEntries, withAudit } from "../../../../src/stores/postgres/audit/read.ts";
import { verifyAudit } from "../../../../src/stores/postgres/audit/verify.ts";
import { connect } from "../../../../src/stores/postgres/index.ts";
import { openWay, poolFor, SAME_SQL, withLogin } from "../../../support/stores.ts";
import { POLICY as BASE, DOCS, denied, NO_PRIVILEGE } from "../fixture.ts";

const POLICY = `${BASE.replace("writes-down-to: Public", "writes-down-to: Public, relabel: [downgrade]")}  room: { users: { "*": { clearance: Secret, briefs: true } } }\n`;

describe.each(SAME_SQL)("the audit log: %s", (way) => {
  let store: unknown;
  beforeAll(async () => {
    store = await openWay(way);
  });
  beforeEach(async () => {
    await store.reset(POLICY);
    await store.load("docs", DOCS);
  });
  const entries = (filter) =>
    withAudit(store.admin, async (client) => {
      const all = [];
      for await (const { line } of auditEntries(client, filter)) all.push(JSON.parse(line));
      return all;
    });
  const verify = (head) => withAudit(store.admin, (client) => verifyAudit(client, head));

  test("it holds applies, loads, tickets, writes down, briefings and relabels, in order", async () => {
    await store.as(
      { user: "high", at: "Secret" },
      "INSERT INTO docs (id, marking) VALUES (3, 'Public'), (4, 'Public'), (5, 'Secret')",
    );
    const id = await store.db.as({ user: "high", via: "room" }, (tx) =>
      tx.briefings.open({ table: "docs", key: 2, to: "low" }),
    );
    await store.db.as({ user: "low", via: "room" }, (tx) => tx.briefings.read(id));
    await store.db.as({ user: "high" }, async (tx) => {
      await tx.briefings.close(id);
      await tx.relabel({ table: "docs", key: 2, to: "Public", reason: "published" });
    });
    expect(await entries()).toMatchObject([
      { seq: 1, version: 1, event: "apply", user: null },
      { event: "load", details: { table: "public.docs", file: "rows.json", rows: 2 } },
      { event: "ticket", user: "high", at: "Secret" },
      { event: "write-down", user: "high", details: { command: "INSERT", marking: "Public", rows: 2 } },
      { event: "ticket", via: "room" },
      { event: "briefing-open", user: "high", details: { briefing: id, key: "2", recipient: "low" } },
      { event: "ticket" },
      { event: "briefing-read", user: "low", via: "room" },
      { event: "read", user: "low", details: { briefing: id } },
      { event: "ticket" },
      { event: "briefing-close" },
      {
        event: "relabel",
        details: { key: { id: 2 }, from: "Secret", to: "Public", rights: ["downgrade"], reason: "published" },
      },
    ]);
    expect(await verify()).toMatchObject({ findings: [], head: { seq: 12 } });
    expect((await entries({ user: "low" })).map((entry) => entry.seq)).toEqual([7, 8, 9]);
    expect((await entries({ event: "briefing", last: 2 })).map((entry) => entry.seq)).toEqual([8, 11]);
  });

  test("changing and deleting a low row are writes down too; a write at one's own marking is not", async () => {
    await store.as("low", "UPDATE docs SET body = 'mine'");
    await store.as("high", "UPDATE docs SET body = 'x' WHERE id = 1");
    await store.as("high", "DELETE FROM docs WHERE id = 1");
    expect(
      (await entries({ event: "write-down" })).map(({ user, details }) => [user, details.command]),
    ).toEqual([
      ["high", "UPDATE"],
      ["high", "DELETE"],
    ]);
  });

  test("a denial is kept although its transaction rolls back, whatever its text", async () => {
    const attempt = store.db.as({ user: "strict" }, async (tx) => {
      await tx.query("INSERT INTO docs (id) VALUES (3)");
      await tx.query("DELETE FROM docs WHERE id = 1 -- \ud800");
    });
    await expect(attempt).rejects.toMatchObject(denied("write-down"));
    await store.db
      .as({ user: "low" }, (tx) => tx.query("SELECT * FROM ibac_private.audit").catch(() => "swallowed"))
      .catch(() => undefined);
    await expect(store.ids("nobody")).rejects.toMatchObject(denied("unknown-user"));
    await expect(store.ids({ ticket: "forged" })).rejects.toMatchObject(denied("bad-ticket"));
    expect(await store.ids("strict")).toEqual([1, 2]);
    expect(await entries({ event: "denial" })).toMatchObject([
      { user: "strict", details: { code: "write-down", sql: expect.stringContaining("DELETE") } },
      { user: "low", details: { code: "42501" } },
      { user: "nobody", details: { code: "unknown-user" } },
      { user: null, details: { code: "bad-ticket" } },
    ]);
  });

  test("a briefing read through the library is logged although its transaction rolls back", async () => {
    const id = await store.db.as({ user: "high", via: "room" }, (tx) =>
      tx.briefings.open({ table: "docs", key: 2, to: "low" }),
    );
    const readAndFail = store.db.as({ user: "low", via: "room" }, (tx) =>
      tx.briefings.read(id).then(() => tx.query("SELECT 1 / 0")),
    );
    await expect(readAndFail).rejects.toMatchObject({ code: "22012" });
    expect(await entries({ event: "read" })).toMatchObject([{ user: "low", details: { briefing: id } }]);
  });

  test("no entry holds a ticket", async () => {
    const ticket = await store.db.ticket({ user: "low" });
    await expect(store.as({ ticket }, "SELECT ibac.tag('Secret')")).rejects.toMatchObject(denied("not-held"));
    expect((await entries({ event: "denial" }))[0].user).toBe("low");
    expect(JSON.stringify(await entries())).not.toContain("ibac1.");
  });

  test("subjects can neither read nor write it", async () => {
    for (const sql of [
      "SELECT * FROM ibac_private.audit",
      "SELECT * FROM ibac_private.audit_inbox",
      "INSERT INTO ibac_private.audit_inbox (entry) VALUES ('{}')",
      "DELETE FROM ibac_private.audit",
      "SELECT ibac_private.log('read', NULL, '{}')",
      "SELECT ibac.record('read', '{}', '{}')",
    ]) {
      await expect(store.as("high", sql)).rejects.toMatchObject(NO_PRIVILEGE);
    }
  });

  test("not even an administrator changes it by accident", async () => {
    for (const sql of [
      "UPDATE ibac_private.audit SET hash = ''",
      "DELETE FROM ibac_private.audit",
      "TRUNCATE ibac_private.audit",
    ]) {
      await expect(store.admin.query(sql)).rejects.toThrow("append-only");
    }
  });

  test("a read that cannot be logged is withheld", async () => {
    await store.admin.query("ALTER TABLE ibac_private.audit_inbox ADD CHECK (entry ->> 'event' <> 'read')");
    const read = store.db.audited(
      { user: "low" },
      {},
      (tx) => tx.query("SELECT * FROM docs"),
      () => 1,
    );
    await expect(read).rejects.toMatchObject({ code: "audit-failed" });
  });

  describe("after tampering", () => {
    let saved: unknown;
    const tamper = (sql) => store.root(`ALTER TABLE ibac_private.audit DISABLE TRIGGER ALL; ${sql}`);
    const EDIT =
      "UPDATE ibac_private.audit SET entry = replace(entry::text, 'strict', 'low')::json WHERE seq = 3";
    const REHASH =
      "UPDATE ibac_private.audit SET hash = encode(sha256(convert_to(entry::text, 'UTF8')), 'hex')";
    const MOVE_HEAD =
      "UPDATE ibac_private.audit_head SET (seq, hash) = (SELECT seq, hash FROM ibac_private.audit ORDER BY seq DESC LIMIT 1)";
    beforeEach(async () => {
      for (const user of ["strict", "low", "high"]) await store.db.ticket({ user });
      saved = (await verify()).head;
    });

    test.each([
      [EDIT, "entry 3 was edited"],
      [`${EDIT}; ${REHASH}`, "entry 4 does not follow from entry 3: one was edited"],
      ["DELETE FROM ibac_private.audit WHERE seq = 3", "entry 3 was removed"],
      ["DELETE FROM ibac_private.audit WHERE seq <= 2", "entries 1 to 2 were removed"],
      ["DELETE FROM ibac_private.audit WHERE seq = 5", "entry 5 was cut off, going by the store's head"],
    ])("verify finds: %s", async (sql, finding) => {
      await tamper(sql);
      expect((await verify()).findings).toEqual([finding]);
    });

    test("only a saved head shows a tail that was cut off with care, also once the log has grown again", async () => {
      await tamper(`DELETE FROM ibac_private.audit WHERE seq > 3; ${MOVE_HEAD}`);
      expect([(await verify()).findings, (await verify(saved)).findings]).toEqual([
        [],
        ["entries 4 to 5 were cut off, going by the saved head"],
      ]);
      for (const user of ["low", "low", "low"]) await store.db.ticket({ user });
      expect((await verify(saved)).findings).toEqual([
        "entry 5 differs from the saved head: the log was rewritten",
      ]);
    });
  });

  if (way === "server")
    test("nobody waits while another transaction holds the chain, and no entry is lost", async () => {
      await withLogin(store.urls.issuer, async (holder) => {
        await holder.query("BEGIN; SET CONSTRAINTS ALL IMMEDIATE; SELECT ibac.issue('high')");
        expect(await store.ids("low")).toEqual([1]);
        await store.as("high", "UPDATE docs SET body = 'x' WHERE id = 1");
        expect(await verify()).toMatchObject({ findings: [], waiting: 3 });
        expect(await entries({ event: "write-down" })).toHaveLength(1);
        await holder.query("COMMIT");
      });
      expect(await verify()).toMatchObject({ findings: [], waiting: 0, head: { seq: 6 } });
    });

  if (way === "server")
    test("many writers at once leave one whole chain, which anyone can hash", async () => {
      const db = await connect(poolFor(store.urls.app), { issuer: poolFor(store.urls.issuer) });
      await Promise.all(
        Array.from({ length: 40 }, (_, n) =>
          db.as({ user: "high" }, (tx) =>
            tx.query("INSERT INTO docs (id, marking) VALUES ($1, 'Public')", [n + 3]),
          ),
        ),
      );
      const { findings, head } = await verify();
      const { rows } = await store.root("SELECT entry::text FROM ibac_private.audit WHERE seq = 82");
      expect([findings, head]).toEqual([
        [],
        { seq: 82, hash: createHash("sha256").update(rows[0].entry).digest("hex") },
      ]);
    });

  if (way === "server")
    test("a read with a ticket writes nothing, and an issuer cannot forge the store's events", async () => {
      const ticket = await store.db.ticket({ user: "low" });
      const results = await withLogin(store.urls.app, (client) =>
        client.query(`BEGIN READ ONLY; SELECT ibac.enter('${ticket}'); SELECT id FROM docs`),
      );
      expect(results[2].rows).toEqual([{ id: 1 }]);
      await expect(
        withLogin(store.urls.issuer, (client) => client.query("SELECT ibac.record('relabel', '{}', '{}')")),
      ).rejects.toThrow("only the store");
    });
});
