// Whether the store enforces the policy that people have reviewed.
import pg from "pg";
import { diffPolicies, diffSentences } from "../../../../policy/diff/diff.ts";
import { contradiction } from "../../../../policy/lock.ts";
import type { CompiledPolicy } from "../../../../policy/policy.ts";
import { storedPolicy } from "../../apply.ts";
import { policyRows } from "../../policy/policy-rows.ts";
import type { Finding } from "../finding.ts";
import type { Survey } from "../survey.ts";

export async function policyDrift({ client }: Survey, file: CompiledPolicy): Promise<Finding[]> {
  const stored = await storedPolicy(client);
  if (policyRows(stored).digest === policyRows(file).digest) return [];
  const conflict = contradiction(stored.lock, file.lock);
  const [first = ""] = conflict === undefined ? diffSentences(diffPolicies(stored, file)) : [];
  return [
    {
      code: "policy-drift",
      object: "policy",
      problem:
        conflict === undefined
          ? `The store enforces another policy than the file's; \`ibac apply --dry-run\` lists the changes. ${first}`.trim()
          : `The lock file contradicts the store, where ${conflict}.`,
      fix: conflict === undefined ? "ibac apply" : "ibac apply --recover-lock",
    },
  ];
}

/** `apply` goes by a digest, so it would neither notice nor undo an edit of these tables. */
export async function editedPolicy({ client }: Survey): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const [name, applied] of Object.entries(policyRows(await storedPolicy(client)).tables)) {
    const table = `ibac_private.${name}`;
    const { rows } = await client.query<{ extra: string | null; missing: string | null }>(
      `WITH applied AS (SELECT * FROM json_populate_recordset(NULL::${table}, $1))
       SELECT (SELECT jsonb_agg(r)::text FROM (TABLE ${table} EXCEPT TABLE applied) r) AS extra,
              (SELECT jsonb_agg(r)::text FROM (TABLE applied EXCEPT TABLE ${table}) r) AS missing`,
      [applied],
    );
    const { extra, missing } = rows[0] ?? {};
    if (!extra && !missing) continue;
    const records = (json: string): string =>
      `json_populate_recordset(NULL::${table}, ${pg.escapeLiteral(json)})`;
    findings.push({
      code: "edited-policy",
      object: table,
      problem: "Its rows are not those of the policy that was applied: they were changed by hand.",
      fix: [
        extra && `DELETE FROM ${table} stored USING ${records(extra)} edited WHERE stored = edited;`,
        missing && `INSERT INTO ${table} SELECT * FROM ${records(missing)};`,
      ]
        .filter(Boolean)
        .join("\n"),
    });
  }
  return findings;
}
