import { quote } from "../errors.ts";
import { isPrime } from "../lattice/primes.ts";
import { didYouMean } from "../markings/vocabulary.ts";
import { MAX_LABELS, TOO_LARGE } from "./limits.ts";
import { Entry, requireVersion } from "./yaml-entry.ts";

export const SECTIONS = [
  "version",
  "levels",
  "compartments",
  "projects",
  "integrity",
  "two-factor",
  "aliases",
  "ignore",
  "primes",
  "renamed",
  "roles",
  "users",
  "processes",
  "federation",
] as const;

export type Sections = Partial<Record<(typeof SECTIONS)[number], Entry>>;
export type LabelKind = "level" | "compartment" | "project" | "integrity";

/** A label as the policy file states it, before the lock gives it a prime. */
export interface Declaration {
  readonly name: string;
  readonly kind: LabelKind;
  readonly entry: Entry;
  /** The labels that holding this one gives directly. */
  readonly below: string[];
  /** Its earlier names under `renamed`, the latest first. */
  readonly earlier: Entry[];
  pin?: Entry;
  twoFactor?: boolean;
}

export type Declarations = ReadonlyMap<string, Declaration>;

export function readSections(text: string, file: string): Sections {
  const root = Entry.parse(text, file, "invalid-policy");
  requireVersion(root, 1);
  return root.fields(SECTIONS);
}

/** Levels come first, so that they get the smallest primes. */
export function declareLabels(sections: Sections): Declarations {
  const labels = new Map<string, Declaration>();
  const declare = (entry: Entry, kind: LabelKind, below: string[] = []): Declaration => {
    const name = entry.name();
    const known = labels.get(name);
    if (known?.kind === "project" && kind === "project") return known;
    if (known !== undefined) {
      throw entry.error(
        `${quote(name)} is already a label (${known.entry.place})`,
        "Give each label its own name.",
      );
    }
    if (labels.size === MAX_LABELS) {
      throw entry.error(
        "the policy has more than 50,000 labels",
        "Give a label to a kind of data, not to each record.",
        TOO_LARGE,
      );
    }
    const label = { name, kind, entry, below, earlier: [] };
    labels.set(name, label);
    return label;
  };
  const chain = (list: Entry | undefined, kind: LabelKind, step: number): void => {
    const entries = list?.items() ?? [];
    for (const [index, entry] of entries.entries()) {
      const neighbour = entries[index + step];
      declare(entry, kind, neighbour === undefined ? [] : [neighbour.name()]);
    }
  };

  chain(sections.levels, "level", -1);
  for (const entry of sections.compartments?.items() ?? []) declare(entry, "compartment");
  for (const [parent, children] of sections.projects?.pairs() ?? []) {
    const { below } = declare(parent, "project");
    for (const child of children.items()) below.push(declare(child, "project").name);
  }
  // Upside down: whoever may read the less trusted may also read the more trusted.
  chain(sections.integrity, "integrity", +1);

  refuseCycles(labels);
  readPins(sections.primes, labels);
  readRenames(sections.renamed, labels);
  readTwoFactor(sections["two-factor"], labels);
  return labels;
}

function refuseCycles(labels: Declarations): void {
  const done = new Set<Declaration>();
  for (const start of labels.values()) {
    const path = done.has(start) ? [] : [{ label: start, next: 0 }];
    const onPath = new Set([start]);
    for (let top = path.at(-1); top !== undefined; top = path.at(-1)) {
      const child = labels.get(top.label.below[top.next++] ?? "");
      if (child === undefined) {
        done.add(top.label);
        onPath.delete(top.label);
        path.pop();
      } else if (onPath.has(child)) {
        const loop = path
          .slice(path.findIndex((step) => step.label === child))
          .map((step) => step.label.name);
        const message = `the projects form a cycle: ${[...loop, child.name].join(" > ")}`;
        throw top.label.entry.error(message, "Remove one of these links.", "project-cycle");
      } else if (!done.has(child)) {
        onPath.add(child);
        path.push({ label: child, next: 0 });
      }
    }
  }
}

function notALabel(key: Entry, labels: Declarations): Error {
  const hint = `${didYouMean(key.text(), labels.keys())}Name a level, compartment, project or integrity level.`;
  return key.error(`${quote(key.text())} is not a label`, hint, "unknown-label");
}

function readPins(section: Entry | undefined, labels: Declarations): void {
  const pinned = new Set<number>();
  for (const [key, pin] of section?.pairs() ?? []) {
    const label = labels.get(key.text());
    if (label === undefined) throw notALabel(key, labels);
    const prime = pin.integer();
    if (!isPrime(prime)) throw pin.error(`${prime} is not a prime`, "Pin a prime, or remove the pin.");
    if (pinned.has(prime)) throw pin.error(`${prime} is pinned twice`, "Give each label its own prime.");
    pinned.add(prime);
    label.pin = pin;
  }
}

function readTwoFactor(section: Entry | undefined, labels: Declarations): void {
  for (const entry of section?.items() ?? []) {
    const label = labels.get(entry.text());
    if (label === undefined) throw notALabel(entry, labels);
    if (label.kind === "integrity") {
      throw entry.error(
        `the integrity level ${quote(label.name)} cannot need two-factor`,
        "Name a level, compartment or project.",
      );
    }
    label.twoFactor = true;
  }
}

function readRenames(section: Entry | undefined, labels: Declarations): void {
  const renames = new Map((section?.pairs() ?? []).map((pair) => [pair[0].text(), pair]));
  for (const label of labels.values()) {
    for (
      let name = label.name, rename = renames.get(name);
      rename !== undefined;
      rename = renames.get(name)
    ) {
      renames.delete(name);
      const old = rename[1];
      name = old.name();
      if (labels.has(name)) {
        throw old.error(`${quote(name)} is renamed, but is still a label`, "Write `new name: old name`.");
      }
      label.earlier.push(old);
    }
  }
  for (const [key] of renames.values()) throw notALabel(key, labels);
}
