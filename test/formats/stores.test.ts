// Each v<N>/ holds what a release with that schema version wrote. What is expected here follows from source/ and make.js.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { chmodSync, cpSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { brotliDecompressSync } from "node:zlib";
import { beforeAll, describe, expect, test } from "vitest";
import { loadPolicy } from "../../src/index.ts";
import { connect } from "../../src/stores/postgres/index.ts";
import { SCHEMA } from "../../src/stores/postgres/schema.ts";
import { unseal } from "../../src/tokens/sealed/index.ts";
import { ibac } from "../support/cli.ts";
import { scratch } from "../support/scratch.ts";
import { POSTGRES } from "../support/servers.js";
import { closeLater, newDatabase } from "../support/stores.ts";

const HERE = fileURLToPath(new URL(".", import.meta.url));
const VERSIONS = readdirSync(HERE).filter((name) => /^v\d+$/.test(name));

/** The id, the marking as the policy now spells it, the tag, and the body. */
const DOCS = [
  [1, "Public", "2", "The harbour café opens at nine"],
  [2, "Secret", "3", "Ships leave the harbour at dawn"],
  [3, "Secret, HR", "15", "A complaint about the night shift"],
  [4, "Public, Field", "14", "The rota for the harbour"],
  [5, "Secret, (HR | Field)", "3:35", "Leavers hand in their passes"],
  [6, "Public, sensors", "34", "Soak each probe for two hours"],
  [7, "Public, Reviewed", "46", "Tide tables for March"],
  [8, "Public", "2", "The launch is in April"],
  [9, "Secret, Legal", "87", "Counsel advises settling"],
];
const DIGESTS = { "3:35": "-911173281077903235" };
const READS = [
  [{ user: "ann" }, [1, 2, 3, 4, 5, 6, 7, 8, 9]],
  [{ user: "ann", via: "assistant" }, [1, 4, 6, 7, 8]],
  [{ user: "ann", at: "Secret, Field" }, [1, 2, 4, 5, 7, 8]],
  [{ user: "bob" }, [1, 7, 8]],
  [{ user: "cy" }, [1, 2, 3, 5, 7, 8]],
  [{ user: "rita" }, [7]],
];

function unpacked(version) {
  const folder = scratch();
  cpSync(join(HERE, version), folder, { recursive: true });
  return folder;
}

async function succeed(folder, ...args) {
  const { code, stdout, stderr } = await ibac(folder, ...args);
  expect(code, stderr).toBe(0);
  return stdout;
}

/** Each puts a fixture's store in place, and gives its address. */
const RESTORE = {
  embedded(folder, input) {
    execFileSync("tar", ["-xf", "-"], { cwd: folder, input });
    return join(folder, ".ibac");
  },
  async server(folder, input) {
    const { admin } = await newDatabase();
    execFileSync(join(POSTGRES, "psql"), ["-X", "--single-transaction", "--set=ON_ERROR_STOP=1", admin], {
      input,
    });
    await succeed(folder, "apply", "--db", admin);
    return admin;
  },
};

test("every schema version has its stores kept; `npm run formats` makes today's", () => {
  expect(VERSIONS.toSorted()).toEqual(SCHEMA.migrations.map((_, index) => `v${index + 1}`).sort());
});

