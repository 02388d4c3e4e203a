// A route states its shapes once, for checking requests and for the OpenAPI document.
import { z } from "zod";
import { quote } from "../../errors.ts";
import type { NamedSubject } from "../../policy/named-subject.ts";
import type { Backend } from "./backend.ts";
import { type Caller, ownUser, type UserOrGuest } from "./callers.ts";
import { badToken } from "./provider.ts";
import { Refusal } from "./refusal.ts";

export interface Call<Subject extends UserOrGuest = NamedSubject> {
  readonly caller: Caller<Subject>;
  /** The caller's, with any `at` of the request. */
  readonly subject: Subject;
  readonly backend: Backend;
}

interface Definition<Input extends z.ZodType, Subject extends UserOrGuest> {
  /** Its path is /v1/ and this. */
  readonly name: string;
  readonly summary: string;
  readonly input: Input;
  readonly output: z.ZodType;
  /** Gives the reply's JSON, as a value or as text. */
  handle(body: z.output<Input>, call: Call<Subject>): Promise<object | string>;
}

export interface Route extends Definition<z.ZodType, NamedSubject> {
  /** Takes a partner's guest too. Without it, one is refused. */
  readonly handleAnyone?: Definition<z.ZodType, UserOrGuest>["handle"];
}

export function route<Input extends z.ZodType>(definition: Definition<Input, NamedSubject>): Route {
  return definition;
}

/** A route that partners' guests may call too. */
export function sharedRoute<Input extends z.ZodType>(definition: Definition<Input, UserOrGuest>): Route {
  const shared: Definition<z.ZodType, UserOrGuest> = definition;
  return { ...shared, handleAnyone: shared.handle };
}

export const MARKING = z.string().min(1).max(10_000);
export const STEP_UP = z.literal(true).optional().describe("Present if two-factor would allow more");

/** A request's body. It cannot name a user or a process: those come from the token. */
export function body<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  const at = MARKING.optional().describe("Work at less than the full clearance. A process may not.");
  return z.strictObject<Shape>({ ...shape, at });
}

export async function runRoute(
  route: Route,
  json: unknown,
  caller: Caller<UserOrGuest>,
  backend: Backend,
): Promise<string> {
  const parsed = route.input.safeParse(json);
  if (!parsed.success) throw badBody(parsed.error);
  const { at }: { at?: string } = Object(parsed.data);
  let reply: object | string;
  if (at === undefined && route.handleAnyone !== undefined) {
    reply = await route.handleAnyone(parsed.data, { caller, subject: caller.subject, backend });
  } else {
    const user = ownUser(caller);
    const subject = at === undefined ? user.subject : await workingAt(at, user, backend);
    reply = await route.handle(parsed.data, { caller: user, subject, backend });
  }
  return typeof reply === "string" ? reply : JSON.stringify(reply);
}

/** In seconds, for a credential that must end no later than the caller's own. */
export function lifetimeFor({ expires }: Caller, wanted: number): number {
  const seconds = Math.min(wanted, Math.floor((expires - Date.now()) / 1000));
  if (seconds < 1) throw badToken("has expired");
  return seconds;
}

/** Whether the subject goes without labels for want of two-factor. It tells nothing of the data. */
export async function stepUpOf({ subject, backend }: Call<UserOrGuest>): Promise<true | undefined> {
  if ("assertion" in subject) return undefined;
  const decider = await backend.decider();
  if (decider.policy.grants.guarded === 1n) return undefined;
  try {
    return decider.subject(subject).standing.withheld > 1n || undefined;
  } catch {
    // The store refuses such a subject, and logs it.
    return undefined;
  }
}

async function workingAt(at: string, { subject }: Caller, backend: Backend): Promise<NamedSubject> {
  if (subject.via !== undefined) {
    const hint = "Leave it out. To write lower, the process's grant needs `writes-down-to`.";
    throw new Refusal(403, "at-refused", "a process cannot choose its own `at`", hint);
  }
  // The store would tell an unknown label from one that is not held.
  (await backend.decider()).subject({ ...subject, at });
  return { ...subject, at };
}

function badBody({ issues: [issue] }: z.ZodError): Refusal {
  const message =
    issue?.code === "unrecognized_keys"
      ? `unknown key ${quote(issue.keys[0] ?? "")}`
      : (issue?.message ?? "");
  const hint = "/openapi.json lists the keys. The user and the process come from the token.";
  return new Refusal(400, "bad-request", message, hint, ["body", ...(issue?.path ?? [])].join("."));
}
