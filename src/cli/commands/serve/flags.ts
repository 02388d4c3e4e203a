// The flags of `ibac serve`, checked before anything is opened.
import { readFile } from "node:fs/promises";
import { createSecureContext } from "node:tls";
import { IbacError, quote } from "../../../errors.ts";
import { isLoopback } from "../../../loopback.ts";
import { secureUrl } from "../../../server/addresses.ts";
import type { BackendOptions } from "../../../server/http/backend.ts";
import type { ListenOptions } from "../../../server/http/listener.ts";
import type { Proof } from "../../../server/http/refusal.ts";
import type { Globals } from "../../options.ts";

export interface ServeFlags extends Globals {
  readonly issuer?: string;
  readonly consoleClient?: string;
  readonly consoleScope: string;
  readonly admin?: readonly string[];
  readonly audience?: readonly string[];
  readonly client?: readonly string[];
  readonly directClient?: readonly string[];
  readonly userClaim: string;
  readonly twoFactorClaim?: readonly Proof[];
  readonly host: string;
  readonly port: number;
  readonly url?: string;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly keyring?: string;
  readonly signingKey?: string;
  readonly readOnly?: boolean;
  readonly notesTable?: string;
  readonly rate: number;
  readonly concurrency: number;
  readonly maxBody: number;
  readonly maxResult: number;
  readonly timeout: number;
}

/** Each client's process, or null where users act directly. */
export type Clients = ReadonlyMap<string, string | null>;

/** What the routes and the console have in common. */
export type Shared = Pick<BackendOptions, "lend" | "timeoutMs" | "onFault">;

/** RFC 8176. */
const MFA = { claim: "amr", value: "mfa" };

function badOption(message: string, hint: string): IbacError {
  return new IbacError("bad-option", message, { hint });
}

/** With no provider it is the console alone. With one, the console is there only if it is asked for. */
export function partsOf(flags: ServeFlags): { clients: Clients; hasConsole: boolean } {
  const { issuer, consoleClient, admin, host, url } = flags;
  const clients = clientsOf(flags);
  if (issuer === undefined) {
    if (clients.size > 0 || consoleClient !== undefined || admin !== undefined)
      throw badOption("clients and administrators need a provider to sign in with", "Add --issuer URL.");
    if (!isLoopback(host) || (url !== undefined && !isLoopback(secureUrl(url, "--url").hostname))) {
      const hint = "For other machines, give --issuer, --console-client and --admin.";
      throw badOption("a one-time link is only for this machine", hint);
    }
    return { clients, hasConsole: true };
  }
  if (!consoleClient !== (admin === undefined))
    throw badOption("the console needs a client and an administrator", "Give --console-client and --admin.");
  if (clients.size > 0 || consoleClient) return { clients, hasConsole: Boolean(consoleClient) };
  const hint =
    "Add --client ID=PROCESS for an application or agent, --direct-client ID, or --console-client ID.";
  throw badOption("no client may use the service", hint);
}

export function administratorsOf({ admin = [], userClaim }: ServeFlags): Proof[] {
  return admin.map((text) => {
    const [, claim = userClaim, value = text] = /^([^=]*)=(.*)$/s.exec(text) ?? [];
    if (claim !== "" && value !== "") return { claim, value };
    throw badOption("an administrator is empty", "Write --admin USER, or --admin CLAIM=VALUE.");
  });
}

export function proofsOf({ twoFactorClaim }: ServeFlags): readonly Proof[] {
  return twoFactorClaim ?? [MFA];
}

function clientsOf({ client = [], directClient = [] }: ServeFlags): Clients {
  const clients = new Map<string, string | null>();
  // The last `=`, because a client's id may be a URL.
  const processes = client.map((text) => /^(.*)=(.*)$/s.exec(text)?.slice(1) ?? [text, text]);
  for (const [id, process = ""] of [...processes, ...directClient.map((id) => [id, null])]) {
    if (!id || process === "")
      throw badOption("a client or its process is empty", "Write --client ID=PROCESS.");
    if (clients.has(id)) throw badOption(`the client ${quote(id)} is given twice`, "Keep one of the two.");
    clients.set(id, process);
  }
  return clients;
}

export function timeoutMsOf({ timeout }: ServeFlags): number {
  if (timeout >= 0.001 && timeout <= 3600) return timeout * 1000;
  throw badOption("a service needs a time limit", "Give a --timeout of up to 1h.");
}

/** With no last slash. */
export function publicUrlOf({ url, host, tlsCert }: ServeFlags): string | undefined {
  const parsed = url === undefined ? url : secureUrl(url, "--url");
  if (!isLoopback(host) && tlsCert === undefined && parsed?.protocol !== "https:") {
    const hint = "Give --tls-cert and --tls-key, or the https:// --url of the proxy that is in front.";
    throw badOption(`on ${quote(host)}, tokens and rows would cross the network unencrypted`, hint);
  }
  if (parsed === undefined && /^(0\.0\.0\.0|::|)$/.test(host)) {
    throw badOption(`${quote(host)} is no address for callers to use`, "Add --url.");
  }
  return parsed && (parsed.origin + parsed.pathname).replace(/\/$/, "");
}

export async function tlsOf({ tlsCert, tlsKey }: ServeFlags): Promise<ListenOptions["tls"]> {
  if (tlsCert === undefined && tlsKey === undefined) return undefined;
  const hint = "Give --tls-cert and --tls-key, each a PEM file that this account can read.";
  if (tlsCert === undefined || tlsKey === undefined)
    throw badOption("TLS needs a certificate and a key", hint);
  try {
    const tls = { cert: await readFile(tlsCert), key: await readFile(tlsKey) };
    createSecureContext(tls);
    return tls;
  } catch (cause) {
    throw badOption(
      `the certificate or its key cannot be used: ${cause instanceof Error && cause.message}`,
      hint,
    );
  }
}
