// The pages on agents, sign-in, directories and partners.
import { expect, onTestFinished } from "vitest";
import { startProvider } from "../../../examples/sign-in/provider.js";
import { newKey } from "../../support/partners.ts";
import { freePort } from "../../support/ports.js";
import { program } from "../../support/programs.ts";
import { PASSWORD, SUFFIX, useSlapd } from "../../support/slapd.ts";
import { afterQuickStart, LOAD, onServer } from "../project.ts";

const curl = program("curl", "curl", "the samples of HTTP");

const FINANCE = `cn=finance,ou=groups,${SUFFIX}`;
const personAt = (name) => `uid=${name},ou=staff,${SUFFIX}`;
const slapd = useSlapd("the directory's page", {
  tls: true,
  ldif: [
    ...["groups", "staff"].map((ou) => `dn: ou=${ou},${SUFFIX}\nobjectClass: organizationalUnit\nou: ${ou}`),
    ...["omar", "lena"].map(
      (name) =>
        `dn: ${personAt(name)}\nobjectClass: inetOrgPerson\nobjectClass: extensibleObject\nuid: ${name}\ncn: ${name}\nsn: ${name}`,
    ),
    `dn: ${FINANCE}\nobjectClass: groupOfNames\ncn: finance\nmember: ${personAt("omar")}`,
  ].join("\n\n"),
});

/** Makes a local provider stand for the page's. */
async function provide(reader, client) {
  const provider = await startProvider([client]);
  onTestFinished(provider.stop);
  reader.names["https://login.example.com"] = provider.issuer;
  return provider;
}

/** Gives a user's access token. */
async function signIn(reader, client, user, audience) {
  const provider = await provide(reader, client);
  return (await provider.signIn(user, client, audience)).access_token;
}

const message = (id, method, params) => `${JSON.stringify({ jsonrpc: "2.0", id, method, params })}\n`;
const HELLO = message(1, "initialize", {
  protocolVersion: "2025-06-18",
  capabilities: {},
  clientInfo: { name: "test", version: "1" },
});

