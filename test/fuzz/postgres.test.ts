import { beforeAll, expect, test } from "vitest";
import { toJson } from "../../src/stores/postgres/session/cells.ts";
import { controlIn } from "../../src/stores/postgres/session/transaction-control.ts";
import { POLICY } from "../stores/postgres/fixture.ts";
import { openWay } from "../support/stores.ts";
import { fuzz } from "./fuzz.ts";

let store: unknown;
let ticket: string;
beforeAll(async () => {
  store = await openWay("server", { keepSchema: true });
  await store.reset(POLICY);
  ticket = (await store.root("SELECT ibac.issue('low') AS ticket")).rows[0].ticket;
});

// No text value holds a NUL, so one never reaches a function.
const storable = (text) => text.replaceAll("\0", "");

fuzz(
  "a ticket, in SQL",
  () => [ticket],
  async (text) => {
    const outcome = await store.pool.query("SELECT ibac.enter($1)", [storable(text)]).then(
      () => "entered",
      (error) => error.constraint,
    );
    expect(outcome).toBe(storable(text) === ticket ? "entered" : "ibac:bad-ticket");
  },
  { runs: 50 },
);

fuzz(
  "a ticket, in the library",
  () => [ticket],
  async (text) => {
    await store.as({ ticket: text }, "SELECT 1");
    expect(text).toBe(ticket);
  },
  { runs: 20 },
);

fuzz(
  "transaction control, against the server's own parser",
  ["/* a /* b */ */ COMMIT", "-- a\n; END WORK", "ROLLBACK TO s", "abort and no chain"],
  async (sql) => {
    const verb = controlIn(sql)?.verb;
    if (verb !== undefined && verb !== "savepoint" && verb !== "rollback to") return;
    const client = await store.pool.connect();
    try {
      await client.query("BEGIN; SET LOCAL fuzz.open = yes; SAVEPOINT s");
      await client
        .query({ text: storable(sql) === sql ? sql : "", queryMode: "extended" })
        .catch(() => client.query("ROLLBACK TO s"));
      expect((await client.query("SHOW fuzz.open")).rows).toEqual([{ "fuzz.open": "yes" }]);
    } finally {
      await client.query("ROLLBACK");
      client.release();
    }
  },
  { runs: 50 },
);

fuzz(
  "an array's text, as JSON",
  ['a "b", \\ {NULL}'],
  async (written) => {
    const text = Buffer.from(storable(written)).toString();
    const [{ cell }] = (await store.root("SELECT ARRAY[[$1, NULL]]::text AS cell", [text])).rows;
    expect(JSON.parse(toJson(cell, 1009))).toEqual([[text, null]]);
  },
  { runs: 30 },
);

test("a ticket with a NUL is denied like any other", async () => {
  await expect(store.as({ ticket: `${ticket}\0` }, "SELECT 1")).rejects.toMatchObject({ code: "bad-ticket" });
});
