// What `protect` and `unprotect` need to know of a table, and the tables that they refuse.
import type { ClientBase } from "pg";
import { IbacError } from "../../../errors.ts";
import type { Syntax } from "../../../markings/syntaxes.ts";
import { qualifiedName } from "../load/target.ts";
import { requireCurrentSchema } from "../schema.ts";

export interface Member {
  /** Qualified and quoted. */
  readonly name: string;
  /** False for a partitioned table, whose rows are in its partitions. */
  readonly stores: boolean;
  readonly partition: boolean;
}

/** Where a table's labels come from. */
export type Source =
  | { readonly column: string }
  | { readonly marking: string }
  | { readonly sql: string }
  | { readonly parent: string };

export interface Table {
  /** Qualified and quoted. */
  readonly name: string;
  /** The table itself, then its partitions and children. */
  readonly family: readonly Member[];
  readonly isProtected: boolean;
  /** Whether its tags are in force. A detached partition's are, though it has lost the triggers of a protected table. */
  readonly enforced: boolean;
  /** Whether a `protect` has begun on it, finished or not. */
  readonly adopted: boolean;
  /** What that was told of the labels. */
  readonly source: Source | null;
  readonly defaultMarking: string | null;
  /** Null if the form of each marking is recognised. */
  readonly syntax: Syntax | null;
  /** What kept a derived label up, and has been dropped. */
  readonly lost: readonly ("rule" | "key")[];
  readonly markingColumn: string | null;
  /** What its function `ibac.label_of` returns, if it has one. */
  readonly rule: "text" | "bigint" | null;
  /** The type of its column sec_tag, if it has one. */
  readonly tagType: string | null;
}

interface MemberRow extends Member {
  readonly kind: string;
  readonly owned: boolean;
  readonly owner: string;
  /** A parent outside the family. */
  readonly parent: string | null;
}

export async function describeTable(client: ClientBase, given: string): Promise<Table> {
  await requireCurrentSchema(client);
  const admin = await client.query("SELECT WHERE pg_has_role('ibac_admin', 'USAGE')");
  if (admin.rowCount === 0) {
    const hint = "Use a login that owns the table and is a member of ibac_admin.";
    throw new IbacError("not-an-admin", "this login is not an IBAC administrator", { kind: "denied", hint });
  }
  const name = await qualifiedName(client, given);
  const { rows: family } = await client.query<MemberRow>(
    `WITH family AS (SELECT * FROM ibac_private.family(to_regclass($1)) WITH ORDINALITY)
     SELECT relation::text AS name, kind, kind = 'r' AS stores, is_partition AS partition,
            pg_has_role(relowner, 'USAGE') AS owned, relowner::regrole::text AS owner,
            (SELECT min(inhparent::regclass::text) FROM pg_inherits
             WHERE inhrelid = relation AND inhparent NOT IN (SELECT relation FROM family)) AS parent
     FROM family JOIN pg_class ON oid = relation ORDER BY ordinality`,
    [name],
  );
  const { rows } = await client.query<Omit<Table, "name" | "family">>(
    `SELECT p.relation IS NOT NULL AS "isProtected", a.relation IS NOT NULL AS adopted,
            p.relation IS NOT NULL OR EXISTS (SELECT FROM pg_policy WHERE polrelid = id AND polname = 'ibac_read') AS enforced,
            a.source - 'default' - 'syntax' AS source, a.source ->> 'default' AS "defaultMarking",
            coalesce(ibac_private.marking_syntax(id), CASE WHEN NOT a.source ? 'marking' THEN a.source ->> 'syntax' END) AS syntax,
            ARRAY(SELECT ibac_private.lost_derivation(id)) AS lost,
            p.marking_column AS "markingColumn", format_type((ibac_private.rule_of(id)).prorettype, NULL) AS rule,
            (SELECT format_type(atttypid, NULL) FROM pg_attribute WHERE attrelid = id AND attname = 'sec_tag') AS "tagType"
     FROM to_regclass($1) id LEFT JOIN ibac_private.protected_tables p ON p.relation = id
     LEFT JOIN ibac_private.adopted a ON a.relation = id WHERE id IS NOT NULL`,
    [name],
  );
  if (rows[0] === undefined) {
    const hint =
      'Name it as a query would, such as sales."Order Lines". To make one from a file, use `ibac load`.';
    throw new IbacError("unknown-table", `there is no table ${name}`, { hint });
  }
  for (const member of family) requireSuitable(member, name, rows[0].isProtected);
  return { name, family, ...rows[0] };
}

function requireSuitable(
  { name, kind, owned, owner, parent }: MemberRow,
  root: string,
  isProtected: boolean,
): void {
  if (kind === "f") {
    throw new IbacError("foreign-table", `${name} is a foreign table`, {
      hint: "For a table whose partitions are on other servers, use `ibac shards protect`.",
    });
  }
  if (kind !== "r" && kind !== "p") {
    throw new IbacError("not-a-table", `${name} is not a table`, {
      hint: "Protect the tables that it reads.",
    });
  }
  if (parent !== null && !isProtected) {
    throw new IbacError("has-parent", `${name} is a part of ${parent}, where its rows can be read too`, {
      hint:
        name === root
          ? `Name ${parent}, which covers it.`
          : `Detach it: ALTER TABLE ${name} NO INHERIT ${parent}.`,
    });
  }
  if (!owned) {
    throw new IbacError("not-the-owner", `${name} belongs to ${owner}`, {
      kind: "denied",
      hint: `Use a login that is a member of both ${owner} and ibac_admin.`,
    });
  }
}
