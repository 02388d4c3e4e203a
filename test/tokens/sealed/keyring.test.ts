import { chmodSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { inspect } from "node:util";
import { beforeEach, expect, test, vi } from "vitest";
import { generateKey, printKey, publicPart } from "../../../src/tokens/sealed/key.ts";
import { createKeyring, listKeys, newestKey, rotateKeyring } from "../../../src/tokens/sealed/keyring.ts";
import { scratch } from "../../support/scratch.ts";
import { headerOf, keyHolder } from "../support.ts";

let holder: unknown;
let old: unknown;
beforeEach(async () => {
  holder = await keyHolder();
  old = await holder.seal("old");
});
const file = (number) => join(holder.keyring, `${number}.key`);
const edit = (number, changes) =>
  writeFileSync(
    file(number),
    JSON.stringify({ ...JSON.parse(readFileSync(file(number), "utf8")), ...changes }),
  );
const fails = (promise, code) => expect(promise).rejects.toMatchObject({ code });

test("after a rotation new values take the new key, and old ones still open", async () => {
  const { key } = await rotateKeyring(holder.keyring);
  const fresh = await holder.seal("new");
  expect(headerOf(fresh).kid).toBe(key.kid);
  expect([await holder.open(old), await holder.open(fresh)]).toEqual(["old", "new"]);
  rmSync(file(1));
  expect([await holder.open(old), await holder.open(fresh)]).toEqual(["unknown-key", "new"]);
});

test("rotations at once each add a key, and replace none", async () => {
  const made = await Promise.all(Array.from({ length: 11 }, () => rotateKeyring(holder.keyring)));
  const kept = await listKeys(holder.keyring);
  expect(kept).toHaveLength(12);
  expect(kept).toEqual(expect.arrayContaining(made));
  expect((await newestKey(holder.keyring)).path).toBe(file(12));
  expect(await holder.open(old)).toBe("old");
  expect(readdirSync(holder.keyring).filter((name) => !name.endsWith(".key"))).toEqual([".gitignore"]);
});

test("a keyring is made once, in an empty folder, and never by a rotation", async () => {
  await fails(createKeyring(holder.keyring), "already-exists");
  await fails(createKeyring(scratch({ "notes.txt": "" })), "already-exists");
  await fails(createKeyring(file(1)), "unusable-keyring");
  await fails(rotateKeyring(`${holder.keyring}-typo`), "no-keyring");
  expect(await holder.open(old)).toBe("old");
  const folder = scratch();
  const outcomes = await Promise.allSettled([createKeyring(folder), createKeyring(folder)]);
  expect(outcomes.map(({ reason }) => reason?.code).sort()).toEqual(["already-exists", undefined]);
});

test("keys are private whatever the umask", async () => {
  const folder = join(scratch(), "keys");
  const umask = process.umask(0);
  await createKeyring(folder)
    .then(() => rotateKeyring(folder))
    .finally(() => process.umask(umask));
  const modes = ["", "1.key", "2.key"].map((name) => statSync(join(folder, name)).mode & 0o777);
  expect(modes).toEqual([0o700, 0o600, 0o600]);
});

test("a key that others can read, or that another account owns, is not used", async () => {
  chmodSync(file(1), 0o640);
  expect(await holder.open(old)).toBe("exposed-key");
  await fails(holder.seal("new"), "exposed-key");
  chmodSync(file(1), 0o600);
  const account = vi.spyOn(process, "geteuid").mockReturnValue(process.geteuid() + 1);
  await fails(
    holder.seal("new").finally(() => account.mockRestore()),
    "exposed-key",
  );
});

test("no key is put in a folder that others can write to", async () => {
  const shared = scratch();
  for (const folder of [shared, holder.keyring]) chmodSync(folder, 0o770);
  await fails(createKeyring(shared), "exposed-key");
  await fails(rotateKeyring(holder.keyring), "exposed-key");
  expect(readdirSync(shared)).toEqual([]);
});

test("a damaged key seals nothing, is not quoted, and costs only its own values", async () => {
  await rotateKeyring(holder.keyring);
  const whole = readFileSync(file(2), "utf8");
  const { d } = await generateKey();
  const damages = [{ d }, { d: undefined }, { kid: "other" }].map((changes) => () => edit(2, changes));
  for (const damage of [...damages, () => writeFileSync(file(2), whole.replace('"d":"', '"d":'))]) {
    writeFileSync(file(2), whole);
    damage();
    const error = await holder.seal("new").catch((thrown) => thrown);
    expect(error).toMatchObject({ code: "bad-key", place: file(2) });
    expect(inspect(error)).not.toContain(JSON.parse(whole).d.slice(0, 6));
    expect(await holder.open(old)).toBe("old");
  }
  await rotateKeyring(holder.keyring);
  expect(await holder.open(await holder.seal("new"))).toBe("new");
});

test("a later release's keyring is refused, and left as it is", async () => {
  edit(1, { ibac: { version: 2 } });
  await fails(rotateKeyring(holder.keyring), "newer-format");
  expect(await holder.open(old)).toBe("newer-format");
  expect(readdirSync(holder.keyring).sort()).toEqual([".gitignore", "1.key"]);
});

test("the public key seals and cannot open, and a private one is not taken for it", async () => {
  const publicKey = printKey(publicPart((await newestKey(holder.keyring)).key));
  const sealed = await holder.seal("sent", { keyring: undefined, publicKey });
  expect(await holder.open(sealed)).toBe("sent");
  await fails(holder.seal("", { keyring: undefined, publicKey: readFileSync(file(1), "utf8") }), "bad-key");
  writeFileSync(file(1), publicKey);
  expect(await holder.open(sealed)).toBe("bad-key");
});
