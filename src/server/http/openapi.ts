import { z } from "zod";
import manifest from "../../../package.json" with { type: "json" };
import type { Route } from "./route.ts";

const ERROR = z.object({
  error: z.string().describe("A stable code"),
  message: z.string(),
  hint: z.string().optional(),
  place: z.string().optional(),
});

const FAILURES = {
  400: "The request or its SQL is wrong",
  401: "There is no valid token, or the user must step up",
  403: "The subject or the client is refused",
  413: "The request is too large",
  429: "The user is over their limit, and nothing was done",
  503: "The service is busy, or the store or the provider is down",
  504: "The statement ran too long, and was rolled back",
  default: "Another failure",
};

function json(schema: z.ZodType, io: "input" | "output"): object {
  const { $schema: _dialect, ...described } = z.toJSONSchema(schema, { io });
  return { "application/json": { schema: described } };
}

export function openApi(url: string, routes: readonly Route[]): object {
  const content = { "application/json": { schema: { $ref: "#/components/schemas/Error" } } };
  const failures = Object.fromEntries(
    Object.entries(FAILURES).map(([status, description]) => [status, { description, content }]),
  );
  const get = (operationId: string, summary: string, security: object[] = []): object => ({
    get: {
      operationId,
      summary,
      security,
      responses: { "2XX": { description: "Done" }, default: failures.default },
    },
  });
  const posts = routes.map(({ name, summary, input, output, handleAnyone }) => {
    const responses = { 200: { description: "Done", content: json(output, "output") }, ...failures };
    const requestBody = { content: json(input, "input") };
    const security = handleAnyone && [{ accessToken: [] }, { assertion: [] }];
    return [`/v1/${name}`, { post: { operationId: name, summary, security, requestBody, responses } }];
  });
  const mcp = { operationId: "mcp", summary: "MCP over Streamable HTTP" };
  return {
    openapi: "3.1.0",
    info: { title: "IBAC", version: manifest.version },
    servers: [{ url }],
    security: [{ accessToken: [] }],
    paths: {
      ...Object.fromEntries(posts),
      "/mcp": { post: { ...mcp, responses: { "2XX": { description: "As MCP specifies" }, ...failures } } },
      "/openapi.json": get("openapi", "This document"),
      "/.well-known/oauth-protected-resource": get("metadata", "Where to get a token (RFC 9728)"),
      "/.well-known/oauth-protected-resource/mcp": get("mcpMetadata", "Where to get a token for /mcp"),
      "/live": get("live", "Whether the process answers"),
      "/health": get("health", "Whether the store answers too"),
      "/metrics": get("metrics", "Counters, for Prometheus", [{ metricsToken: [] }]),
    },
    components: {
      schemas: { Error: z.toJSONSchema(ERROR) },
      securitySchemes: {
        accessToken: { type: "http", scheme: "bearer", bearerFormat: "JWT" },
        assertion: {
          type: "http",
          scheme: "bearer",
          bearerFormat: "JWT",
          description: "From a partner's /v1/assertion",
        },
        metricsToken: { type: "http", scheme: "bearer", description: "The service's IBAC_METRICS_TOKEN" },
      },
    },
  };
}
