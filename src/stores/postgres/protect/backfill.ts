// Gives stored rows their tags. It writes only where a tag is wrong, so running it again goes on where it stopped.
import type { ClientBase } from "pg";
import { IbacError } from "../../../errors.ts";
import { BadMarkings } from "../../../ingest/bad-markings.ts";
import type { Tag } from "../../../lattice/tag.ts";
import type { CompiledPolicy, MarkingOptions } from "../../../policy/policy.ts";
import { asRole } from "../load/roles.ts";
import { registerTags } from "../load/rows.ts";
import { policyRows } from "../policy/policy-rows.ts";
import { outwaitVacuum } from "./locks.ts";
import type { Plan } from "./plan.ts";
import type { Labeller } from "./source.ts";

export class Backfill {
  /** The rows written so far. */
  labelled = 0;
  readonly #policy: CompiledPolicy;
  readonly #digest: string;
  readonly #labeller: Labeller;
  readonly #options: MarkingOptions;
  readonly #tags = new Map<string, Tag>();
  readonly #bad = new BadMarkings();

  constructor({ policy, syntax }: Plan, labeller: Labeller) {
    this.#options = { syntax };
    this.#policy = policy;
    this.#digest = policyRows(policy).digest;
    this.#labeller = labeller;
  }

  /** Reads the markings of some rows. Gives those that the policy knows, and the number of rows. */
  async survey(client: ClientBase, table: string, condition: string): Promise<[Map<string, Tag>, number]> {
    const { marking, tag } = this.#labeller;
    const { rows } = await client.query<{ text: string | null; count: number }>(
      `SELECT ${tag === undefined ? marking : `CASE WHEN ${tag} IS NULL THEN ${marking} END`} AS text, count(*)::float8
       FROM ONLY ${table} source WHERE ${condition} GROUP BY 1`,
    );
    const known = new Map<string, Tag>();
    for (const { text, count } of rows) {
      if (text === null || this.#bad.repeat(text, count)) continue;
      try {
        const found = this.#tags.get(text) ?? this.#policy.tag(text, this.#options);
        this.#tags.set(text, found);
        known.set(text, found);
      } catch (error) {
        if (!(error instanceof IbacError)) throw error;
        this.#bad.add(text, undefined, error, count);
      }
    }
    return [known, rows.reduce((sum, { count }) => sum + count, 0)];
  }

  /** Labels some rows, and gives their number. Those with a bad marking are left for `requireAllRead`. */
  async label(client: ClientBase, table: string, condition: string): Promise<number> {
    await this.#requireSamePolicy(client);
    const asMaintenance = <T>(work: () => Promise<T>): Promise<T> => asRole(client, "ibac_maintenance", work);
    const [known, count] = await asMaintenance(() => this.survey(client, table, condition));
    if (count === 0) return 0;
    const stored = await registerTags(client, [...known.values()]);
    const ids = Object.fromEntries(Array.from(known, ([text, tag]) => [text, stored.get(tag)]));
    const { marking, tag = "NULL" } = this.#labeller;
    const wanted = `coalesce(${tag}, ($1::jsonb ->> (${marking}))::bigint)`;

    const { off, on } = await silencers(client, table);
    if (off.length > 0) await outwaitVacuum(client, table);
    await client.query([...off, "SET LOCAL ibac.loading = on"].join(";"));
    const { rowCount } = await asMaintenance(() =>
      client.query(
        `UPDATE ONLY ${table} source SET sec_tag = ${wanted}
         WHERE ${condition} AND nullif(${wanted}, sec_tag) IS NOT NULL`,
        [JSON.stringify(ids)],
      ),
    );
    await client.query(["SET CONSTRAINTS ALL IMMEDIATE", ...on].join(";"));
    this.labelled += rowCount ?? 0;
    return count;
  }

  requireAllRead(outcome: string): void {
    this.#bad.throwIfAny(outcome, () => this.#labeller.place, this.#policy.names);
  }

  async #requireSamePolicy(client: ClientBase): Promise<void> {
    const { rowCount } = await client.query("SELECT FROM ibac_private.store WHERE policy_digest = $1", [
      this.#digest,
    ]);
    if (rowCount === 1) return;
    throw new IbacError("policy-changed", "the policy changed while the table was being labelled", {
      kind: "system",
      hint: "Run this again: it checks every row by the new policy.",
    });
  }
}

/**
 * Statements that switch the table's own update triggers and rules off, and back on: a label is no edit, and must not
 * move an `updated_at`. Within one transaction, nobody else sees them off.
 */
export async function silencers(client: ClientBase, table: string): Promise<{ off: string[]; on: string[] }> {
  const { rows } = await client.query<{ what: string; always: boolean }>(
    `SELECT format('TRIGGER %I', tgname) AS what, tgenabled = 'A' AS always FROM pg_trigger JOIN pg_proc f ON f.oid = tgfoid
     WHERE tgrelid = $1::regclass AND NOT tgisinternal AND tgenabled IN ('O', 'A') AND tgtype & 16 <> 0
       AND pronamespace <> 'ibac_private'::regnamespace
     UNION ALL
     SELECT format('RULE %I', rulename), ev_enabled = 'A' FROM pg_rewrite
     WHERE ev_class = $1::regclass AND ev_type = '2' AND ev_enabled IN ('O', 'A')`,
    [table],
  );
  return {
    off: rows.map(({ what }) => `ALTER TABLE ${table} DISABLE ${what}`),
    on: rows.map(({ what, always }) => `ALTER TABLE ${table} ENABLE ${always ? "ALWAYS " : ""}${what}`),
  };
}
