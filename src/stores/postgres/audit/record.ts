import type { ClientBase, Pool } from "pg";
import { codeOf, IbacError } from "../../../errors.ts";
import { withClient } from "../transaction.ts";

/** The log cuts a longer text. */
export const LONGEST_TEXT = 4000;
const MOST_KEPT = 100;

/** What one transaction must leave in the log even if it rolls back. */
export type Kept = { readonly event: "denial" | "read" | "write"; readonly details: object }[];

export type Use =
  "read" | "write" | "error" | "denial" | "unseal" | "assertion" | "export" | "console" | "view-as";

export function denialOf(error: Error, sql?: string): Kept[number] {
  return { event: "denial", details: { code: codeOf(error), message: error.message, sql } };
}

export function isDenial(error: unknown): error is Error {
  return error instanceof IbacError ? error.kind === "denied" : codeOf(error) === "42501";
}

/** Logs an administrator's act in the transaction that does it. */
export async function logAct(client: ClientBase, event: string, details: object): Promise<void> {
  await client.query("SELECT ibac_private.log($1, NULL, $2)", [event, storable(details)]);
}

/** Logs what a subject did through one of IBAC's commands. What cannot be logged is not shown. */
export async function recordUse(issuer: Pool, event: Use, subject: object, details: object): Promise<void> {
  await record(issuer, event, subject, details).catch((cause: Error) => {
    const outcome = event === "write" ? "The change was saved, but its result" : "The result";
    throw new IbacError("audit-failed", `the audit log cannot be written: ${cause.message}`, {
      kind: "system",
      hint: `${outcome} is withheld. Use a login in ibac_issuer, on a database that takes writes.`,
      cause,
    });
  });
}

/** Run after the transaction has ended, so that its rollback does not undo the entries. Never throws. */
export async function recordKept(issuer: Pool, subject: object, kept: Kept): Promise<void> {
  try {
    for (const { event, details } of kept.slice(0, MOST_KEPT)) await record(issuer, event, subject, details);
  } catch (error) {
    // A caller that holds only tickets has no way to the log.
    if (!isDenial(error)) process.emitWarning(`IBAC could not write to the audit log: ${error}`);
  }
}

async function record(issuer: Pool, event: string, subject: object, details: object): Promise<void> {
  await withClient(issuer, (client) =>
    client.query("SELECT ibac.record($1, $2, $3)", [event, storable(subject), storable(details)]),
  );
}

/** jsonb refuses NUL and lone surrogates, and a subject must not be able to keep an entry out with them. */
function storable(value: object): string {
  return JSON.stringify(value, (key, each: unknown) => {
    if (typeof each !== "string") return each;
    const cut = each.length > LONGEST_TEXT && key !== "ticket" ? `${each.slice(0, LONGEST_TEXT)}…` : each;
    return cut.replace(/[\0\p{Cs}]/gu, "\uFFFD");
  });
}
