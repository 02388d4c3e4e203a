// The stored format: a compact JWE whose protected header holds the tag. Its plaintext is one line of JSON,
// which says what the tag's primes meant, and then the data.
import { createHash } from "node:crypto";
import { CompactEncrypt, compactDecrypt, decodeProtectedHeader } from "jose";
import { IbacError } from "../../errors.ts";
import { AGREEMENT, fieldsOf, type Key, publicPart, requireVersion } from "./key.ts";

const VERSION = 1;
const CIPHER = "A256GCM";
const THUMBPRINT = /^[\w-]{43}$/;

/** A value is held whole in memory, because none of it may be released before all of it is authenticated. */
export const MOST_BYTES = 64 * 2 ** 20;
/** Base64 adds a third; the rest is room for the widest tag. */
export const MOST_SEALED = 1.5 * MOST_BYTES;

export interface Contents {
  readonly tag: string;
  readonly labels: unknown;
  readonly context: unknown;
  readonly data: Uint8Array;
}

/** What a value says of itself. None of it is authenticated until `decrypt` succeeds. */
export interface Envelope {
  readonly text: string;
  readonly kid: string;
  readonly tag: string;
  /** Of the header, which is unique to the value. The other parts have several spellings in base64. */
  readonly digest: string;
}

export async function encrypt({ tag, labels, context, data }: Contents, key: Key): Promise<string> {
  if (data.length > MOST_BYTES) throw tooLarge();
  const plaintext = Buffer.concat([Buffer.from(`${JSON.stringify({ labels, context })}\n`), data]);
  const sealed = await new CompactEncrypt(plaintext)
    .setProtectedHeader({ alg: AGREEMENT, enc: CIPHER, kid: key.kid, ibac: { version: VERSION, tag } })
    .encrypt(publicPart(key));
  if (sealed.length > MOST_SEALED) throw tooLarge();
  return sealed;
}

export function readEnvelope(sealed: unknown): Envelope {
  const text = typeof sealed === "string" ? sealed.trim() : "";
  if (text.length > MOST_SEALED) throw tooLarge();
  const { kid, ibac } = headerOf(text);
  const { version, tag } = Object(ibac);
  requireVersion(version, VERSION, "sealed value");
  if (version !== VERSION || typeof kid !== "string" || typeof tag !== "string") throw notSealed();
  // It is logged before anything is authenticated, and the log cannot be trimmed.
  if (!THUMBPRINT.test(kid)) throw notSealed();
  const digest = createHash("sha256").update(text.slice(0, text.indexOf(".")));
  return { text, kid, tag, digest: digest.digest("hex") };
}

export async function decrypt({ text, tag }: Envelope, key: Key): Promise<Contents> {
  const { plaintext } = await compactDecrypt(text, key, {
    keyManagementAlgorithms: [AGREEMENT],
    contentEncryptionAlgorithms: [CIPHER],
    maxDecompressedLength: 0,
  }).catch(() => {
    throw new IbacError("broken-seal", "the value or its tag was changed after it was sealed", {
      hint: "Use a copy that is whole. To change a marking, unseal the value and seal it again.",
    });
  });
  const end = plaintext.indexOf(10);
  const { labels, context } = fieldsOf(new TextDecoder().decode(plaintext.subarray(0, Math.max(end, 0))));
  if (labels === undefined) throw notSealed();
  // A copy, so that the label names are not within reach through its buffer.
  return { tag, labels, context, data: plaintext.slice(end + 1) };
}

function tooLarge(): IbacError {
  return new IbacError("too-large", `a sealed value holds at most ${MOST_BYTES / 2 ** 20} MiB`, {
    hint: "Split it, and seal each part with its number as the context.",
  });
}

function headerOf(text: string): Readonly<Record<string, unknown>> {
  try {
    return decodeProtectedHeader(text);
  } catch {
    throw notSealed();
  }
}

function notSealed(): IbacError {
  return new IbacError("not-sealed", "this is not a sealed value, or not all of one", {
    hint: "Give the text that `seal` made: five parts with dots between them.",
  });
}
