import { IbacError } from "../../errors.ts";
import type { MarkingOptions, Policy } from "../../policy/policy.ts";
import { encrypt } from "./envelope.ts";
import { type Key, parseKey } from "./key.ts";
import { newestKey } from "./keyring.ts";
import { compiled, meaningOf } from "./meaning.ts";
import { requireTexts } from "./options.ts";

export interface SealOptions extends MarkingOptions {
  readonly policy: Policy;
  readonly marking: string;
  /** Where the value belongs, such as `staff/7/salary`. It then opens only when the same text is given. */
  readonly context?: string | undefined;
  /** The keyring's folder. Give this or `publicKey`. */
  readonly keyring?: string | undefined;
  /** The text that `ibac keyring public` prints. It seals, and cannot open. */
  readonly publicKey?: string | undefined;
}

/** Encrypts text or bytes as a compact JWE, with the marking's tag bound in. */
export async function seal(value: string | Uint8Array, options: SealOptions): Promise<string> {
  const { policy: given, ...texts } = { ...options };
  requireTexts(texts, ["marking"], ["syntax", "context", "keyring", "publicKey"]);
  const policy = compiled(given);
  const tag = policy.tag(options.marking, options);
  const contents = { tag: String(tag), labels: meaningOf(tag, policy), context: options.context };
  return encrypt({ ...contents, data: bytesOf(value) }, await sealingKey(options));
}

async function sealingKey({ keyring, publicKey }: SealOptions): Promise<Key> {
  if (keyring !== undefined && publicKey === undefined) return (await newestKey(keyring)).key;
  if (publicKey !== undefined && keyring === undefined)
    return parseKey(publicKey, "the public key", "public");
  throw new IbacError("bad-option", "sealing takes a keyring or a public key", { hint: "Give exactly one." });
}

function bytesOf(value: unknown): Uint8Array {
  if (value instanceof Uint8Array) return value;
  // UTF-8 would replace half of a surrogate pair, and the text would not come back as it was.
  if (typeof value === "string" && !/\p{Cs}/u.test(value)) return new TextEncoder().encode(value);
  throw new IbacError("bad-value", "only well-formed text or a Uint8Array can be sealed", {
    hint: "Pass any other value through JSON.stringify first.",
  });
}
