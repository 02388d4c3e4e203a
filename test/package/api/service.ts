// The routes and the tools, as a running service describes them.
import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";

/** A line for each field of a JSON Schema, with its limits and without its prose. */
function fieldLines(schema, path) {
  const { properties = {}, required = [], items, description: _, $schema: __, ...rest } = schema;
  const limits = JSON.stringify(rest, (key, value) => (key === "description" ? undefined : value));
  return [
    `  ${path} ${limits}`,
    ...(items ? fieldLines(items, `${path}[]`) : []),
    ...Object.entries(properties).flatMap(([name, field]) =>
      fieldLines(field, `${path}.${name}${required.includes(name) ? "" : "?"}`),
    ),
  ];
}

function bodyLines(body, path) {
  const schema = body?.content?.["application/json"]?.schema;
  return schema ? fieldLines(schema, path) : [];
}

export async function routeLines(url) {
  const { paths, security, components } = await (await fetch(`${url}/openapi.json`)).json();
  const routes = Object.keys(paths)
    .sort()
    .flatMap((path) =>
      Object.entries(paths[path]).flatMap(([method, operation]) => [
        `${method.toUpperCase()} ${path} (${(operation.security ?? security).flatMap(Object.keys).join(" or ") || "open"})`,
        ...bodyLines(operation.requestBody, "body"),
        ...bodyLines(operation.responses[200], "reply"),
      ]),
    );
  return [...routes, "any failure", ...fieldLines(components.schemas.Error, "reply")];
}

export async function toolLines(url, token) {
  const client = new Client({ name: "report", version: "1" });
  const requestInit = { headers: { authorization: `Bearer ${token}` } };
  await client.connect(new StreamableHTTPClientTransport(new URL(`${url}/mcp`), { requestInit }));
  const { tools } = await client.listTools();
  await client.close();
  return tools
    .toSorted((a, b) => (a.name < b.name ? -1 : 1))
    .flatMap(({ name, annotations, inputSchema }) => [
      `${name} (${annotations.readOnlyHint ? "reads" : "writes"})`,
      ...fieldLines(inputSchema, "input"),
    ]);
}
