// An organisation's signing key. A file holds one and is never changed: to rotate, make another.
import { createPrivateKey, createPublicKey, type KeyObject } from "node:crypto";
import { readFile, stat } from "node:fs/promises";
import { dirname } from "node:path";
import { exportJWK, generateKeyPair } from "jose";
import { codeOf, IbacError } from "../../errors.ts";
import { syncFolder, writeNewFile } from "../../new-file.ts";
import { fieldsOf, requireVersion } from "../sealed/key.ts";
import { isPrivate } from "../sealed/keyring.ts";

export const ALGORITHM = "Ed25519";
const CURVE = { kty: "OKP", crv: "Ed25519" } as const;
const PREFIX = "ed25519:";
const VERSION = 1;

export interface SigningKey {
  readonly secret: KeyObject;
  /** As a partner lists it under `keys`. */
  readonly publicKey: string;
}

export async function createKeyFile(path: string): Promise<SigningKey> {
  const { x, d } = await exportJWK((await generateKeyPair(ALGORITHM, { extractable: true })).privateKey);
  await writeNewFile(path, `${JSON.stringify({ ibac: { version: VERSION }, ...CURVE, x, d })}\n`).catch(
    (cause: unknown) => {
      if (codeOf(cause) !== "EEXIST") throw unusable(path, cause);
      const hint = "Name a new file. To rotate, keep both until every partner lists the new key.";
      throw new IbacError("already-exists", "there is a file here, and it was not changed", {
        place: path,
        hint,
      });
    },
  );
  await syncFolder(dirname(path)).catch(() => undefined);
  return readKeyFile(path);
}

export async function readKeyFile(path: string): Promise<SigningKey> {
  const [stats, text] = await Promise.all([stat(path), readFile(path, "utf8")]).catch((cause: unknown) => {
    throw unusable(path, cause);
  });
  const { ibac, x, d } = fieldsOf(text);
  requireVersion(Object(ibac).version, VERSION, "key", path);
  const secret = Object(ibac).version === VERSION ? secretOf(x, d) : undefined;
  if (secret === undefined) {
    const hint =
      "Name the file that `ibac federation keygen` made, or make a new key and give it to each partner.";
    throw new IbacError("bad-key", "this is not a whole federation key", { place: path, hint });
  }
  if (process.platform !== "win32" && !isPrivate(stats)) {
    throw new IbacError("exposed-key", "another account owns this key file or has access to it", {
      kind: "system",
      place: path,
      hint: "Give it to this account, with `chmod 600`. If it may have been read, have each partner remove it.",
    });
  }
  return { secret, publicKey: PREFIX + x };
}

/** For a key that a policy has accepted. */
export function verifierOf(publicKey: string): KeyObject {
  return createPublicKey({ format: "jwk", key: { ...CURVE, x: publicKey.slice(PREFIX.length) } });
}

/** The parser's error is dropped, because it could quote the key. */
function secretOf(x: unknown, d: unknown): KeyObject | undefined {
  if (typeof x !== "string" || typeof d !== "string") return undefined;
  try {
    const secret = createPrivateKey({ format: "jwk", key: { ...CURVE, x, d } });
    return createPublicKey(secret).export({ format: "jwk" }).x === x ? secret : undefined;
  } catch {
    return undefined;
  }
}

function unusable(place: string, cause: unknown): IbacError {
  const hint = "Name a file of this account's own. `ibac federation keygen` makes one.";
  return new IbacError("unusable-key", `cannot use the key file (${codeOf(cause)})`, { place, hint, cause });
}
