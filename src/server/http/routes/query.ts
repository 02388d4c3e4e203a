import { z } from "zod";
import { IbacError, quote } from "../../../errors.ts";
import { replyTooLarge } from "../../../stores/postgres/session/bounded.ts";
import { toJson } from "../../../stores/postgres/session/cells.ts";
import type { Result } from "../../../stores/postgres/session/statements.ts";
import { body, type Route, STEP_UP, sharedRoute, stepUpOf } from "../route.ts";

/** JSON.parse has already rounded a larger one. */
const EXACT_NUMBER = z
  .number()
  .refine((number) => Math.abs(number) <= Number.MAX_SAFE_INTEGER, "send so large a number as a string");

export function queryRoute(mostBytes: number): Route {
  return sharedRoute({
    name: "query",
    summary: "Run one SELECT, INSERT, UPDATE or DELETE",
    input: body({
      sql: z.string().min(1).max(100_000),
      params: z
        .array(z.union([z.string(), EXACT_NUMBER, z.boolean(), z.null()]))
        .max(1000)
        .default([])
        .describe("The values of $1, $2 and so on. Give an array or JSON as text."),
      reason: z.string().max(4000).optional().describe("Why it relabels; a downgrade needs one"),
    }),
    output: z.object({
      rowCount: z.int().describe("The rows returned, or else those written"),
      stepUp: STEP_UP,
      rows: z.array(z.record(z.string(), z.unknown())).describe("bigint and numeric values are strings"),
    }),
    async handle({ sql, params, reason }, call) {
      const stepUp = await stepUpOf(call);
      const { rowCount, rows } = await call.backend.use(call.caller.account, (db) =>
        db.audited(
          call.subject,
          { sql },
          async (tx) => {
            if (reason !== undefined) await tx.query("SELECT ibac.set_reason($1)", [reason]);
            const result = await tx.textWithin(sql, params, mostBytes);
            // Before the commit, so that a write whose rows cannot be sent is undone.
            return { rowCount: result.rowCount, rows: rowsJson(result, mostBytes) };
          },
          (result) => result.rowCount,
        ),
      );
      return `${JSON.stringify({ rowCount, stepUp }).slice(0, -1)},"rows":${rows}}`;
    },
  });
}

/** As text, because parsing would round the numbers in a jsonb value. */
function rowsJson({ rows, fields }: Result<(string | null)[]>, mostBytes: number): string {
  const names = fields.map(({ name }) => name);
  const twice = names.find((name, place) => names.indexOf(name) < place);
  if (twice !== undefined) {
    const hint = "Nothing was saved. Give each its own name with AS.";
    throw new IbacError("duplicate-column", `two columns are named ${quote(twice)}`, { hint });
  }
  const keys = names.map((name) => JSON.stringify(name));
  let size = 0;
  const objects = rows.map((row) => {
    const members = fields.map(
      ({ dataTypeID }, place) => `${keys[place]}:${toJson(row[place] ?? null, dataTypeID)}`,
    );
    const object = `{${members.join()}}`;
    size += Buffer.byteLength(object) + 1;
    if (size > mostBytes) throw replyTooLarge();
    return object;
  });
  return `[${objects.join()}]`;
}