describe.each(VERSIONS)("%s", (version) => {
  test("the policy and its lock give the same tags and decisions", async () => {
    const policy = await loadPolicy(join(HERE, version, "ibac.yaml"));
    expect(DOCS.map(([, marking]) => String(policy.tag(marking)))).toEqual(DOCS.map(([, , tag]) => tag));
    expect(String(policy.tag("S, Ops"))).toBe("21");
    for (const [subject, ids] of READS) {
      const readable = policy.subject(subject.user, subject).filter(DOCS, ([, , tag]) => tag);
      expect(readable.map(([id]) => id)).toEqual(ids);
    }
    // Old has retired.
    expect(policy.subject("ann").canRead(22n)).toBe(false);
  });

  test("values sealed before and after a rotation open for their readers alone", async () => {
    const folder = unpacked(version);
    const keyring = join(folder, "keys");
    for (const name of readdirSync(keyring)) chmodSync(join(keyring, name), 0o600);
    const policy = await loadPolicy(join(folder, "ibac.yaml"));
    const open = async (name, user, context) => {
      const options = { policy, keyring, context, subject: { user }, log: { logUnseal: async () => {} } };
      const { data, marking } = await unseal(readFileSync(join(folder, `${name}.jwe`), "utf8"), options);
      return [Buffer.from(data).toString(), marking];
    };
    expect(await open("raise", "cy")).toEqual(["The raise is 4%.", "Secret, HR"]);
    expect(await open("salary", "ann", "staff/1/salary")).toEqual(["91000", "Public, (HR | Field)"]);
    await expect(open("raise", "bob")).rejects.toMatchObject({ code: "not-cleared" });
    await expect(open("salary", "ann", "staff/2/salary")).rejects.toMatchObject({ code: "wrong-context" });
  });

  describe.each([
    ["embedded", "embedded.tar.br"],
    ["server", "server.sql.br"],
  ])("%s", (way, file) => {
    let folder: unknown;
    let target: unknown;
    let db: unknown;
    const rows = async (subject, sql) => (await db.as(subject, (tx) => tx.query(sql))).rows;
    const keys = async (user, request) =>
      (await db.as({ user }, (tx) => tx.search({ table: "docs", ...request }))).hits.map((hit) =>
        Number(hit.key),
      );

    beforeAll(async () => {
      folder = unpacked(version);
      target = await RESTORE[way](folder, brotliDecompressSync(readFileSync(join(folder, file))));
      db = await connect(target);
      closeLater(() => db.close());
    });

    test("every row has its text and its tag", async () => {
      const sql = "SELECT id::int, ibac.marking(sec_tag) AS marking, sec_tag, body FROM docs ORDER BY id";
      expect((await rows({ user: "ann" }, sql)).map(Object.values)).toEqual(
        DOCS.map(([id, marking, tag, body]) => [id, marking, DIGESTS[tag] ?? tag, body]),
      );
    });

    test.each(READS)("%j reads %j", async (subject, ids) => {
      expect((await rows(subject, "SELECT id::int FROM docs ORDER BY id")).map(({ id }) => id)).toEqual(ids);
    });

    test("a labelled column is still hidden", async () => {
      const sql = "SELECT name, salary::int FROM people";
      expect(await rows({ user: "cy" }, sql)).toEqual([{ name: "Ines", salary: 91000 }]);
      expect(await rows({ user: "bob" }, sql)).toEqual([{ name: "Ines", salary: null }]);
    });

    test("the index finds by words and by vector", async () => {
      expect((await keys("ann", { text: "harbours" })).sort()).toEqual([1, 2, 4]);
      expect(await keys("bob", { text: "harbours" })).toEqual([1]);
      expect(await keys("ann", { mode: "vector", vector: [0, 1], limit: 3 })).toEqual([3, 5, 4]);
      expect(await keys("bob", { mode: "vector", vector: [0, 1] })).toEqual([1, 8, 7]);
    });

    test("a new row gets the tag that the old one has, and is indexed; a write down is refused", async () => {
      const insert =
        "INSERT INTO docs VALUES (10, 'Secret, (Field | HR)', 'A new pilot', '[1, 1]') RETURNING sec_tag";
      await expect(rows({ user: "cy" }, insert)).rejects.toMatchObject({ code: "write-down" });
      expect(await rows({ user: "ann" }, insert)).toEqual([{ sec_tag: DIGESTS["3:35"] }]);
      expect([await keys("cy", { text: "pilot" }), await keys("bob", { text: "pilot" })]).toEqual([[10], []]);
    });

    test("the audit log has its old entries, and its chain goes on from their head", async () => {
      await db.ticket({ user: "bob" });
      await db.close();
      const old = readFileSync(join(folder, `${way}-audit.jsonl`), "utf8")
        .trimEnd()
        .split("\n");
      const now = (await succeed(folder, "audit", "export", "--db", target)).trimEnd().split("\n");
      expect(old.map((line) => JSON.parse(line).event)).toEqual(
        expect.arrayContaining(["apply", "load", "relabel", "write-down"]),
      );
      expect(now.slice(0, old.length)).toEqual(old);
      expect(now.length).toBeGreaterThan(old.length);
      const head = `${old.length}:${createHash("sha256").update(old.at(-1)).digest("hex")}`;
      await succeed(folder, "audit", "verify", "--head", head, "--db", target);
    });
  });
});
