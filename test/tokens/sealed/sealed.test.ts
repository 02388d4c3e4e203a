import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { inspect } from "node:util";
import { CompactEncrypt, compactDecrypt } from "jose";
import { beforeAll, describe, expect, test } from "vitest";
import { CompiledPolicy } from "../../../src/policy/policy.ts";
import { MOST_BYTES } from "../../../src/tokens/sealed/envelope.ts";
import { randomCase } from "../../model/generate.ts";
import { markingText, named } from "../../model/model.ts";
import { headerOf, keyHolder, POLICY, policy, withHeader } from "../support.ts";

let holder: unknown;
let sealed: unknown;
beforeAll(async () => {
  holder = await keyHolder();
  sealed = await holder.seal("the plan");
});
const BOB = { subject: { user: "bob" } };
const privateKey = () => JSON.parse(readFileSync(join(holder.keyring, "1.key"), "utf8"));

describe("opening", () => {
  test.each([2, 3])("agrees with the model on random policy %i", async (seed) => {
    const { model, subjects, markings } = randomCase(seed, 12);
    const policy = new CompiledPolicy(model.text);
    const outcomes = new Set();
    for (const marking of markings) {
      const value = await holder.seal("opened", { policy, marking: markingText(marking) });
      for (const who of subjects) {
        const outcome = await holder.open(value, { policy, subject: named(who) });
        expect(outcome === "opened", JSON.stringify([who, marking])).toBe(model.canRead(who, marking));
        outcomes.add(outcome);
      }
    }
    expect([...outcomes]).toEqual(expect.arrayContaining(["opened", "not-cleared"]));
  });

  test("gives back any bytes exactly, with the marking", async () => {
    for (const bytes of [[], [10], [10, 0, 10, 255, 13], [...Buffer.from("\uFEFF é 😀\n")]]) {
      const opened = await holder.unseal(await holder.seal(Uint8Array.from(bytes)));
      expect(opened).toEqual({ data: Uint8Array.from(bytes), marking: "Secret, HR" });
      expect(opened.data.buffer.byteLength).toBe(bytes.length);
    }
  });

  test("a revoked user opens nothing more", async () => {
    const later = new CompiledPolicy(POLICY.replace('"Secret, HR"', "Secret"), policy.lock);
    expect(await holder.open(sealed, { policy: later })).toBe("not-cleared");
  });

  test("a value opens only in its own context, and only a reader can test one", async () => {
    const cell = await holder.seal("7", { context: "staff/7" });
    expect(await holder.open(cell, { context: "staff/7" })).toBe("7");
    expect(await holder.open(cell, { context: "staff/8" })).toBe("wrong-context");
    expect(await holder.open(cell)).toBe("wrong-context");
    expect(await holder.open(sealed, { context: "" })).toBe("wrong-context");
    expect(await holder.open(cell, { ...BOB, context: "staff/8" })).toBe("not-cleared");
  });

  test("a refusal names no label and suggests no user", async () => {
    for (const subject of [{ user: "bob" }, { user: "anne" }, { user: "bob", at: "Legl" }]) {
      const error = await holder.unseal(sealed, { subject }).catch((thrown) => thrown);
      expect(error.code).toBeDefined();
      expect(inspect(error)).not.toMatch(/Secret|HR|Legal|"ann"|the plan/);
    }
  });

  test("a misspelt or null `via` is not the user's full clearance", async () => {
    expect(await holder.open(sealed, { subject: { user: "ann", via: "agent" } })).toBe("not-cleared");
    for (const subject of [{ user: "ann", vai: "agent" }, { user: "ann", via: null }, "ann", undefined])
      expect(await holder.open(sealed, { subject })).toBe("bad-subject");
    for (const options of [{ via: "agent" }, { log: undefined }, { policy: "ibac.yaml" }, { context: 7 }])
      expect(await holder.open(sealed, options)).toBe("bad-option");
  });
});

