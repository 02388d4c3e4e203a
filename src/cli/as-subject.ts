import type { SubjectTransaction } from "../stores/postgres/session/session.ts";
import { type Globals, type SubjectFlags, subjectOf } from "./options.ts";

/** One transaction as the command's subject, for acts that the store logs by itself. */
export async function asSubject<T>(
  flags: Globals & SubjectFlags,
  work: (tx: SubjectTransaction) => Promise<T>,
): Promise<T> {
  const { withDatabaseFor } = await import("./store.ts");
  const subject = subjectOf(flags);
  return withDatabaseFor(flags, subject, (db) => db.as(subject, work));
}
