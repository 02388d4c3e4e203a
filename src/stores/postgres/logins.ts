// Logins that are mapped to a subject: see sql/logins.sql.
import type { Pool, QueryResultRow } from "pg";
import type { NamedSubject } from "../../policy/named-subject.ts";
import { asAdministrator } from "./administrator.ts";

export interface MappedLogin {
  readonly login: string;
  readonly user: string;
  readonly via: string | null;
  readonly at: string | null;
  /** The code of what is wrong with the mapping now, if anything is. */
  readonly problem: string | null;
}

/** False if the login is not in ibac_app, and so has only the privileges that it was granted itself. */
export async function mapLogin(pool: Pool, login: string, { user, via, at }: NamedSubject): Promise<boolean> {
  const [row] = await rowsOf<{ member: boolean }>(
    pool,
    "SELECT pg_has_role($1::name, 'ibac_app', 'USAGE') AS member FROM ibac_private.map_login($1::text, $2, $3, $4)",
    [login, user, via, at],
  );
  return row?.member === true;
}

/** False if the login was not mapped. */
export async function unmapLogin(pool: Pool, login: string): Promise<boolean> {
  const sql = "SELECT ibac_private.unmap_login($1) AS unmapped";
  const [row] = await rowsOf<{ unmapped: boolean }>(pool, sql, [login]);
  return row?.unmapped === true;
}

export function mappedLogins(pool: Pool): Promise<MappedLogin[]> {
  return rowsOf(
    pool,
    `SELECT login, claims ->> 'user' AS user, claims ->> 'via' AS via, claims ->> 'marking' AS at,
       CASE WHEN ibac_private.is_mappable(login) THEN (ibac_private.claimed(claims)).refusal
            ELSE 'privileged-login' END AS problem
     FROM ibac_private.mapped_logins() ORDER BY login`,
  );
}

async function rowsOf<Row extends QueryResultRow>(
  pool: Pool,
  sql: string,
  params: unknown[] = [],
): Promise<Row[]> {
  return (await asAdministrator(pool, (client) => client.query<Row>(sql, params))).rows;
}