describe("the format", () => {
  test("shows the tag but no name, context or data, and differs each time", async () => {
    const value = await holder.seal("the plan", { context: "staff/7" });
    const parts = value.split(".").map((part) => Buffer.from(part, "base64url").toString("latin1"));
    expect(parts.join()).not.toMatch(/Secret|staff|the plan/);
    expect(headerOf(value).ibac).toEqual({ version: 1, tag: "15" });
    expect(headerOf(value).epk).not.toEqual(headerOf(sealed).epk);
    expect(headerOf(value).epk.d).toBeUndefined();
  });

  test("a JOSE library recovers the data from the key file alone", async () => {
    const { plaintext } = await compactDecrypt(sealed, privateKey());
    expect(Buffer.from(plaintext).toString()).toBe(
      '{"labels":{"3":["Secret",false],"5":["HR",false]}}\nthe plan',
    );
  });

  test("an edited tag makes it unreadable, to its readers too", async () => {
    expect(await holder.open(withHeader(sealed, {}))).toBe("the plan");
    for (const tag of ["2", "1", "3", "015", ""]) {
      const edited = withHeader(sealed, { ibac: { version: 1, tag } });
      expect([await holder.open(edited, BOB), await holder.open(edited)]).toEqual([
        "broken-seal",
        "broken-seal",
      ]);
    }
  });

  test("so does a change to any other part, or a low value's header", async () => {
    const parts = sealed.split(".");
    const low = (await holder.seal("", { marking: "Public" })).split(".");
    const flipped = [2, 3, 4].map((n) =>
      parts.with(n, (parts[n][0] === "A" ? "B" : "A") + parts[n].slice(1)),
    );
    const others = [parts.with(0, low[0]), parts.with(1, "AAAA"), parts.with(4, parts[4].slice(0, 16))];
    for (const each of [...flipped, ...others]) expect(await holder.open(each.join("."))).toBe("broken-seal");
    for (const changes of [{ alg: "none" }, { alg: "dir" }, { zip: "DEF" }, { epk: null }])
      expect(await holder.open(withHeader(sealed, changes))).toBe("broken-seal");
  });

  test("other text, other JWEs and a later version are refused", async () => {
    const { d: _, ...key } = privateKey();
    const { epk: __, ...header } = headerOf(sealed);
    const bare = await new CompactEncrypt(Buffer.from("a\nb")).setProtectedHeader(header).encrypt(key);
    for (const text of [
      "",
      "a.b.c.d.e",
      sealed.slice(0, 99),
      null,
      7,
      bare,
      withHeader(sealed, { ibac: null }),
    ])
      expect(await holder.open(text)).toBe("not-sealed");
    expect(await holder.open(withHeader(sealed, { ibac: { version: 2 } }))).toBe("newer-format");
  });

  test("what could not come back as it was is not sealed", async () => {
    const code = (...args) => holder.seal(...args).catch((error) => error.code);
    for (const value of ["\ud800", 7, null, new Uint16Array(1)]) expect(await code(value)).toBe("bad-value");
    expect(await code(new Uint8Array(MOST_BYTES + 1))).toBe("too-large");
    expect(await code("", { marking: "Secrt" })).toBe("unknown-label");
    expect(await code("", { marking: "" })).toBe("empty-marking");
    for (const options of [{ contxt: "a" }, { keyring: undefined }, { publicKey: "{}" }])
      expect(await code("", options)).toBe("bad-option");
  });
});

describe("under another policy", () => {
  const after = (text, lock = policy.lock) => ({ policy: new CompiledPolicy(`version: 1\n${text}`, lock) });
  const LEVELS = "levels: [Public, Secret]";

  test("the same prime for another label opens nothing", async () => {
    const other = after(`${LEVELS}\ncompartments: [Canteen, HR]\nusers: { ann: "Secret, Canteen, HR" }`, []);
    expect(other.policy.subject("ann").canRead(headerOf(sealed).ibac.tag)).toBe(true);
    expect(await holder.open(sealed, other)).toBe("other-policy");
    expect(await holder.open(sealed, after(`${LEVELS}\nusers: { ann: Secret }`, []))).toBe("other-policy");
  });

  test("nor does it in an any-of clause", async () => {
    const either = await holder.seal("either", { marking: "HR | Legal" });
    const other = after(`${LEVELS}\ncompartments: [HR, Canteen]\nusers: { ann: Canteen }`, []);
    expect(await holder.open(either)).toBe("either");
    expect(await holder.open(either, other)).toBe("other-policy");
  });

  test("a retired label closes the value, even once its name is back", async () => {
    const without = after(`${LEVELS}\nusers: { ann: Secret }`);
    const again = { policy: new CompiledPolicy(POLICY, without.policy.lock) };
    for (const each of [without, again]) expect(await holder.open(sealed, each)).toBe("retired-label");
  });

  test("a compartment that became an integrity level does not open it to everyone", async () => {
    const moved = after(`${LEVELS}\nintegrity: [HR]\nusers: { ann: Secret }`);
    expect(moved.policy.subject("ann").canRead(headerOf(sealed).ibac.tag)).toBe(true);
    expect(await holder.open(sealed, moved)).toBe("other-policy");
  });

  test("renaming, adding and removing other labels changes nothing", async () => {
    const later = after(
      `${LEVELS}\ncompartments: [New, People]\nrenamed: { People: HR }\nusers: { ann: "Secret, People" }`,
    );
    expect((await holder.unseal(sealed, later)).marking).toBe("Secret, People");
  });
});

describe("the log", () => {
  test("has each opening, denial and bad value, and never the data", async () => {
    holder.entries.length = 0;
    await holder.open(`${sealed}\r\n`);
    await holder.open(sealed, BOB);
    await holder.open(sealed, { subject: { user: "eve" } });
    await holder.open(withHeader(sealed, { ibac: { version: 1, tag: "2" } }), BOB);
    const value = createHash("sha256").update(sealed.split(".")[0]).digest("hex");
    const known = { action: "unseal", value, key: headerOf(sealed).kid };
    const read = { ...known, tag: "15", marking: "Secret, HR" };
    expect(holder.entries).toEqual([
      { event: "unseal", subject: { user: "ann" }, details: { ...read, bytes: 8 } },
      { event: "denial", ...BOB, details: { ...read, code: "not-cleared" } },
      { event: "denial", subject: { user: "eve" }, details: { ...known, code: "unknown-user" } },
      { event: "error", ...BOB, details: { ...known, value: expect.any(String), code: "broken-seal" } },
    ]);
  });

  test("takes no text that a store has put in the place of a key's id", async () => {
    const { seal, open, entries } = await keyHolder();
    expect(await open(withHeader(await seal("a"), { kid: "x".repeat(100_000) }))).toBe("not-sealed");
    expect(JSON.stringify(entries).length).toBeLessThan(1000);
  });

  test("that cannot be written withholds the data, and the verdict", async () => {
    const late = () => new Promise((_, reject) => setImmediate(reject, new Error("disk full")));
    for (const who of [{}, BOB])
      expect(await holder.open(sealed, { ...who, log: { logUnseal: late } })).toBe("audit-failed");
  });
});
