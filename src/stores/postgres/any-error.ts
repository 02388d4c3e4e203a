import { codeOf, diskFull, IbacError, isDiskFull } from "../../errors.ts";

/** The SQLSTATE classes that put the fault in the statement or its data. */
const BAD_SQL = /^(0A|2[0-3]|2B|3F|4[24]|54|P0)/;

/** `pg` gives these no code. */
const CONNECTION_LOST = /^(Connection terminated unexpectedly|Client has encountered a connection error)/;

/** Gives a code and a kind to whatever was thrown, the driver's errors included. */
export function asIbacError(thrown: unknown): IbacError {
  if (thrown instanceof IbacError) return thrown;
  const message = thrown instanceof Error ? thrown.message : String(thrown);
  const code = codeOf(thrown);
  if (code === "53100") return diskFull(`the database: ${message}`, thrown);
  if (isDiskFull(thrown)) return diskFull(Object(thrown).path, thrown);
  if (code === "ECONNRESET" || CONNECTION_LOST.test(message)) {
    return new IbacError("connection-lost", "the server closed the connection", {
      kind: "system",
      hint: "Its log says why, such as a restart or a full disk. What was committed is safe; the last step may or may not have been.",
    });
  }
  if (code === undefined || !(thrown instanceof Error && "severity" in thrown)) {
    return new IbacError("failed", message, { kind: "system" });
  }
  const { hint, detail, position } = thrown as { hint?: string; detail?: string; position?: string };
  return new IbacError(`sql-${code}`, message, {
    kind: code === "42501" ? "denied" : BAD_SQL.test(code) ? "input" : "system",
    place: position && `character ${position} of the SQL`,
    hint: [detail, hint].filter(Boolean).join("\n") || undefined,
  });
}
