import { once } from "node:events";
import { createInterface } from "node:readline";
import { SignJWT } from "jose";
import { newKey, startProvider } from "../../../examples/sign-in/provider.js";
import { buildIndex } from "../../../src/stores/postgres/search/build.ts";
import { start } from "../../support/cli.ts";
import { scratch } from "../../support/scratch.ts";
import { closeLater, openWay } from "../../support/stores.ts";

export const POLICY = `version: 1
levels: [Public, Secret, Top Secret]
compartments: [Ops, Zircon]
two-factor: [Top Secret]
users:
  ann: { clearance: "Top Secret, Ops", writes-down-to: Public }
  bob: Public
  cy: Public
processes:
  assistant: { users: { ann: Top Secret, bob: Public } }
`;
export const DOCS = [
  { id: "menu", body: "the harbour menu", marking: "Public" },
  { id: "mole", body: "the harbour mole", marking: "Top Secret" },
  { id: "plan", body: "the harbour plan", marking: "Secret" },
  { id: "rota", body: "the harbour rota", marking: "Public, Ops" },
];
export const AUDIENCE = "https://ibac.example";
export const MFA = { amr: ["pwd", "otp", "mfa"] };
export const IDS = "SELECT id FROM docs ORDER BY id";
const CLIENTS = ["--client", "agent-7=assistant", "--direct-client", "portal"];

/** A real provider. `forge` signs any claims with its key, for what it would never issue. */
export async function useProvider() {
  const key = newKey();
  const provider = await startProvider(["agent-7", "portal", "stranger", "console"], [key]);
  closeLater(provider.stop);
  return {
    ...provider,
    key,
    token: async (user, client = "portal", factors = {}) =>
      (await provider.signIn(user, client, AUDIENCE, factors)).access_token,
    forge(claims = {}, header = {}, signer = key) {
      const usual = {
        iss: provider.issuer,
        aud: AUDIENCE,
        sub: "ann",
        client_id: "portal",
        exp: Date.now() / 1000 + 600,
      };
      return new SignJWT({ ...usual, ...claims })
        .setProtectedHeader({ alg: "RS256", typ: "at+jwt", kid: key.kid, ...header })
        .sign(signer);
    },
  };
}

/** A database on the real server with the indexed table `docs`. */
export async function useStore() {
  const store = await openWay("server");
  await store.reset(POLICY);
  await store.load("docs", DOCS);
  await buildIndex(store.admin, { table: "docs", columns: ["body"] });
  return store;
}

/** Runs `ibac serve` with exactly these flags, on a free port. */
export async function startService(flags, { cwd = scratch(), env = {} } = {}) {
  const { child, done } = start(cwd, ["serve", "--port", "0", "--format", "json", ...flags], env);
  closeLater(() => child.kill("SIGKILL") && done);
  const failed = done.then(({ stderr }) => Promise.reject(new Error(stderr)));
  const { url, console: link } = JSON.parse(
    (await Promise.race([once(createInterface(child.stdout), "line"), failed]))[0],
  );
  const post = async (name, token, body = {}, headers = {}) => {
    const reply = await fetch(`${url}/v1/${name}`, {
      method: "POST",
      headers: {
        "content-type": "application/json",
        ...(token && { authorization: `Bearer ${token}` }),
        ...headers,
      },
      body: typeof body === "string" ? body : JSON.stringify(body),
    });
    const text = await reply.text();
    return { status: reply.status, headers: reply.headers, text, ...JSON.parse(text) };
  };
  /** The ids that the token reads, or the status that refuses it. */
  const ids = async (token, more = {}) => {
    const { rows, status } = await post("query", token, { sql: IDS, ...more });
    return rows?.map((row) => row.id) ?? status;
  };
  return { url, link, child, done, post, ids };
}

/** The usual service, for this provider and database. */
export function serviceFor(provider, db, flags = [], options = {}) {
  const place = db === undefined ? [] : ["--db", db];
  return startService(
    ["--issuer", provider.issuer, "--audience", AUDIENCE, ...CLIENTS, ...place, ...flags],
    options,
  );
}
