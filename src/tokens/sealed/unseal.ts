import { codeOf, IbacError } from "../../errors.ts";
import { subjectForCaller } from "../../policy/caller.ts";
import { checkedSubject, type NamedSubject } from "../../policy/named-subject.ts";
import type { CompiledPolicy, Policy } from "../../policy/policy.ts";
import { decrypt, readEnvelope } from "./envelope.ts";
import { findKey } from "./keyring.ts";
import { compiled, requireSameMeaning } from "./meaning.ts";
import { requireTexts } from "./options.ts";

/** One attempt to unseal. It never holds the data. */
export interface UnsealEntry {
  readonly event: "unseal" | "denial" | "error";
  readonly subject: NamedSubject;
  readonly details: Readonly<Record<string, string | number | undefined>>;
}

export interface UnsealOptions {
  /** The key holder's own policy decides, never a store's. */
  readonly policy: Policy;
  /** The keyring's folder. */
  readonly keyring: string;
  /** What `connect` gives, or anything else that resolves only once the entry is safely kept. */
  readonly log: { logUnseal(entry: UnsealEntry): Promise<void> };
  /** Who is asking. The caller has authenticated them. */
  readonly subject: NamedSubject;
  /** The context that the value was sealed with, if any. */
  readonly context?: string | undefined;
}

export interface Unsealed {
  readonly data: Uint8Array;
  readonly marking: string;
}

type Details = Record<string, string | number | undefined>;

/** Opens a value for a subject that may read its tag. The outcome is in the log before the caller learns it. */
export async function unseal(sealed: string, options: UnsealOptions): Promise<Unsealed> {
  const { policy: given, log, subject: asker, ...texts } = { ...options };
  requireTexts(texts, ["keyring"], ["context"]);
  // A copy, so that the log names the subject that was judged.
  const subject = checkedSubject(asker);
  if (subject.user === undefined) {
    throw new IbacError("bad-subject", "the subject has no user", { hint: "Pass { user, via, at }." });
  }
  if (typeof log?.logUnseal !== "function") {
    const hint = "Pass what `connect` from ibac/postgres gives, or an object with a `logUnseal` method.";
    throw new IbacError("bad-option", "nothing is unsealed without a `log`", { hint });
  }
  const policy = compiled(given);
  const details: Details = { action: "unseal", context: texts.context };
  let opened: Unsealed;
  try {
    opened = await open(sealed, { ...texts, policy, subject }, details);
  } catch (error) {
    const event = error instanceof IbacError && error.kind === "denied" ? "denial" : "error";
    await record(log, { event, subject, details: { ...details, code: codeOf(error) } });
    throw error;
  }
  await record(log, { event: "unseal", subject, details: { ...details, bytes: opened.data.length } });
  return opened;
}

/** Adds to `details` each fact as it becomes known. */
async function open(
  sealed: string,
  { policy, keyring, subject, context }: Omit<UnsealOptions, "log"> & { readonly policy: CompiledPolicy },
  details: Details,
): Promise<Unsealed> {
  const envelope = readEnvelope(sealed);
  Object.assign(details, { value: envelope.digest, key: envelope.kid });
  const reader = subjectForCaller(policy, subject);
  const contents = await decrypt(envelope, await findKey(keyring, envelope.kid));
  details.tag = contents.tag;
  const tag = requireSameMeaning(contents.tag, contents.labels, policy);
  const marking = policy.marking(tag);
  details.marking = marking;
  if (reader.needsStepUp(tag)) {
    const hint = "Step up: sign in with a second factor.";
    throw new IbacError("step-up", `${reader} reads this value only with two-factor`, {
      kind: "denied",
      hint,
    });
  }
  if (!reader.canRead(tag)) {
    const hint = "An administrator finds its marking in the log, and the reason with `ibac check`.";
    throw new IbacError("not-cleared", `${reader} may not read this value`, { kind: "denied", hint });
  }
  // After the decision, so that only a reader can test a guess at the context.
  if (contents.context !== context) {
    const hint = "Give the context that it was sealed with. If you did, the value was moved from elsewhere.";
    throw new IbacError("wrong-context", "the value was sealed for another context", { hint });
  }
  return { data: contents.data, marking };
}

async function record(log: UnsealOptions["log"], entry: UnsealEntry): Promise<void> {
  try {
    await log.logUnseal(entry);
  } catch (cause) {
    if (["audit-failed", "nested-transaction"].includes(codeOf(cause) ?? "")) throw cause;
    const reason = cause instanceof Error ? cause.message : String(cause);
    throw new IbacError("audit-failed", `the audit log cannot be written: ${reason}`, {
      kind: "system",
      hint: "The value is withheld. Mend the log, and ask again.",
      cause,
    });
  }
}
