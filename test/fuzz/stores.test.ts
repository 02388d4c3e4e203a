import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect } from "vitest";
import { printLock } from "../../src/policy/lock.ts";
import { CompiledPolicy } from "../../src/policy/policy.ts";
import { aclOf, decodeAcl, encodeAcl } from "../../src/stores/files/acl.ts";
import { readingsIn, TAG } from "../../src/stores/files/attributes.ts";
import { Register } from "../../src/stores/files/register.ts";
import { stampOf, tagInStamp } from "../../src/stores/files/stamp.ts";
import { readUrl as readMariadbUrl } from "../../src/stores/mariadb/connection.ts";
import { parseServers } from "../../src/stores/nats/cluster.ts";
import { readState as readNatsState } from "../../src/stores/nats/folder.ts";
import { checkName, splitSubject, subjectOf } from "../../src/stores/nats/subjects.ts";
import { requireQuery } from "../../src/stores/postgres/session/statements.ts";
import { controlIn, refuseEnding } from "../../src/stores/postgres/session/transaction-control.ts";
import { readUrl } from "../../src/stores/redis/connection.ts";
import { readState } from "../../src/stores/redis/state.ts";
import { POLICY } from "../stores/postgres/fixture.ts";
import { fuzz, saved } from "./fuzz.ts";

fuzz(
  "a statement's kind",
  ["/* a /* b */ */ SELECT 1 -- c", "; WITH a AS (SELECT 1) DELETE FROM t", "-- a\n (select 1)"],
  (sql) => {
    controlIn(sql);
    refuseEnding(sql);
    requireQuery(sql);
  },
);

fuzz("a NATS topic", ["orders.eu.new", "é"], (topic) => {
  const subject = subjectOf("5:221", checkName(topic, "topic"));
  expect(subject).not.toMatch(/\s|\.\.|\.$|\.[*>](\.|$)/);
  expect(splitSubject(subject)).toEqual({ tag: "5:221", topic });
});
fuzz("a list of NATS servers", ["one:4222, tls://[::1]:4222"], parseServers);
fuzz("a Redis URL", ["rediss://user:p%40ss@[::1]:6379/0"], readUrl);
fuzz("a MariaDB URL", ["mariadb://admin:p%40ss@[::1]:3306/app%201?ssl=true"], (url) =>
  expect(readMariadbUrl(url).database).toMatch(/^.{1,51}$/s),
);

const KEY = Buffer.alloc(32, 1);
const STAMP = stampOf(KEY, "5:221", "12:34");
fuzz("a file's attribute", [STAMP], (text) =>
  expect(tagInStamp(KEY, text)).toBe(text === STAMP ? "5:221" : undefined),
);
const dumped = (descriptor, line) => `# file: /proc/self/fd/${descriptor}\n${line}\n\n`;
const DUMP =
  dumped(3, "system.posix_acl_access=0x0200") + dumped(4, `${TAG}=0x${Buffer.from(STAMP).toString("hex")}`);
fuzz("the output of getfattr", [DUMP], (stdout) => {
  const tags = readingsIn({ stdout, failures: new Map() }, 2).map(({ values }) =>
    tagInStamp(KEY, String(values.get(TAG) ?? "")),
  );
  if (stdout === DUMP) expect(tags).toEqual([undefined, "5:221"]);
  expect(tags.filter((tag) => tag !== undefined && tag !== "5:221")).toEqual([]);
});
fuzz(
  "a file's ACL",
  [
    encodeAcl(
      aclOf(
        6,
        new Map([
          [1000, 4],
          [1001, 6],
        ]),
      ),
    ),
  ],
  decodeAcl,
);

const lock = printLock(new CompiledPolicy(POLICY).lock);
const secret = "a".repeat(64);
const STATE = { version: 1, revision: 1, policy: POLICY, lock, tags: ["2"] };
fuzz(
  "Redis's state",
  [{ ...STATE, logins: { a: { user: "low", hash: secret } } }],
  (state) => readState({ keys: { send: async () => JSON.stringify(state) } }),
  { runs: 30 },
);
fuzz(
  "NATS's state",
  [{ ...STATE, secret, mappings: [{ login: "a", user: "low" }], logins: [] }],
  (state) => readNatsState(dirname(saved("store.json", JSON.stringify(state)))),
  { runs: 30 },
);
fuzz(
  "the register of files",
  [
    {
      version: 1,
      key: secret,
      lock,
      mappings: [{ account: "0", user: "low" }],
      entries: [{ id: "1", path: "/a", parent: "0", tag: "2" }],
    },
  ],
  (register) => {
    const policy = saved("ibac.yaml", POLICY);
    const folder = policy.replace(/yaml$/, "files");
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    writeFileSync(join(folder, "register.json"), JSON.stringify(register) ?? "");
    return Register.read(policy);
  },
  { runs: 30 },
);
