import { isLoopback } from "../loopback.ts";
import type { Entry } from "../policy/yaml-entry.ts";
import type { Server } from "./ldap/wire.ts";

export const SERVER_KEYS = ["url", "start-tls", "allow-plain-text", "ca-file", "timeout"] as const;

type Fields = Partial<Record<(typeof SERVER_KEYS)[number], Entry>>;

export function readServer(url: Entry, fields: Fields): Server {
  // The text is not repeated in the error, because it may hold a password.
  const parts = /^(ldaps?):\/\/(?:([\w.-]+)|\[([\da-f:.]+)\])(?::(\d{1,5}))?\/?$/i.exec(url.text());
  const [, scheme, name, ipv6, port] = parts ?? [];
  const host = (name ?? ipv6)?.toLowerCase();
  if (host === undefined || Number(port) > 65_535) {
    throw url.error(
      "this is not the URL of a directory",
      "Write `ldaps://host` or `ldap://host:port`, with no name, password or DN.",
    );
  }
  const ldaps = scheme?.toLowerCase() === "ldaps";
  const startTls = fields["start-tls"]?.flag() ?? true;
  const tls = ldaps ? "ldaps" : startTls ? "start-tls" : "none";
  const allowed = fields["allow-plain-text"]?.flag() ?? false;
  // An anonymous bind too: whoever can alter the answers chooses the roles.
  if (tls === "none" && !isLoopback(host) && !allowed) {
    throw url.error(
      `without TLS, the password and the groups would cross the network to ${host} in the clear`,
      "Use ldaps://, or remove `start-tls: false`. If the link is secured otherwise, set `allow-plain-text: true`.",
      "plain-text",
    );
  }
  const timeoutMs = within(fields.timeout, 86_400, 60) * 1000;
  return { url: url.text(), host, port: Number(port ?? (ldaps ? 636 : 389)), tls, timeoutMs };
}

export function within(entry: Entry | undefined, most: number, fallback: number): number {
  if (entry === undefined) return fallback;
  if (entry.integer() >= 1 && entry.integer() <= most) return entry.integer();
  throw entry.error(`${entry.text()} is out of range`, `Write a number from 1 to ${most}.`);
}
