import { expect, test } from "vitest";
import { POLICY, serviceFor, useProvider } from "../server/http/support.ts";
import { openWay } from "../support/stores.ts";
import { commandLines } from "./api/commands.ts";
import { routeLines, toolLines } from "./api/service.ts";
import { DOCUMENTED, functionLines, grantedFunctions, internalLines } from "./api/sql.ts";
import { typeSections } from "./api/types.ts";

const HEAD = `# The public API

Made by \`npm run api\`; the tests fail when it is out of date. Once released, a line here may not go or change its meaning.
A type without \`export\` cannot be imported, but its shape is promised. It is listed under the first subpath that uses it.
`;

test("api.md is the public API; `npm run api` updates it", async () => {
  const store = await openWay("server");
  await store.reset(POLICY);
  const provider = await useProvider();
  const { url } = await serviceFor(provider, store.urls.admin, ["--notes-table", "notes"]);
  const functions = await grantedFunctions(store.admin);
  expect(functions.map(({ name }) => name)).toEqual(expect.arrayContaining(DOCUMENTED));

  const sections = [
    ...typeSections(),
    ["Commands", await commandLines()],
    ["HTTP routes", await routeLines(url)],
    ["MCP tools", await toolLines(url, await provider.token("ann", "agent-7"))],
    ["SQL functions", functionLines(functions)],
    ["Granted, but internal and not promised", internalLines(functions)],
  ];
  const text = sections.map(
    ([title, lines, language = ""]) => `\n## ${title}\n\n\`\`\`${language}\n${lines.join("\n")}\n\`\`\`\n`,
  );
  await expect(HEAD + text.join("")).toMatchFileSnapshot("../../docs/api.md");
});
