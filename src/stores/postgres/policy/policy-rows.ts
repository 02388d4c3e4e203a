import { createHash } from "node:crypto";
import { product } from "../../../lattice/products.ts";
import { fold } from "../../../markings/vocabulary.ts";
import type { Holders } from "../../../policy/grants.ts";
import { productOf } from "../../../policy/labels.ts";
import { printLock } from "../../../policy/lock.ts";
import { mappedLabels } from "../../../policy/partners.ts";
import type { CompiledPolicy } from "../../../policy/policy.ts";

export interface PolicyRows {
  /** For each table in ibac_private, its rows as JSON. */
  readonly tables: Readonly<Record<"labels" | "names" | "grants" | "partners", string>>;
  /** Of what the policy means: comments and layout do not count. */
  readonly digest: string;
}

export function policyRows(policy: CompiledPolicy): PolicyRows {
  const { labels, names, grants } = policy;
  const tables = {
    labels: json(
      labels.all.map((label, ordinal) => ({
        prime: label.prime,
        name: label.name,
        kind: label.kind,
        ordinal,
        trust: label.kind === "integrity" ? labels.integrity.indexOf(label) : null,
        expanded: labels.expand([label]),
        guarded: grants.guarded % label.prime === 0n,
      })),
    ),
    names: json(
      Array.from(names.names(), (name) => ({
        name,
        folded: fold(name),
        meaning: names.lookup(name)?.map(product),
      })),
    ),
    grants: json(
      [["", grants] as const, ...grants.processes].flatMap(([name, each]) => grantRows(name, each)),
    ),
    partners: json(
      Array.from(policy.partners.values(), (partner) => {
        const { name, host, keys, ceiling } = partner;
        const terms = [...partner.labels];
        return {
          name,
          host,
          keys,
          ceiling,
          mapped: mappedLabels(partner).map(({ prime }) => prime),
          means: Object.fromEntries(terms.map(([theirs, ours]) => [theirs, productOf(ours)])),
          gives: Object.fromEntries(terms.map(([theirs, ours]) => [theirs, labels.expand(ours)])),
        };
      }),
    ),
  };
  const digest = createHash("sha256").update(printLock(policy.lock));
  for (const rows of Object.values(tables)) digest.update(rows);
  return { tables, digest: digest.digest("hex") };
}

function grantRows(process: string, holders: Holders): object[] {
  return (["user", "role"] as const).flatMap((kind) =>
    Array.from(holders[`${kind}s`], ([holder, { writesDownTo, ...grant }]) => {
      return { process, kind, holder, writes_down_to: writesDownTo, ...grant };
    }),
  );
}

function json(rows: readonly object[]): string {
  return JSON.stringify(rows, (_, value: unknown) => (typeof value === "bigint" ? String(value) : value));
}
