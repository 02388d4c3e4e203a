import type { Pool } from "pg";
import type { CompiledPolicy } from "../../../policy/policy.ts";
import { becomeAdministrator } from "../administrator.ts";
import { columnFindings } from "../columns/findings.ts";
import { shardFindings } from "../shards/findings.ts";
import { administer } from "../transaction.ts";
import { copyingTriggers, definerFunctions } from "./checks/functions.ts";
import { uniqueKeys } from "./checks/keys.ts";
import { bypassingLogins, otherBypassingLogins, owningLogins, privilegedMembers } from "./checks/logins.ts";
import { editedPolicy, policyDrift } from "./checks/policy.ts";
import { createGrants, dangerousGrants, triggerGrants, writableTables } from "./checks/privileges.ts";
import { openPrivateTables, protectionGaps, staleSearchIndexes, triggersOff } from "./checks/protection.ts";
import { publications } from "./checks/publications.ts";
import { foreignKeys } from "./checks/references.ts";
import {
  interruptedTables,
  missingIndexes,
  unprotectedCopies,
  unprotectedRelatives,
} from "./checks/tables.ts";
import { materializedViews, ownerRightsViews, rules } from "./checks/views.ts";
import type { Finding } from "./finding.ts";
import { type Survey, survey } from "./survey.ts";

type Check = (survey: Survey) => readonly Finding[] | Promise<readonly Finding[]>;

/** In the order of the report. A fix that names an object comes before one that may drop it. */
const CHECKS: readonly Check[] = [
  bypassingLogins,
  privilegedMembers,
  owningLogins,
  otherBypassingLogins,
  dangerousGrants,
  triggersOff,
  editedPolicy,
  ({ client }) => shardFindings(client),
  interruptedTables,
  protectionGaps,
  openPrivateTables,
  unprotectedRelatives,
  unprotectedCopies,
  staleSearchIndexes,
  ({ client }) => columnFindings(client),
  ownerRightsViews,
  rules,
  definerFunctions,
  copyingTriggers,
  publications,
  writableTables,
  createGrants,
  triggerGrants,
  materializedViews,
  foreignKeys,
  uniqueKeys,
  missingIndexes,
];

export interface Diagnosis {
  /** How many protected tables there are, without their partitions and children. */
  readonly tables: number;
  /** Notes come last. */
  readonly findings: readonly Required<Finding>[];
}

/** Looks for ways round the labels, in one read-only transaction. With `file`, also for a store that differs from it. */
export function diagnose(pool: Pool, file?: CompiledPolicy, timeoutMs?: number): Promise<Diagnosis> {
  return administer(pool, async (client) => {
    await client.query("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY; SET LOCAL jit = off");
    await becomeAdministrator(client, timeoutMs);
    const found = await survey(client);
    const findings = file === undefined ? [] : await policyDrift(found, file);
    for (const check of CHECKS) findings.push(...(await check(found)).toSorted(byObject));
    const { relations } = found;
    const failing = new Set(
      findings.filter(({ severity }) => severity !== "note").map(({ object }) => object),
    );
    return {
      tables: relations.guarded.filter((table) => relations.top(table) === table).length,
      findings: findings
        .filter(({ severity, object }) => severity !== "note" || !failing.has(object))
        .map(({ severity = "finding", code, object, problem, fix }) => ({
          severity,
          code,
          object,
          problem,
          fix,
        }))
        .sort((a, b) => Number(a.severity === "note") - Number(b.severity === "note")),
    };
  });
}

function byObject(a: Finding, b: Finding): number {
  return a.object < b.object ? -1 : Number(a.object > b.object);
}
