// What a subject could leave on a connection for the next, and the settings that the connection's pool gave it.
import pg, { type ClientBase, type QueryResult } from "pg";

// Every name is qualified or a keyword: the subject may have changed the search path.
const CLEAR = "CLOSE ALL; DISCARD TEMP; DISCARD SEQUENCES; UNLISTEN *; SELECT ibac.clear_connection()";

// A COMMIT that fails skips the rest of its message, and a pooler then hands the connection on.
// So there, what a rollback would not undo goes first.
const BEFORE_COMMIT = `SET CONSTRAINTS ALL IMMEDIATE; CLOSE ALL; DISCARD SEQUENCES; SELECT ibac.clear_connection()`;

const SETTINGS = `
  SELECT pg_catalog.pg_backend_pid() AS pid, pg_catalog.current_setting('role') AS role,
    pg_catalog.string_agg(pg_catalog.format(
      '; SELECT pg_catalog.set_config(%L, %L, false)', name, pg_catalog.current_setting(name)), '') AS steps
  FROM pg_catalog.pg_settings WHERE source = 'session' AND name !~ '^transaction_'`;

interface Settings {
  readonly pid: number;
  readonly role: string;
  readonly steps: string | null;
}

/** Each is one message, so that a pooler cannot hand the connection on before it is clean. */
export interface Endings {
  readonly commit: string;
  readonly rollback: string;
}

const remembered = new WeakMap<ClientBase, Endings>();

/** The ways to end a transaction on a connection that `beginClearable` has met before, and that has no pooler. */
export function knownEndings(client: ClientBase): Endings | undefined {
  return remembered.get(client);
}

/** Sends `begin` and then `setup`, and gives the ways to end that transaction which put the settings back. */
export async function beginClearable(
  client: ClientBase,
  [begin, ...setup]: readonly string[],
  embedded: boolean,
): Promise<Endings> {
  const replies = await client.query([begin, SETTINGS, ...setup].join("; "));
  const [{ pid, role, steps }] = ([replies].flat()[1] as QueryResult).rows as [Settings];
  const setRole = `SET ROLE ${role === "none" ? "NONE" : pg.escapeIdentifier(role)}`;
  const clear = `RESET ALL; ${setRole}; ${CLEAR}${steps ?? ""}`;
  // A pooler makes up the process id. Behind one, each transaction may get another server connection, whose settings
  // must not be carried to the rest.
  const direct = embedded || Number(pid) === Reflect.get(client, "processID");
  const endings = {
    commit: direct ? `COMMIT; ${clear}` : `${BEFORE_COMMIT}; COMMIT; ${clear}`,
    rollback: `ROLLBACK; ${clear}`,
  };
  if (direct) remembered.set(client, endings);
  return endings;
}
