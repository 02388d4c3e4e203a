// What a caller is told when a request fails.
import { IbacError } from "../../errors.ts";
import { asIbacError } from "../../stores/postgres/any-error.ts";
import { shorten } from "../mcp/output.ts";

/** A claim in a token that shows a second factor. */
export interface Proof {
  readonly claim: string;
  readonly value: string;
}

/** A failure whose words are meant for the caller. Other failures of the system are for the operator. */
export class Refusal extends IbacError {
  readonly status: number;

  constructor(status: number, code: string, message: string, hint?: string, place?: string) {
    // Under overload most requests end here, and a stack would cost more than the rest of each.
    const depth = Error.stackTraceLimit;
    Error.stackTraceLimit = 0;
    super(code, message, { hint, place });
    Error.stackTraceLimit = depth;
    this.status = status;
  }
}

const LONGEST_TEXT = 1000;

export function unavailable(): Refusal {
  const hint =
    "Try again. A write may or may not have been saved. If it lasts, the service's log has the cause.";
  return new Refusal(503, "unavailable", "the store or the sign-in provider cannot be used just now", hint);
}

/** `onFault` gets whatever the caller is not told, which may name a host or quote the policy. */
export function refusalOf(thrown: unknown, onFault: (error: unknown) => void): Refusal {
  if (thrown instanceof Refusal) return thrown;
  const { code, kind, message, hint, place } = asIbacError(thrown);
  const told = (status: number): Refusal =>
    new Refusal(
      status,
      code,
      shorten(message, LONGEST_TEXT),
      hint && shorten(hint, LONGEST_TEXT),
      code.startsWith("sql-") ? place : undefined,
    );
  if (code === "step-up") return new Refusal(401, code, message, "Step up: sign in with a second factor.");
  if (code === "sql-25006") return new Refusal(403, "read-only", "this service only reads");
  if (code === "timeout") return told(504);
  // A deadlock or a serialisation failure, which was rolled back.
  if (code === "sql-40P01" || code === "sql-40001") return new Refusal(409, code, message, "Send it again.");
  if (kind !== "system") return told(kind === "denied" ? 403 : 400);
  onFault(thrown);
  return unavailable();
}

/** RFC 6750, and RFC 9470 for stepping up. At `metadata` a client learns how to get a token (RFC 9728). */
export function challengeFor({ code }: Refusal, metadata: string, proofs: readonly Proof[]): string {
  const stepUp = code === "step-up";
  const wanted = (...claims: string[]): string =>
    proofs.flatMap(({ claim, value }) => (stepUp && claims.includes(claim) ? value : [])).join(" ");
  const parameters = {
    error: stepUp ? "insufficient_user_authentication" : code === "no-token" ? "" : "invalid_token",
    acr_values: wanted("acr", "acrs"),
    scope: wanted("scope", "scp"),
    resource_metadata: metadata,
  };
  const given = Object.entries(parameters).filter(([, value]) => value !== "");
  return `Bearer ${given.map(([name, value]) => `${name}=${JSON.stringify(value)}`).join(", ")}`;
}
