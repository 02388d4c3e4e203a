import { readFileSync } from "node:fs";
import { CompactSign, decodeJwt, decodeProtectedHeader } from "jose";
import { expect } from "vitest";
import { CompiledPolicy } from "../../src/policy/policy.ts";
import { readAssertion } from "../../src/tokens/federation/assertion.ts";
import { readKeyFile } from "../../src/tokens/federation/key.ts";
import { makeTransfer, readTransfer } from "../../src/tokens/federation/transfer.ts";
import { mask, unmask } from "../../src/tokens/mask.ts";
import { decrypt, encrypt, readEnvelope } from "../../src/tokens/sealed/envelope.ts";
import { parseKey } from "../../src/tokens/sealed/key.ts";
import { newKey, signedBy, twoOrganisations } from "../support/partners.ts";
import { headerOf, keyHolder, withHeader } from "../tokens/support.ts";
import { fuzz, saved } from "./fuzz.ts";

fuzz("a mask", ["subtract 31 -5", "base 3 13", "divide 31 4011r14"], (text) => {
  const [kind, key = "", masked] = text.split(" ");
  const how = { kind, key: /^\d+$/.test(key) ? BigInt(key) : key };
  const token = unmask(masked, how);
  expect(unmask(mask(token, how), how)).toBe(token);
});

const holder = await keyHolder();
const sealed = await holder.seal("the plan");
const key = JSON.parse(readFileSync(`${holder.keyring}/1.key`, "utf8"));
const opens = async (value) =>
  expect(Buffer.from((await holder.unseal(value)).data).toString()).toBe("the plan");
const { tag, labels, context } = await decrypt(readEnvelope(sealed), key);

fuzz("a sealed value", [sealed], opens, { runs: 20 });
fuzz("a sealed value's header", [headerOf(sealed)], (header) => opens(withHeader(sealed, header)), {
  runs: 20,
});
// Anyone with the public key can seal, so the inside is input too.
fuzz(
  "a sealed value's contents",
  [{ tag, labels, context }],
  async (contents) => opens(await encrypt({ ...contents, data: Buffer.from("the plan") }, key)),
  { runs: 20 },
);
fuzz("a sealing key", [key], (value) => parseKey(JSON.stringify(value), "1.key", "private"), { runs: 20 });
fuzz(
  "a signing key",
  [JSON.parse(readFileSync((await newKey()).path, "utf8"))],
  (value) => readKeyFile(saved("key", JSON.stringify(value))),
  { runs: 20 },
);

const { keys, NORTH, SOUTH } = await twoOrganisations();
const [north, south] = [new CompiledPolicy(NORTH), new CompiledPolicy(SOUTH)];
const records = {
  table: "t",
  columns: [{ name: "a", type: "text" }],
  markings: [north.tag("Secret, Ports")],
  rows: [[0, "x"]],
};
const transfer = await makeTransfer(north, records, {
  partner: north.partners.get("south"),
  key: keys.north,
  ttlSeconds: 3600,
});

for (const [name, token, read, signer, reader] of [
  ["an assertion", await signedBy(keys.south, { without: ["HR"] }), readAssertion, keys.south, north],
  ["a transfer", transfer.token, readTransfer, keys.north, south],
]) {
  const header = decodeProtectedHeader(token);
  const encoded = (value) => Buffer.from(JSON.stringify(value) ?? "");
  fuzz(name, [token], (text) => read(text, reader), { runs: 20 });
  fuzz(
    `${name}'s header`,
    [header],
    (value) => read(token.replace(/^[^.]+/, encoded(value).toString("base64url")), reader),
    { runs: 20 },
  );
  fuzz(
    `${name}'s signed claims`,
    [decodeJwt(token)],
    async (claims) =>
      read(await new CompactSign(encoded(claims)).setProtectedHeader(header).sign(signer.secret), reader),
    { runs: 40 },
  );
}
