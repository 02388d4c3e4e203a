import type { ClientBase, Pool, PoolClient } from "pg";
import { codeOf, diskFull, IbacError } from "../../errors.ts";

/** Lends a connection to `work`. One that broke, or that `work` discards, is closed instead of pooled. */
export async function withClient<T>(
  pool: Pool,
  work: (client: PoolClient, discard: () => void) => Promise<T>,
): Promise<T> {
  const client = await pool.connect().catch((cause: unknown) => {
    if (cause instanceof IbacError) throw cause;
    const reason = (cause instanceof Error && cause.message) || codeOf(cause);
    // A server writes a file for the first session of a database, and gives that failure no code of its own.
    if (codeOf(cause) === "53100" || reason?.endsWith("No space left on device"))
      throw diskFull(`the database: ${reason}`, cause);
    throw new IbacError("cannot-connect", `cannot connect to the database: ${reason}`, {
      kind: "system",
      hint: "Check the URL, the login and that the server is running.",
      cause,
    });
  });
  let broken = false;
  const discard = (): void => {
    broken = true;
  };
  // Without a listener, a connection that drops between queries would end the process.
  client.on("error", discard);
  try {
    return await work(client, discard);
  } finally {
    client.release(broken);
    if (!broken) client.off("error", discard);
  }
}

/** One transaction of IBAC's own SQL, safe from objects that others planted on the search path. */
export function administer<T>(pool: Pool, work: (client: ClientBase) => Promise<T>): Promise<T> {
  return withClient(pool, async (client, discard) => {
    try {
      await client.query(
        `BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL search_path = pg_catalog, pg_temp;
         SET LOCAL standard_conforming_strings = on; SET LOCAL datestyle = ISO; SET LOCAL row_security = on`,
      );
      const result = await work(client);
      await client.query("COMMIT");
      return result;
    } catch (error) {
      await client.query("ROLLBACK").catch(discard);
      throw ownError(error);
    }
  });
}

/** An error that IBAC's SQL raised, as an IbacError. Any other stays the driver's. */
export function ownError(error: unknown): unknown {
  if (!(error instanceof Error)) return error;
  // postgres_fdw passes on a shard's detail, but not its constraint field.
  const { constraint, detail } = error as { constraint?: unknown; detail?: unknown };
  const code = constraint ?? detail;
  if (typeof code !== "string" || !code.startsWith("ibac:")) return error;
  return new IbacError(code.slice("ibac:".length), error.message, {
    kind: codeOf(error) === "42501" ? "denied" : "input",
    hint: "hint" in error && typeof error.hint === "string" ? error.hint : undefined,
    cause: error,
  });
}

/** For a statement that only an issuer may run: PostgreSQL's refusal of it becomes one that names the way out. */
export function issuerError(cause: unknown): unknown {
  const error = ownError(cause);
  if (codeOf(error) !== "42501") return error;
  return new IbacError("not-an-issuer", "this login cannot make tickets", {
    kind: "denied",
    hint: "Use a login in ibac_issuer to act as a subject, or one in ibac_admin to load.\nIn the library, give it as the `issuer` option, or pass { ticket }.",
    cause,
  });
}
