import { dirname, format, parse, resolve } from "node:path";
import type { Filter } from "ldapts";
import { codeOf, IbacError, quote } from "../errors.ts";
import { readPolicyText } from "../policy/files.ts";
import { Entry, oneOrMany, requireVersion } from "../policy/yaml-entry.ts";
import type { Driver } from "./ldap/driver.ts";
import type { Server } from "./ldap/wire.ts";
import { readServer, SERVER_KEYS, within } from "./server-settings.ts";

const KEYS = [
  "version",
  ...SERVER_KEYS,
  ...(["bind", "password-file", "page-size", "ignore-referrals", "users", "group-filter", "groups"] as const),
  ...(["local-users", "max-revocations", "clearance"] as const),
] as const;
const GROUP_FILTER =
  "(|(objectClass=group)(objectClass=groupOfNames)(objectClass=groupOfUniqueNames)(objectClass=groupOfMembers)(objectClass=posixGroup))";

export interface Settings {
  readonly server: Server;
  readonly caFile: string | undefined;
  /** Undefined for an anonymous bind. */
  readonly bind: string | undefined;
  readonly passwordFile: string | undefined;
  readonly pageSize: number;
  readonly ignoreReferrals: boolean;
  readonly users: {
    readonly bases: readonly string[];
    readonly filter: Filter;
    readonly name: string;
    readonly lowerCase: boolean;
  };
  readonly groupFilter: Filter;
  readonly groups: readonly { readonly group: Entry; readonly roles: readonly Entry[] }[];
  readonly localUsers: ReadonlySet<string>;
  readonly maxRevocations: number;
  readonly clearance: { readonly attribute: string; readonly bases: readonly string[] } | undefined;
}

/** `ibac.yaml` has `ibac.directory.yaml`. */
export function settingsPathOf(policyPath: string): string {
  const { dir, name } = parse(policyPath);
  return format({ dir, name, ext: ".directory.yaml" });
}

export async function readSettings(path: string, driver: Driver): Promise<Settings> {
  const text = await readPolicyText(path).catch((error: unknown) => {
    if (codeOf(error) !== "missing-policy") throw error;
    throw new IbacError("missing-settings", "there are no settings for a directory", {
      place: path,
      hint: "Write them as `ibac directory sync --help` shows, or name yours with --settings.",
    });
  });
  const root = Entry.parse(text, path, "invalid-settings");
  requireVersion(root, 1);
  const top = section(root, KEYS);
  const users = section(top.need("users"), ["base", "filter", "name", "lower-case"]);
  const clearance = top.clearance && section(top.clearance, ["attribute", "base"]);
  const file = (entry?: Entry): string | undefined => entry && resolve(dirname(path), entry.name());
  const bind = top.need("bind").name();
  return {
    server: readServer(top.need("url"), top),
    caFile: file(top["ca-file"]),
    bind: bind === "anonymous" ? undefined : bind,
    passwordFile: file(top["password-file"]),
    pageSize: within(top["page-size"], 100_000, 500),
    ignoreReferrals: top["ignore-referrals"]?.flag() ?? false,
    users: {
      bases: names(users.need("base")),
      filter: readFilter(users.need("filter"), driver),
      name: attributeName(users.need("name")),
      lowerCase: users["lower-case"]?.flag() ?? false,
    },
    groupFilter: top["group-filter"]
      ? readFilter(top["group-filter"], driver)
      : driver.FilterParser.parseString(GROUP_FILTER),
    groups: top
      .need("groups")
      .pairs()
      .map(([group, roles]) => ({ group, roles: rolesOf(group, roles) })),
    localUsers: new Set(names(top["local-users"])),
    maxRevocations: top["max-revocations"]?.integer() ?? 10,
    clearance: clearance && {
      attribute: attributeName(clearance.need("attribute")),
      bases: names(clearance.need("base")),
    },
  };
}

type Section<Key extends string> = Partial<Record<Key, Entry>> & { need(key: Key): Entry };

function section<Key extends string>(map: Entry, keys: readonly Key[]): Section<Key> {
  const fields = map.fields(keys);
  const need = (key: Key): Entry => {
    const entry = fields[key];
    const empty = entry?.isList ? entry.items().length === 0 : entry?.isEmpty;
    if (entry !== undefined && !empty) return entry;
    throw (entry ?? map).error(`\`${key}\` is missing`, "`ibac directory sync --help` shows an example.");
  };
  return { ...fields, need };
}

function names(entry: Entry | undefined): string[] {
  return oneOrMany(entry).map((each) => each.name());
}

function rolesOf(group: Entry, entry: Entry): Entry[] {
  const roles = oneOrMany(entry);
  if (roles.length > 0) return roles;
  const hint = "Write its roles after the colon. Inside `{ }`, a DN needs double quotes.";
  throw group.error(`${quote(group.text())} gives no role`, hint);
}

function attributeName(entry: Entry): string {
  if (/^[a-z][a-z\d-]*$/i.test(entry.text())) return entry.text();
  throw entry.error(`${quote(entry.text())} is not an attribute's name`, "Use letters, digits and `-`.");
}

function readFilter(entry: Entry, { FilterParser }: Driver): Filter {
  const written = entry.text().trim();
  try {
    // ldapts would read each escaped byte of a UTF-8 character as a character, and so match something else.
    const text = written.replace(/(\\[89a-f][\da-f])+/gi, (run) =>
      decodeURIComponent(run.replaceAll("\\", "%")),
    );
    // A bracket of a value is always escaped, so space around these is only layout.
    const compact = text.replace(/(?<=[)&|!])\s+(?=\()|(?<=\))\s+(?=\))/g, "");
    if (compact.split("(").length !== compact.split(")").length) throw new Error("its brackets do not pair");
    return FilterParser.parseString(compact);
  } catch (cause) {
    const reason = cause instanceof Error ? cause.message : String(cause);
    throw entry.error(`this is not an LDAP filter: ${reason}`, "Write it like `(objectClass=person)`.");
  }
}
