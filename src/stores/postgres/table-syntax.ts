// A table's markings are all in one syntax, or else the form of each is recognised.
import type { ClientBase } from "pg";
import { IbacError } from "../../errors.ts";
import { requireSyntax, SYNTAXES, type Syntax } from "../../markings/syntaxes.ts";

interface Table {
  readonly name: string;
  readonly syntax: Syntax | null;
}

/** A table that is not there has none. */
export async function syntaxOf(client: ClientBase, name: string): Promise<Table> {
  const { rows } = await client.query<Pick<Table, "syntax">>(
    `SELECT syntax FROM ibac_private.protected_tables WHERE relation::text = $1`,
    [name],
  );
  return { name, syntax: rows[0]?.syntax ?? null };
}

/** The syntax in which to read the markings that a command stores in the table. */
export function syntaxFor(table: Table, given: Syntax | undefined): Syntax | undefined {
  if (given === undefined) return table.syntax ?? undefined;
  requireSyntax(given, SYNTAXES, "a marking syntax");
  if (table.syntax !== null && table.syntax !== given) throw otherSyntax(table);
  return given;
}

export function otherSyntax({ name, syntax }: Table): IbacError {
  const how =
    syntax === null ? "was labelled without --syntax" : `keeps its markings in the ${syntax} syntax`;
  return new IbacError("other-syntax", `${name} ${how}`, {
    hint: "Use another table, or leave out --syntax. To change this table's, run `ibac unprotect` and then `ibac protect`.",
  });
}
