/** Who is at fault: the subject was refused, the input is wrong, or a store or the system failed. */
export type ErrorKind = "denied" | "input" | "system";

export interface ErrorDetails {
  readonly kind?: ErrorKind | undefined;
  /** Where to look, such as `reports.csv:41, column "marking"`. */
  readonly place?: string | undefined;
  /** The way out. */
  readonly hint?: string | undefined;
  readonly cause?: unknown;
}

/** An error with a stable code, a place and a way out. */
export class IbacError extends Error {
  override readonly name = "IbacError";
  readonly code: string;
  readonly kind: ErrorKind;
  readonly place: string | undefined;
  readonly hint: string | undefined;

  /** @internal */
  constructor(code: string, message: string, details: ErrorDetails = {}) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause });
    this.code = code;
    this.kind = details.kind ?? "input";
    this.place = details.place;
    this.hint = details.hint;
  }
}

/** Runs `work`, and gives its error a place if it has none. */
export function placed<T>(place: () => string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof IbacError) || error.place !== undefined) throw error;
    throw new IbacError(error.code, error.message, { kind: error.kind, hint: error.hint, place: place() });
  }
}

/** The result, or the refusal. Any other error is thrown. */
export function attempt<T>(work: () => T): T | IbacError {
  try {
    return work();
  } catch (error) {
    if (error instanceof IbacError) return error;
    throw error;
  }
}

/** The `code` of a Node.js or driver error. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}

export function isDiskFull(error: unknown): boolean {
  return codeOf(error) === "ENOSPC" || codeOf(error) === "EDQUOT";
}

/** For want of room, on this machine or the database server's. */
export function diskFull(place: string | undefined, cause?: unknown): IbacError {
  const hint = "What was committed is safe. Make room, and run this again.";
  return new IbacError("disk-full", "the disk is full", { kind: "system", place, hint, cause });
}

/** Says so if that is why a write to `place` failed. Any other error stays as it is. */
export function orDiskFull(error: unknown, place: string | undefined): unknown {
  return isDiskFull(error) ? diskFull(place, error) : error;
}

/** Users' text inside a message: quoted, escaped and cut to a readable length. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 160 ? `${text.slice(0, 160)}…` : text);
}
