import type { McpServer, ToolAnnotations } from "@modelcontextprotocol/server";
import { z } from "zod";
import { asIbacError } from "../../stores/postgres/any-error.ts";
import type { SubjectTransaction } from "../../stores/postgres/session/session.ts";
import type { Agent } from "./agent.ts";
import { errorJson } from "./output.ts";

export interface Tool<Schema extends z.ZodObject, Value> {
  readonly name: string;
  readonly title: string;
  readonly description: string;
  readonly annotations: ToolAnnotations;
  readonly input: Schema;
  /** What the audit log keeps of the arguments. */
  logged(args: z.output<Schema>): object;
  sendsText?(args: z.output<Schema>): boolean;
  run(tx: SubjectTransaction, args: z.output<Schema>): Promise<Value>;
  countRows(value: Value): number;
  /** The result's JSON. `own` is the subject's own marking. */
  render(value: Value, args: z.output<Schema>, own: string | null): string;
}

export const READS: ToolAnnotations = { readOnlyHint: true };
export const TABLE = z.string().min(1).max(200).describe("A table's name, as list_tables gives it");
export const OFFSET = z.int().min(0).max(1e9).default(0);

/** Refuses any other argument, such as `as`, and does not repeat its name, which may be of any length. */
export function only<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  const names = Object.keys(shape).join(", ");
  return z.strictObject(shape, {
    error: `it takes only ${names}. The subject is fixed.`,
  });
}

export function addTool<Schema extends z.ZodObject, Value>(
  server: McpServer,
  agent: Agent,
  tool: Tool<Schema, Value>,
): void {
  const { name, title, description } = tool;
  const inputSchema: z.ZodObject = tool.input;
  const annotations = { ...tool.annotations, openWorldHint: false };
  server.registerTool(name, { title, description, annotations, inputSchema }, async (parsed, context) => {
    const args = parsed as z.output<Schema>;
    const outcome = await agent.act(
      {
        request: { tool: name, ...tool.logged(args) },
        sendsText: tool.sendsText?.(args) ?? false,
        run: (tx) => tool.run(tx, args),
        countRows: tool.countRows,
      },
      context.mcpReq.signal,
    );
    try {
      if ("error" in outcome) throw outcome.error;
      return { content: [{ type: "text", text: tool.render(outcome.value, args, outcome.marking) }] };
    } catch (error) {
      return {
        content: [{ type: "text", text: errorJson(asIbacError(error), outcome.marking) }],
        isError: true,
      };
    }
  });
}
