import type { OutgoingHttpHeaders } from "node:http";
import type { ComponentChildren } from "preact";
import type { Session } from "./sessions.ts";
import type { ConsoleStore } from "./store.ts";

/** One request of a signed-in administrator. */
export interface Visit {
  readonly session: Session;
  readonly store: ConsoleStore;
  readonly query: URLSearchParams;
  /** Present if it was posted, with the session's key. */
  readonly form: URLSearchParams | undefined;
}

export interface Page {
  /** Beside the others, so that links need no more. */
  readonly path: string;
  readonly title: string;
  render(visit: Visit): Promise<ComponentChildren>;
}

export interface Reply {
  readonly status: number;
  readonly body: string;
  readonly headers?: OutgoingHttpHeaders;
}

/** A field's value, without the spaces that pasting brings. PostgreSQL takes no NUL. */
export function field(fields: URLSearchParams | undefined, name: string): string {
  return (fields?.get(name) ?? "").replaceAll("\0", "\uFFFD").trim();
}
