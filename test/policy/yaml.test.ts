import { truncateSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test, vi } from "vitest";
import { PolicyFile } from "../../src/directory/edit/policy-file.ts";
import { draftPolicy } from "../../src/policy/files.ts";
import { parseLock, printLock } from "../../src/policy/lock.ts";
import { CompiledPolicy } from "../../src/policy/policy.ts";
import { thrownBy } from "../support/errors.ts";
import { scratch } from "../support/scratch.ts";

const HEAD = "version: 1\nlevels: [Public, Secret]\n";
const compile = (text) => new CompiledPolicy(HEAD + text);

test.each([
  ["compartments: [“HR”]", "3:16", "curly quotes"],
  ["users:\n  ‘ann’: Secret", "4:3", "curly quotes"],
  ["users:\n  ann: “Secret: HR”", "4:8", "curly quotes"],
  ["compartments:\u00a0[HR]\nignore: [A]", "3:1", "no-break"],
  ["users:\n\u00a0\u00a0ann: Secret", "4:1", "no-break"],
  ["compartments: [~]", "3:16", '"~" cannot be a name'],
  ["roles: &all { a: Secret }\nusers:\n  <<: *all", "5:3", "merge key"],
  ["---\nusers: { ann: Secret }", "3:1", "second YAML document"],
  ["users: { ann: Public }\nusers: { bob: Public }", "4:1", "given twice"],
  ["users: { 1e3: Public, '1e3': Secret }", "3:23", "given twice"],
  ["compartments: [!!binary SFI=]", "3:16", "tag"],
  ["users: { ann: *staff }\nroles: { a: &staff Secret }", "3:15", "no YAML anchor"],
  ["processes: { p: { users: { '*': { briefs: yes } } } }", "3:43", "true, false"],
])("%j is refused at %s, for %s", (text, place, words) => {
  const error = thrownBy(() => compile(text));
  expect(error).toMatchObject({ code: "invalid-policy", place: `ibac.yaml:${place}` });
  expect(`${error.message} ${error.hint}`).toContain(words);
});

test("names that YAML 1.1 would change stay as written, through the lock too", () => {
  const names = ["NO", "on", "1e3", "0x1F", "0o7", "12:30", ".inf", "2024-01-01", "null", "__proto__"];
  const { lock } = new CompiledPolicy(
    `%YAML 1.1\n---\nversion: 1\ncompartments: [${names.join(", ")}, "~", "“a”", "<<"]\n...\n`,
  );
  expect(parseLock(printLock(lock), "l").map(({ name }) => name)).toEqual([...names, "~", "“a”", "<<"]);
});

test("`~` and `null` are an empty list or map, and `True` is true", () => {
  const policy = compile(
    "compartments: null\nroles: ~\nusers: { ann: ~ }\nprocesses: { p: { users: { ann: { briefs: True } } } }",
  );
  expect(policy.subject("ann").clearance).toBe(1n);
  expect(policy.grants.processes.get("p").users.get("ann").briefs).toBe(true);
});

test("an alias takes the latest anchor of its name", () => {
  const policy = compile("users: { a: &x Public, b: *x, c: &x Secret, d: *x }");
  expect(["b", "d"].map((user) => policy.subject(user).clearance)).toEqual([2n, 6n]);
});

describe("a policy and its lock, as editors save them", () => {
  const TEXT = `${HEAD}compartments: [Zoë]\n`;
  const LOCK = printLock(new CompiledPolicy(TEXT).lock);
  const saved = (save) => join(scratch({ "ibac.yaml": save(TEXT), "ibac.lock": save(LOCK) }), "ibac.yaml");

  test.each([
    ["a byte-order mark and CRLF", (text) => `\ufeff${text.replaceAll("\n", "\r\n")}`],
    ["CR", (text) => text.replaceAll("\n", "\r")],
    ["UTF-16 LE", (text) => Buffer.from(`\ufeff${text}`, "utf16le")],
    ["UTF-16 BE", (text) => Buffer.from(`\ufeff${text}`, "utf16le").swap16()],
  ])("%s changes nothing, and is kept for an edit", async (_, save) => {
    const path = saved(save);
    expect(await draftPolicy(path)).toMatchObject({ stale: false, policy: { text: TEXT } });
    expect((await PolicyFile.read(path)).bytes).toEqual(Buffer.from(save(TEXT)));
  });

  test.each([
    ["latin1", "Windows-1252"],
    ["utf16le", "UTF-16"],
  ])("%s is named", async (encoding, words) => {
    await expect(draftPolicy(saved((text) => Buffer.from(text, encoding)))).rejects.toThrow(words);
  });

  test.each(["ibac.yaml", "ibac.lock"])("%s over 16 MB is refused", async (name) => {
    const path = saved(String);
    truncateSync(join(path, "..", name), 2 ** 24 + 1);
    await expect(draftPolicy(path)).rejects.toMatchObject({ code: "policy-too-large" });
  });
});

describe("limits", () => {
  const list = (count, item) => Array.from({ length: count }, (_, n) => item(n)).join(", ");

  test.each([
    ["nested", `ignore: ${"[".repeat(100_000)}`],
    ["nested", `ignore:\n${"- ".repeat(100_000)}a`],
    ["16 MB", "#".repeat(2 ** 24)],
    [
      "expand",
      `roles: { a: &x "Secret${" ".repeat(500_000)}" }\nusers: { ${list(400, (n) => `u${n}: *x`)} }`,
    ],
  ])("refusal %#, which says %j", (words, text) => {
    expect(thrownBy(() => compile(text))).toMatchObject({
      code: "policy-too-large",
      message: expect.stringContaining(words),
    });
  });

  // At their real size, these would take seconds each.
  test.each([
    ["MAX_LABELS", 5, (count) => `compartments: [${list(count - 2, (n) => `c${n}`)}]`],
    ["MAX_USERS", 5, (count) => `users: { ${list(count, (n) => `u${n}: Public`)} }`],
    ["MAX_ALIAS_USES", 5, (count) => `users: { a: &x Public, ${list(count, (n) => `u${n}: *x`)} }`],
    ["MAX_TOKENS", 100, (count) => "\n".repeat(count > 100 ? count : 0)],
  ])("%s holds", async (limit, most, textOf) => {
    vi.resetModules();
    vi.doMock("../../src/policy/limits.ts", async (real) => ({ ...(await real()), [limit]: most }));
    const { parsePolicy } = await import("../../src/policy/policy.ts");
    vi.doUnmock("../../src/policy/limits.ts");
    expect(String(parsePolicy(HEAD + textOf(most)).tag("Public"))).toBe("2");
    expect(thrownBy(() => parsePolicy(HEAD + textOf(most + 1))).code).toBe("policy-too-large");
  });
});