export const SERVICES = {
  async "docs/agents.md"(reader) {
    await afterQuickStart(reader);
    await reader.program("IbacRetriever");
    reader.policy("processes:", reader.read("ibac.yaml").split("processes:")[0]);
    await reader.run("ibac apply");
    const greeted = expect.stringContaining('"serverInfo"');
    expect(await reader.shell("npm install", { unrun: ["npm"], input: HELLO })).toEqual([greeted]);

    // The clients are not here, so the test starts what they would.
    const { command, args } = JSON.parse(reader.take("mcpServers").text).mcpServers.ibac;
    const line = [command, ...args].join(" ");
    expect(await reader.run(line, { input: HELLO })).toEqual(greeted);
    expect(reader.take("claude mcp add").text).toBe(`claude mcp add ibac -- ${line}\n`);
  },

  async "docs/service.md"(reader, skip) {
    if (curl.missing) skip();
    await afterQuickStart(reader);
    reader.env.TOKEN = await signIn(reader, "7f3a", "bob", "urn:ibac");
    // This provider takes only a URI for an audience.
    reader.names["--audience ibac"] = "--audience urn:ibac";
    await reader.shell("ibac serve", { unrun: ["npm"] });
    expect(JSON.parse(await reader.shell("curl")).rows).toMatchObject([{ title: "Holidays" }]);
    await reader.program(
      "ibac/hono",
      `const get = (token) => app.request("/records", { headers: { authorization: "Bearer " + token } });
      console.log(await (await get(process.env.TOKEN)).text()); // [{"title":"Holidays"}]
      console.log((await get("")).status); // 401
      await db.close();`,
    );
  },

  async "docs/console.md"(reader) {
    await afterQuickStart(reader);
    const [, local] = await reader.shell("ibac report");
    expect(reader.read("access.html")).toContain("alice");
    expect((await fetch(`${local}/live`)).status).toBe(204);

    const issuer = (await provide(reader, "console")).issuer;
    reader.names["https://ibac.example.com"] = `http://127.0.0.1:${await freePort()}`;
    const url = reader.names["https://ibac.example.com"];
    reader.port = new URL(url).port;
    await reader.shell("--console-client");
    const reply = await fetch(`${url}/console/sign-in`, { redirect: "manual" });
    expect(reply.headers.get("location")).toContain(issuer);
  },

  async "docs/directory.md"(reader, skip) {
    if (slapd.missing) skip();
    await onServer(reader);
    reader.env.NODE_EXTRA_CA_CERTS = slapd.ca;
    const names = {
      "ldaps://ldap.example.com": slapd.secureUrl,
      "cn=ibac,dc=example,dc=com": `cn=sync,${SUFFIX}`,
      "ou=people,dc=example,dc=com": `ou=staff,${SUFFIX}`,
      "dc=example,dc=com": SUFFIX,
      "=…": `='${PASSWORD}'`,
    };
    Object.assign(reader.names, names);
    reader.write(
      "ibac.yaml",
      `version: 1
levels: [Internal]
compartments: [Finance]
roles: { accountant: "Internal, Finance" }
users:
  lena: { clearance: Internal, roles: [accountant] }
`,
    );
    const settings = reader.local("ldaps://");
    reader.write("ibac.directory.yaml", settings);
    await reader.shell("ibac directory sync");
    reader.write("ibac.directory.yaml", settings + reader.local("clearance:"));
    await reader.run("ibac apply && ibac directory sync");
    expect(await slapd.get(personAt("omar"), "ibacClearance")).toEqual(["6"]);
  },

  async "docs/federation.md"(north, skip) {
    if (curl.missing) skip();
    const south = north.colleague();
    const keys = { north: await newKey(), south: await newKey() };
    for (const [side, reader] of Object.entries({ north, south })) {
      await onServer(reader);
      reader.names[`${side}.key`] = keys[side].path;
    }
    north.names["ed25519:…"] = keys.south.publicKey;
    north.policy(
      "federation:",
      'version: 1\nlevels: [Public, Secret]\ncompartments: [Ports, HR]\nusers: { ann: "Secret, Ports, HR" }\n',
    );
    south.write(
      "ibac.yaml",
      `version: 1
levels: [Open, Restricted]
compartments: [Harbours]
users: { sam: "Restricted, Harbours" }
federation:
  name: south
  partners:
    north:
      keys: [${keys.north.publicKey}]
      ceiling: Open
      labels: { Public: Open, Secret: Restricted, Ports: Harbours }
`,
    );
    north.write("records.csv", 'id,title,marking\n1,berths,"Secret, Ports"\n2,wages,"Secret, HR"\n');
    await north.run(`ibac apply && ${LOAD}`);
    await south.run("ibac apply");
    const titles = (printed) => String(printed).match(/berths|wages/g);

    await south.shell("federation assert");
    north.write("sam.jwt", south.read("sam.jwt"));
    expect(titles(await north.shell("federation query"))).toEqual(["berths"]);

    south.env.TOKEN = await signIn(south, "web", "sam", "urn:ibac");
    north.names["https://login.example.com"] = south.names["https://login.example.com"];
    const serve = "ibac serve --issuer https://login.example.com --audience urn:ibac --direct-client web";
    south.env.SOUTH = await south.serve(`${serve} --signing-key south.key`);
    north.env.NORTH = await north.serve(serve);
    north.env.ASSERTION = JSON.parse(await south.shell("/v1/assertion")).assertion;
    expect(titles(await north.shell("/v1/query"))).toEqual(["berths"]);

    await north.shell("federation export");
    south.write("records.jwt", north.read("records.jwt"));
    await south.shell("federation import");
    expect(titles(await south.run("ibac query --as sam 'TABLE north_records'"))).toEqual(["berths"]);
  },
};
