// How people name events, times and heads when they ask about the log.
import type { Head } from "./verify.ts";

export const EVENTS: readonly string[] = [
  "apply",
  "load",
  "protect",
  "unprotect",
  "index",
  "column",
  "ticket",
  "login",
  "read",
  "write",
  "write-down",
  "relabel",
  "briefing",
  "unseal",
  "assertion",
  "export",
  "import",
  "console",
  "view-as",
  "denial",
  "error",
];

export const DAY_MS = 86_400_000;

/** UTC unless it has an offset. `intoDay` is added to a date that has no time. */
export function dateOrTime(text: string, intoDay: number): Date | undefined {
  const [, date, time, zone = "Z"] =
    /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d:\d\d)?)?$/.exec(text) ?? [];
  // JavaScript would roll 30 February over into March.
  if (date === undefined || !new Date(date).toJSON()?.startsWith(date)) return undefined;
  const at = time === undefined ? Date.parse(date) + intoDay : Date.parse(`${date}T${time}${zone}`);
  return Number.isNaN(at) ? undefined : new Date(Math.min(at, Date.UTC(9999, 11, 31)));
}

export function savedHead(text: string): Head | undefined {
  const [, seq, hash] = /^([1-9]\d{0,14}):([0-9a-f]{64})$/.exec(text.trim()) ?? [];
  return hash === undefined ? undefined : { seq: Number(seq), hash };
}
