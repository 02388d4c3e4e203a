import type { McpServer } from "@modelcontextprotocol/server";
import pg from "pg";
import { z } from "zod";
import { IbacError } from "../../../errors.ts";
import type { Excerpt } from "../../../stores/postgres/session/bounded.ts";
import type { SubjectTransaction } from "../../../stores/postgres/session/session.ts";
import type { Agent } from "../agent.ts";
import { fit, head, jsonCells, type Limits, withJson } from "../output.ts";
import { addTool, OFFSET, only, READS, TABLE } from "../tool.ts";

interface Request {
  readonly table: string;
  readonly key: string | number;
  readonly column?: string | undefined;
  readonly offset: number;
}

interface Found {
  readonly marking: string | null;
  readonly excerpt: Excerpt;
}

/** `key_condition` only checks the table and the key: the sandbox would refuse some keys as part of the SQL. */
const KEY_PARTS = `
  SELECT coalesce((ibac.view_of($1::regclass)).view, $1::regclass)::text AS table, name, equals,
         coalesce(CASE WHEN count(*) OVER () > 1 THEN $2::text END::jsonb ->> (place::integer - 1), $2::text) AS value
  FROM ibac.key_condition($1::regclass, $2::text) checked LEFT JOIN ibac.key_parts($1::regclass) ON checked IS NOT NULL`;

export function addFetch(server: McpServer, agent: Agent, limits: Limits): void {
  addTool(server, agent, {
    name: "fetch",
    title: "Fetch a row",
    description:
      "Gives one row by its key, with its marking. Long values are cut: name a column to read its value in " +
      "pages. A row that you may not read gives the same answer as one that does not exist.",
    annotations: READS,
    input: only({
      table: TABLE,
      key: z
        .union([z.string().max(10_000), z.int()])
        .describe('The key, as search gives it. For several columns, a JSON array as text, such as ["a", 1]'),
      column: z.string().min(1).max(63).optional().describe("Read only this column, as text"),
      offset: OFFSET.describe("With column: how many characters to skip"),
    }),
    logged: ({ table, key, column }) => ({ table, key, column }),
    run: (tx, request) => find(tx, request, limits.bytes),
    countRows: (found) => (found === undefined ? 0 : 1),
    render(found, request) {
      if (found !== undefined)
        return fit(limits.bytes, 1, (_, characters) =>
          request.column === undefined ? row(found, characters) : page(found, request, characters),
        );
      throw new IbacError("no-such-row", "there is no row with that key which the subject can read", {
        hint: "Find keys with search or query.",
      });
    },
  });
}

async function find(
  tx: SubjectTransaction,
  { table, key, column, offset }: Request,
  characters: number,
): Promise<Found | undefined> {
  if (column === undefined && offset > 0) {
    throw new IbacError("bad-arguments", "an offset needs a column", { hint: "Name the column to read." });
  }
  const { rows: parts } = await tx.query<Record<"table" | "name" | "equals" | "value", string>>(KEY_PARTS, [
    table,
    String(key),
  ]);
  const condition = parts.map(
    ({ name, equals }, place) => `t.${pg.escapeIdentifier(name)} ${equals} $${place + 1}`,
  );
  const wanted =
    column === undefined ? "t.*" : `substr(t.${pg.escapeIdentifier(column)}::text, ${offset + 1})`;
  const excerpt = await tx.excerpt(
    `SELECT ibac.view_marking($${parts.length + 1}, t.sec_tag), ${wanted} FROM ${parts[0]?.table} t WHERE ${condition.join(" AND ")}`,
    [...parts.map((part) => part.value), table],
    { rows: 1, characters },
  );
  if (excerpt.rows[0] === undefined) return undefined;
  const [marking = null, ...values] = excerpt.rows[0];
  return { marking, excerpt: { ...excerpt, fields: excerpt.fields.slice(1), rows: [values] } };
}

function row({ marking, excerpt }: Found, characters: number): string {
  const { rows, shortened } = jsonCells(excerpt, characters);
  const members = excerpt.fields.map(({ name }, place) => `${JSON.stringify(name)}:${rows[0]?.[place]}`);
  const next = Math.min(characters, excerpt.characters);
  if (shortened.length === 0) return withJson({ marking }, "row", `{${members.join()}}`);
  const cut = `These columns are cut: ${shortened.join(", ")}. Call again with one as column, and offset ${next}.`;
  return withJson({ marking, cut, next_offset: next }, "row", `{${members.join()}}`);
}

function page({ marking, excerpt }: Found, { column, offset }: Request, characters: number): string {
  const rest = excerpt.rows[0]?.[0] ?? null;
  const text = rest && head(rest, characters);
  if (text === rest) return JSON.stringify({ marking, column, text });
  const next = offset + characters;
  return JSON.stringify({
    marking,
    cut: `There is more. Call again with offset ${next}.`,
    next_offset: next,
    column,
    text,
  });
}
