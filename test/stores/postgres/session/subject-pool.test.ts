import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { openWay } from "../../../support/stores.ts";
import { fresh } from "../fixture.ts";

const CONTROL = { code: "transaction-control" };
const ENDINGS = [
  "COMMIT",
  "end work",
  "ROLLBACK",
  "abort",
  "COMMIT AND CHAIN",
  "ROLLBACK TRANSACTION AND CHAIN",
  "PREPARE/**/TRANSACTION'kept'",
  " ;; commit;",
  "/* a /* nested */ SELECT */ COMMIT",
  "/*/ SELECT */COMMIT",
  "-- SELECT\rROLLBACK -- TO one",
];

describe.each(["server", "server, one login"])("%s", (way) => {
  let store: unknown;
  beforeAll(async () => {
    store = await openWay(way, { keepSchema: true });
  });
  beforeEach(() => fresh(store));

  const asHigh = (work) => store.db.as({ user: "high" }, work);
  const add = (client, id) => client.query("INSERT INTO docs (id) VALUES ($1)", [id]);

  test("no statement ends the transaction of db.as", async () => {
    const failing = asHigh(async (tx) => {
      await add(tx, 3);
      for (const sql of ENDINGS) {
        await expect(tx.pool.query(sql), sql).rejects.toMatchObject(CONTROL);
        if (way === "server") await expect(tx.query(sql), sql).rejects.toMatchObject(CONTROL);
      }
      expect((await tx.query("SELECT FROM docs")).rowCount).toBe(3);
      await tx.pool.query("SAVEPOINT one; COMMIT");
    });
    await expect(failing).rejects.toMatchObject({ code: "42601" });
    expect(await store.ids("high")).toEqual([1, 2]);
  });

  test("a transaction that is left open, or that swallows an error, is not saved", async () => {
    const open = asHigh((tx) => tx.pool.query("BEGIN").then(() => add(tx.pool, 3)));
    await expect(open).rejects.toMatchObject(CONTROL);
    await asHigh(async ({ pool }) => {
      await pool.query("BEGIN");
      await add(pool, 3);
      await expect(add(pool, 3)).rejects.toMatchObject({ code: "23505" });
      await expect(pool.query("COMMIT")).rejects.toMatchObject({ code: "25P02" });
      await pool.query("ROLLBACK");
      await add(pool, 4);
    });
    expect(await store.ids("high")).toEqual([1, 2, 4]);
  });

  test("one transaction's rollback cannot undo another client's statement", () =>
    asHigh(async ({ pool }) => {
      const [first, second] = [await pool.connect(), await pool.connect()];
      const begun = first.query("BEGIN");
      await expect(second.query("BEGIN")).rejects.toMatchObject(CONTROL);
      await expect(add(pool, 3)).rejects.toMatchObject(CONTROL);
      await begun;
      await first.query("ROLLBACK");
      expect((await add(second, 3)).rowCount).toBe(1);
    }));

  test("an isolation level that cannot be had is refused, not ignored", () =>
    asHigh(async ({ pool }) => {
      await expect(pool.query("BEGIN ISOLATION LEVEL SERIALIZABLE")).rejects.toMatchObject(CONTROL);
      expect((await add(pool, 3)).rowCount).toBe(1);
    }));

  test("the pool gives up no connection, and is dead once db.as has ended", async () => {
    const kept = await asHigh(async ({ pool }) => {
      expect(() => pool.query({ text: "SELECT", submit: () => expect.unreachable() })).toThrow("cursor");
      return [pool, await pool.connect()];
    });
    await store.db.as({ user: "low" }, async () => {
      for (const client of kept) {
        for (const sql of ["SELECT FROM docs", "BEGIN"])
          await expect(client.query(sql)).rejects.toMatchObject({ code: "transaction-ended" });
      }
    });
  });

  if (way === "server") return;
  test("the sandbox holds on the pool, also after a rollback", () =>
    asHigh(async ({ pool }) => {
      for (const sql of ["BEGIN", "SAVEPOINT one", "ROLLBACK TO one", "ROLLBACK"]) await pool.query(sql);
      await expect(pool.query("RESET ROLE")).rejects.toMatchObject({ code: "not-a-query" });
      expect((await pool.query("SELECT current_user AS name")).rows).toEqual([{ name: "ibac_sandbox" }]);
    }));
});
