import { IbacError } from "../errors.ts";
import type { SubjectOptions } from "./subject.ts";

export interface NamedSubject extends SubjectOptions {
  readonly user: string;
}

/**
 * A checked copy. A misspelt or null `via` must not quietly become the user's full clearance.
 * A missing user is left for the caller to refuse.
 */
export function checkedSubject(subject: NamedSubject): NamedSubject {
  const { user, via, at, twoFactor = false, ...rest } = subject ?? {};
  const texts = [user, via, at].every((name) => name === undefined || typeof name === "string");
  if (texts && typeof twoFactor === "boolean" && Object.keys(rest).length === 0) {
    return { user, via, at, ...(twoFactor && { twoFactor }) };
  }
  throw new IbacError("bad-subject", "the subject has an unknown key or a value that is not text", {
    hint: "Pass { user, via, at } as text and `twoFactor` as a boolean, leaving out what does not apply.",
  });
}
