// What keeps other sites, and other pages on this host, away from the console.
import type { IncomingMessage } from "node:http";
import { Refusal } from "../http/refusal.ts";
import { isSecret } from "../secrets.ts";

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "connect-src 'self'",
  "img-src 'self'",
  "form-action 'self'",
  "base-uri 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

/** On every reply. */
export const GUARD_HEADERS = {
  "content-security-policy": POLICY.join("; "),
  "cache-control": "no-store",
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
  // With no-referrer, a form would be sent with the origin "null".
  "referrer-policy": "same-origin",
  "x-content-type-options": "nosniff",
  "x-frame-options": "DENY",
} as const;

/** SameSite does not tell this origin from another port of its host, or from a neighbouring subdomain. */
export function isFromElsewhere({ headers }: IncomingMessage, origin: string): boolean {
  const site = headers["sec-fetch-site"] ?? "none";
  return (site !== "none" && site !== "same-origin") || (headers.origin ?? origin) !== origin;
}

export function requireFormKey(form: URLSearchParams, key: string): void {
  if (isSecret(form.get("key") ?? "", key)) return;
  throw new Refusal(403, "bad-form", "this form is not from your session", "Load the page again.");
}
