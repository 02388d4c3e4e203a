import { attempt, IbacError, placed, quote } from "../errors.ts";
import { tagOf } from "../lattice/tag.ts";
import { SYNTAXES } from "../markings/syntaxes.ts";
import { didYouMean } from "../markings/vocabulary.ts";
import type { Sections } from "./declarations.ts";
import { type Label, type Labels, productOf } from "./labels.ts";
import { MAX_USERS, TOO_LARGE } from "./limits.ts";
import type { Names } from "./names.ts";
import { type Entry, oneOrMany } from "./yaml-entry.ts";

const RELABEL_RIGHTS = ["upgrade", "downgrade", "endorse"] as const;
export type RelabelRight = (typeof RELABEL_RIGHTS)[number];

export const EVERYONE = "*";

export const GRANT_KEYS = {
  user: ["clearance", "roles", "writes-down-to", "relabel"],
  role: ["clearance", "writes-down-to", "relabel"],
  pair: ["clearance", "writes-down-to", "relabel", "briefs"],
} as const;

/** What a marking gives whoever holds it. */
export interface Holding {
  /** Expanded, without integrity. */
  readonly clearance: bigint;
  /** The place of its integrity level, from 0, if it names one. */
  readonly integrity: number | undefined;
}

export interface Grant extends Holding {
  /** Expanded. */
  readonly writesDownTo: bigint | undefined;
  readonly relabel: readonly RelabelRight[];
  readonly briefs: boolean;
  /** Only a user's own grant has any. */
  readonly roles: readonly string[];
}

export interface Holders {
  readonly users: ReadonlyMap<string, Grant>;
  readonly roles: ReadonlyMap<string, Grant>;
}

export interface Grants extends Holders {
  readonly processes: ReadonlyMap<string, Holders>;
  /** The product of the labels that no grant gives without two-factor. */
  readonly guarded: bigint;
}

export function holding(held: readonly Label[], labels: Labels): Holding {
  const trust = held.find((label) => label.kind === "integrity");
  return {
    clearance: labels.expand(held.filter((label) => label.kind !== "integrity")),
    integrity: trust && labels.integrity.indexOf(trust),
  };
}

/** The labels of a marking in the policy that says what someone holds. */
export function heldIn(entry: Entry, names: Names): Label[] {
  return placed(
    () => entry.place,
    () => readNative(markingText(entry), names),
  );
}

/** People copy a clearance from their rows, whose syntax the policy does not read. */
function readNative(text: string, names: Names): Label[] {
  const held = attempt(() => names.readHeld(text));
  if (!(held instanceof IbacError)) return held;
  for (const syntax of SYNTAXES) {
    const meant = attempt(() => names.readHeld(text, syntax));
    if (meant instanceof IbacError) continue;
    throw new IbacError(
      held.code,
      `${quote(text)} is in the ${syntax} syntax, and a policy uses the native one`,
      {
        hint: `Write it as: ${names.print(tagOf(meant.map(({ prime }) => [prime])))}`,
      },
    );
  }
  throw held;
}

function markingText(entry: Entry): string {
  if (entry.isList) throw entry.error("a marking is text, not a list", 'Write it like `"Secret, MI5"`.');
  return entry.text();
}

export function readGrants(sections: Sections, labels: Labels, names: Names): Grants {
  const reader = new GrantReader(labels, names);
  const roles = reader.section(sections.roles, "role");
  reader.roles = roles;
  const users = reader.section(sections.users, "user", (key) => {
    if (key.text() !== EVERYONE) return;
    throw key.error('"*" cannot be a user', "It stands for every user only under `processes`.");
  });
  const processes = new Map<string, Holders>();
  for (const [key, value] of sections.processes?.pairs() ?? []) {
    const fields = value.fields(["users", "roles"]);
    processes.set(key.text(), {
      users: reader.section(
        fields.users,
        "pair",
        (user) => user.text() === EVERYONE || known(user, users, "user"),
      ),
      roles: reader.section(fields.roles, "pair", (role) => known(role, roles, "role")),
    });
  }
  return { users, roles, processes, guarded: productOf(labels.guarded) };
}

function known(entry: Entry, holders: ReadonlyMap<string, Grant>, kind: "user" | "role"): string {
  const name = entry.name();
  if (holders.has(name)) return name;
  const hint = `${didYouMean(name, holders.keys())}List it under \`${kind}s\`.`;
  throw entry.error(`the ${kind} ${quote(name)} is not in the policy`, hint, `unknown-${kind}`);
}

class GrantReader {
  roles: ReadonlyMap<string, Grant> = new Map();
  private readonly labels: Labels;
  private readonly names: Names;
  private readonly labelNames: ReadonlySet<string>;
  // Large directories repeat the same few markings.
  private readonly seen = new Map<string, Holding>();

  constructor(labels: Labels, names: Names) {
    this.labels = labels;
    this.names = names;
    this.labelNames = new Set(labels.all.map(({ name }) => name));
  }

  section(
    section: Entry | undefined,
    kind: keyof typeof GRANT_KEYS,
    checkKey?: (key: Entry) => unknown,
  ): Map<string, Grant> {
    const grants = new Map<string, Grant>();
    const pairs = section?.pairs() ?? [];
    const excess = pairs[MAX_USERS]?.[0];
    if (excess)
      throw excess.error(
        "more than 200,000 names in one list of users or roles",
        "Split the policy.",
        TOO_LARGE,
      );
    for (const [key, value] of pairs) {
      if (value.isEmpty && this.labelNames.has(key.text())) {
        throw key.error(
          `${quote(key.text())} is a label, but stands here as a name with no grant`,
          "Inside `{ }`, a marking with a comma needs double quotes.",
        );
      }
      checkKey?.(key);
      grants.set(key.text(), this.grant(value, kind));
    }
    return grants;
  }

  private grant(entry: Entry, kind: keyof typeof GRANT_KEYS): Grant {
    type Key = (typeof GRANT_KEYS)[typeof kind][number];
    const fields = entry.isMap ? entry.fields<Key>(GRANT_KEYS[kind]) : { clearance: entry };
    const { clearance, "writes-down-to": floor } = fields;
    const lowered = floor && this.marking(floor);
    if (floor && lowered?.integrity !== undefined) {
      throw floor.error("`writes-down-to` cannot name an integrity level", "Keep integrity in `clearance`.");
    }
    return {
      ...(clearance && !clearance.isEmpty ? this.marking(clearance) : holding([], this.labels)),
      writesDownTo: lowered?.clearance,
      relabel: oneOrMany(fields.relabel).map((right) => right.oneOf(RELABEL_RIGHTS)),
      briefs: fields.briefs?.flag() ?? false,
      roles: oneOrMany(fields.roles).map((role) => known(role, this.roles, "role")),
    };
  }

  private marking(entry: Entry): Holding {
    const text = markingText(entry);
    const held = this.seen.get(text) ?? holding(heldIn(entry, this.names), this.labels);
    this.seen.set(text, held);
    return held;
  }
}
