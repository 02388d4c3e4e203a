// The names and stored forms that the administrator's side and a subject's side share.
import { IbacError } from "../../errors.ts";

const FORMAT = 1;
export const STATE_KEY = "ibac:store";
export const DOCUMENTS = "ibac:doc:";
/** Every ACL user whose name starts like this is IBAC's to change or delete. */
export const LOGIN_PREFIX = "ibac.";

/** A tag that a login may read, write or both. */
export interface Opening {
  readonly tag: string;
  readonly marking: string;
  readonly read: boolean;
  readonly write: boolean;
}

/** What a login is told, since it cannot list keys. The ACL enforces; this only says where to look. */
export interface Directory {
  /** The tag of what it writes without naming one. */
  readonly own: string | null;
  readonly tags: readonly Opening[];
}

/** A hash from id to JSON. No tag holds "/", so no collection's name can reach into another tag. */
export function documentsKey(tag: string, collection: string): string {
  return `${DOCUMENTS}${tag}/${collection}`;
}

export function tagOfKey(key: string): string {
  return key.slice(DOCUMENTS.length).split("/", 1).join("");
}

export function directoryKey(username: string): string {
  return `ibac:tags:${username}`;
}

export function printStored(value: object): string {
  return JSON.stringify({ version: FORMAT, ...value });
}

/** Only administrators can write these keys, so the version vouches for the shape. */
export function parseStored<Shape>(text: string, key: string): Shape {
  const stored = parseJson(text) as (Shape & { version?: unknown }) | null | undefined;
  if (stored?.version === FORMAT) return stored;
  if (typeof stored?.version === "number" && stored.version > FORMAT) {
    throw new IbacError("newer-store", `the store has format ${stored.version}; this ibac knows ${FORMAT}`, {
      kind: "system",
      place: key,
      hint: "Upgrade ibac. Nothing was changed.",
    });
  }
  throw damaged(key);
}

export function damaged(key: string): IbacError {
  return new IbacError("damaged-store", "the key does not hold what ibac wrote there", {
    kind: "system",
    place: key,
    hint: "Restore it from a backup.",
  });
}

/** Undefined for anything but JSON. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
