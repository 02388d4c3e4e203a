import type { NamedSubject } from "../../../policy/named-subject.ts";
import { requireLifetime, requirePartner, type Signed } from "../../../tokens/federation/signed.ts";
import { makeTransfer, TRANSFER } from "../../../tokens/federation/transfer.ts";
import type { StoreDatabase } from "../database.ts";
import { readRecords, type Selection } from "./records.ts";
import type { Addressed } from "./vouch.ts";

export interface Exported extends Signed {
  readonly rows: number;
  /** The labelled columns that the subject does not see. */
  readonly leftOut: readonly string[];
}

/** Signs what the subject reads of a table, for one partner. It is logged before it is given. */
export async function exportTable(
  db: StoreDatabase,
  subject: NamedSubject,
  request: Selection & Addressed,
): Promise<Exported> {
  requireLifetime(TRANSFER, request.ttlSeconds);
  const policy = await db.policy();
  const partner = requirePartner(policy.partners, request.partner);
  const { leftOut, ...records } = await db.as(subject, (tx) => readRecords(tx, partner.name, request));
  const tags = records.markings.map((tag) => policy.requireKnown(tag));
  const signed = await makeTransfer(policy, { ...records, markings: tags }, { ...request, partner });
  await db.record("export", subject, {
    partner: partner.name,
    id: signed.id,
    table: records.table,
    columns: records.columns.map(({ name }) => name),
    where: request.where,
    rows: records.rows.length,
    markings: [...new Set(tags.map((tag) => policy.marking(tag)))].slice(0, 1000),
  });
  return { ...signed, rows: records.rows.length, leftOut };
}
