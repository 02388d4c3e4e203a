import type { ClientBase, Pool } from "pg";
import { codeOf, IbacError } from "../../errors.ts";
import { requireCurrentSchema } from "./schema.ts";
import { administer } from "./transaction.ts";

/** A transaction in the role ibac_admin, on a store that has this release's schema. */
export function asAdministrator<T>(
  pool: Pool,
  work: (client: ClientBase) => Promise<T>,
  timeoutMs?: number,
): Promise<T> {
  return administer(pool, async (client) => {
    await becomeAdministrator(client, timeoutMs);
    return work(client);
  });
}

/** `timeoutMs` is for each statement. Default: the server's own setting. */
export async function becomeAdministrator(client: ClientBase, timeoutMs?: number): Promise<void> {
  if (timeoutMs) await client.query(`SET LOCAL statement_timeout = ${Math.ceil(timeoutMs)}`);
  await requireCurrentSchema(client);
  await client.query("SET LOCAL ROLE ibac_admin").catch((cause: unknown) => {
    if (codeOf(cause) !== "42501") throw cause;
    // Not a denial, whose exit code would read as findings.
    const hint = "Connect as the administrator who runs `ibac apply`.";
    throw new IbacError("not-an-administrator", "this login is not in ibac_admin", { hint, cause });
  });
}
