import { codeOf, IbacError } from "../../errors.ts";
import { loadDriver } from "./driver.ts";

export interface Address {
  readonly host: string;
  readonly port: number;
  readonly tls: boolean;
  readonly username: string;
  readonly password: string;
}

/** The keys of one server or of a whole cluster. */
export interface Keyspace {
  send<Reply>(command: string, key: string, ...rest: string[]): Promise<Reply>;
  /** Waits for the commands that are under way. */
  close(): Promise<void>;
}

interface DriverOptions {
  readonly username?: string;
  readonly password?: string;
  readonly socket: ({ tls: true } | { tls?: false }) & { reconnectStrategy(tries: number): number | false };
  readonly disableOfflineQueue: true;
  readonly disableClientInfo: true;
  readonly maintNotifications: "disabled";
}

const URL_HINT = "Write it like redis://user:password@host:6379, or with rediss:// for TLS.";

/** No error repeats the URL, which may hold a password. */
export function readUrl(text: string | undefined): Address {
  const url = URL.canParse(text ?? "") ? new URL(text ?? "") : undefined;
  if (!url || !["redis:", "rediss:"].includes(url.protocol) || !url.hostname || url.search || url.hash) {
    throw new IbacError("bad-url", "this needs the URL of a Redis server", { hint: URL_HINT });
  }
  if (!["", "/", "/0"].includes(url.pathname)) {
    throw new IbacError("bad-url", "ACLs cannot tell databases apart, so only database 0 is served", {
      hint: URL_HINT,
    });
  }
  try {
    return {
      host: url.hostname.replace(/^\[|\]$/g, ""),
      port: Number(url.port || 6379),
      tls: url.protocol === "rediss:",
      username: decodeURIComponent(url.username) || "default",
      password: decodeURIComponent(url.password),
    };
  } catch {
    throw new IbacError("bad-url", 'the URL has a stray "%"', { hint: "Write it as %25." });
  }
}

export function placeOf({ host, port }: Address): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

/** While a server is away, a command fails at once and does not wait for it. */
export function driverOptions(
  { tls, username, password }: Address,
  reconnects: () => boolean,
): DriverOptions {
  const reconnectStrategy = (tries: number): number | false => reconnects() && Math.min(50 * tries, 2000);
  const credentials = async () => ({ username, password });
  return {
    // Not as plain options: a cluster's client builds its class anew whenever those differ from the last one's.
    ...(password === "" ? {} : { credentialsProvider: { type: "async-credentials-provider", credentials } }),
    socket: tls ? { tls, reconnectStrategy } : { reconnectStrategy },
    disableOfflineQueue: true,
    disableClientInfo: true,
    maintNotifications: "disabled",
  };
}

export async function openKeyspace(address: Address): Promise<Keyspace> {
  const driver = await loadDriver();
  const { host, port } = address;
  let open = false;
  const defaults = driverOptions(address, () => open);
  const socket = { ...defaults.socket, host, port };
  const client = driver.client(2, { ...defaults, socket });
  let keyspace: Keyspace = {
    send: (...words) => client.sendCommand(words),
    close: async () => (client.isReady ? client.close() : void (client.isOpen && client.destroy())),
  };
  try {
    await client.connect();
    const hello = await client.sendCommand<unknown[]>(["HELLO", "2"]);
    if (hello[hello.indexOf("mode") + 1] === "cluster") {
      await keyspace.close();
      const cluster = driver.cluster({ rootNodes: [{ socket }], defaults });
      keyspace = {
        send: (command, key, ...rest) => cluster.sendCommand(key, false, [command, key, ...rest]),
        close: async () => void (cluster.isOpen && (await cluster.close())),
      };
      await cluster.connect();
    }
  } catch (error) {
    await keyspace.close();
    throw explained(error, placeOf(address));
  }
  open = true;
  return {
    send: <Reply>(command: string, key: string, ...rest: string[]) =>
      keyspace.send<Reply>(command, key, ...rest).catch((error: unknown) => {
        throw explained(error);
      }),
    close: keyspace.close,
  };
}

export function explained(cause: unknown, place?: string): unknown {
  if (!(cause instanceof Error) || cause instanceof IbacError) return cause;
  const message = cause.message || (codeOf(cause) ?? cause.constructor.name);
  if (/^(WRONGPASS|NOAUTH)/.test(message)) {
    const hint = "Check the user and the password. A login ends when it is revoked or issued again.";
    return new IbacError("bad-login", "the server refused the login", { kind: "denied", place, hint, cause });
  }
  if (message.startsWith("NOPERM")) {
    const hint =
      "If the policy has just changed, try again. An administrator needs the rights in docs/redis.md.";
    return new IbacError("not-permitted", message, { kind: "denied", place, hint, cause });
  }
  const hint = "Check the server and the URL, and that the login has not been revoked.";
  return new IbacError("redis", message, { kind: "system", place, hint, cause });
}
