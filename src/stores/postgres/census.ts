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

/** Reads every protected table's tags. */
export async function takeCensus(pool: Pool, { file, timeoutMs }: CensusOptions = {}): Promise<Census> {
  const taken = new Date();
  // First, because counting mends a table's policy for maintenance.
  const diagnosis = await diagnose(pool, file, timeoutMs);
  const count = async (client: ClientBase): Promise<Census> => ({
    taken,
    diagnosis,
    counts: await countEveryRow(client),
    columns: await columnTags(client),
  });
  return asAdministrator(pool, count, timeoutMs);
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
     LEFT JOIN ibac_private.search_indexes USING (id) ORDER BY 1`,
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
