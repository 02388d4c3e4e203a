// What a store holds, for the report and the console.
import type { ClientBase, Pool } from "pg";
import { Tag } from "../../lattice/tag.ts";
import type { CompiledPolicy } from "../../policy/policy.ts";
import { asAdministrator } from "./administrator.ts";
import { type Diagnosis, diagnose } from "./doctor/doctor.ts";
import { countEveryRow, type RowCount } from "./policy/row-counts.ts";

export interface Census {
  readonly taken: Date;
  readonly counts: readonly RowCount<Tag | undefined>[];
  /** The tables that `counts` leaves out: their rows are on shards, or a policy of their own hides some from maintenance. */
  readonly uncounted: Readonly<Record<"sharded" | "hidden", readonly string[]>>;
  /** Those that are labelled. */
  readonly columns: readonly {
    readonly table: string;
    readonly column: string;
    readonly tag: Tag | undefined;
  }[];
  readonly diagnosis: Diagnosis;
}

export interface CensusOptions {
  /** The policy file, for `doctor` to compare the store with. */
  readonly file?: CompiledPolicy | undefined;
  /** For each table. Default: no limit. */
  readonly timeoutMs?: number | undefined;
}

/** Reads the protected tables' tags, and changes nothing. */
export async function takeCensus(pool: Pool, { file, timeoutMs }: CensusOptions = {}): Promise<Census> {
  const taken = new Date();
  const diagnosis = await diagnose(pool, file, timeoutMs);
  const count = async (client: ClientBase): Promise<Census> => {
    const tables = await obstacles(client);
    const stoppedBy = (wanted: string): string[] =>
      tables.flatMap(({ name, obstacle }) => (obstacle === wanted ? name : []));
    return {
      taken,
      diagnosis,
      counts: await countEveryRow(
        client,
        tables.filter(({ obstacle }) => obstacle === null),
      ),
      uncounted: { sharded: stoppedBy("sharded"), hidden: stoppedBy("hidden") },
      columns: await columnTags(client),
    };
  };
  return asAdministrator(pool, count, timeoutMs);
}

/** "hidden" is what `admit_maintenance` would mend. That alters the table, and locks everyone out of it meanwhile. */
async function obstacles(client: ClientBase): Promise<{ name: string; obstacle: string | null }[]> {
  const { rows } = await client.query<{ name: string; obstacle: string | null }>(
    `SELECT relation::text AS name, CASE WHEN
       EXISTS (SELECT FROM ibac_private.own_restrictions(relation) WHERE NOT passed AND clause = 'USING')
       OR relrowsecurity AND NOT EXISTS (SELECT FROM pg_policy WHERE polrelid = relation AND polname = 'ibac_maintain')
       THEN 'hidden' END AS obstacle
     FROM ibac_private.protected_tables JOIN pg_class ON oid = relation
     UNION ALL SELECT relation::text, 'sharded' FROM ibac_private.sharded_tables ORDER BY 1`,
  );
  return rows;
}

async function columnTags(client: ClientBase): Promise<Census["columns"]> {
  const { rows } = await client.query<{
    table: string;
    column: string;
    product: string | null;
    clauses: string[];
  }>(
    `SELECT relation::text AS table, name AS column, product, clauses::text[]
     FROM ibac_private.labelled_columns, ibac_private.resolve(tag) WHERE NOT inherited ORDER BY 1, 2`,
  );
  return rows.map(({ table, column, product, clauses }) => ({
    table,
    column,
    tag: product === null ? undefined : new Tag(BigInt(product), clauses.map(BigInt)),
  }));
}

export interface ListedTable {
  /** Qualified and quoted, as is `view`, through which a table with labelled columns is read. */
  readonly name: string;
  readonly view: string | null;
  readonly indexed: boolean;
  /** Whether its index has an embedder. */
  readonly embedded: boolean;
}

/** The transaction must be in the role ibac_admin, as for `openBriefings`. */
export async function listTables(client: ClientBase): Promise<ListedTable[]> {
  const { rows } = await client.query<ListedTable>(
    `SELECT relation::text AS name, (ibac_private.views_of(relation)).shown::text AS view,
            id IS NOT NULL AS indexed, embedder IS NOT NULL AS embedded
     FROM ibac_private.protected_tables LEFT JOIN ibac_private.indexed_tables USING (relation)
     LEFT JOIN ibac_private.search_indexes USING (id)
     UNION ALL SELECT relation::text, NULL, false, false FROM ibac_private.sharded_tables ORDER BY 1`,
  );
  return rows;
}

export type OpenBriefing = Readonly<
  Record<"table" | "key" | "marking" | "discloser" | "recipient" | "room", string> & { ends: Date }
>;

/** Everyone's, without those whose row has changed. The next to end comes first. */
export async function openBriefings(client: ClientBase): Promise<OpenBriefing[]> {
  const { rows } = await client.query<OpenBriefing>(
    `SELECT relation::text AS table, key, ibac_private.print(ibac_private.resolve(sec_tag)) AS marking,
            discloser ->> 'user' AS discloser, recipient, room, ends
     FROM ibac_private.briefings b
     WHERE CASE WHEN ends > clock_timestamp() THEN ibac_private.briefed_row(b) IS NOT NULL END ORDER BY ends`,
  );
  return rows;
}
