// Everything that the report and the console's first page show.
import { ascending } from "../lattice/products.ts";
import { Tag } from "../lattice/tag.ts";
import type { Label } from "../policy/labels.ts";
import { guestReads } from "../policy/partners.ts";
import type { Census } from "../stores/postgres/census.ts";
import { type Family, projectFamilies } from "./families.ts";
import { Holdings } from "./holdings.ts";
import type { People } from "./people.ts";

/** A process, or a partner's guests. */
export interface Reach {
  readonly name: string;
  /** The most that it holds for anyone, without what those labels give. */
  readonly most: readonly Label[];
  /** The stored rows that it reads for at least one user. */
  readonly rows: number | undefined;
}

export interface ProcessReach extends Reach {
  readonly users: number;
  /** For how many users it may write or relabel downward, or brief. */
  readonly declassifiesFor: number;
}

/** The marking of tag 1. */
export const NO_LABELS = "(no labels)";

const DECLASSIFYING: ReadonlySet<string> = new Set(["writes-down-to", "downgrade", "briefs"]);

export class Overview {
  readonly people: People;
  readonly holdings: Holdings | undefined;
  readonly families: readonly Family[];
  /** The matrix's columns: the stored markings from the most used, or else each label and each marking that someone works at. */
  readonly markings: readonly Tag[];
  readonly processes: readonly ProcessReach[];
  readonly partners: readonly Reach[];
  /** The users who may declassify when they act alone. */
  readonly declassifiers: readonly string[];
  /** The labels that nobody holds, or that nothing stored carries. */
  readonly unused: readonly { readonly label: Label; readonly held: boolean; readonly carried: boolean }[];
  readonly #printed = new Map<Tag, string>();

  constructor(people: People, census?: Census) {
    const { labels } = people.policy;
    const holdings = census && new Holdings(people, census);
    const declassifying = people.rightsHolders
      .filter(({ rights }) => rights.some(({ kind }) => DECLASSIFYING.has(kind)))
      .map(({ subject }) => subject);
    this.people = people;
    this.holdings = holdings;
    this.families = projectFamilies(labels.all.filter(({ kind }) => kind === "project"));
    this.markings = holdings?.stocks.length ? holdings.stocks.map(({ tag }) => tag) : policyMarkings(people);
    this.declassifiers = declassifying.filter(({ via }) => via === undefined).map(({ user }) => user);
    this.processes = [...people.processes].map(([name, { users, crowd }]) => ({
      name,
      users,
      most: people.highest(labels.withoutIntegrity(labels.expand(crowd.held))),
      rows: holdings?.rowsWhere((tag) => crowd.anyReads(tag)),
      declassifiesFor: declassifying.filter(({ via }) => via === name).length,
    }));
    this.partners = people.guests.map(({ name, clearance }) => ({
      name,
      most: people.highest(clearance),
      rows: holdings?.rowsWhere((tag) => guestReads(clearance, tag, labels)),
    }));
    const { held } = people.crowd;
    const isHeld = (label: Label): boolean => held.has(label) || people.partnersHolding(label).length > 0;
    // A project that is there to be granted serves those below it.
    const serves = (label: Label): boolean =>
      !holdings?.complete ||
      (label.kind === "project" ? people.factor(labels.expand([label])) : [label]).some((each) =>
        holdings.carried.has(each),
      );
    this.unused = labels.all
      .map((label) => ({ label, held: isHeld(label), carried: serves(label) }))
      .filter(({ held, carried }) => !held || !carried);
  }

  /** Stored markings go from the lowest level and the fewest labels, so that the matrix shows a staircase. */
  inOrder(tags: readonly Tag[]): Tag[] {
    if (!this.holdings?.stocks.length) return [...tags];
    const { factor, policy } = this.people;
    const levels = policy.labels.all.filter(({ kind }) => kind === "level");
    const ranked = tags.map((tag) => {
      const labels = factor(tag.product);
      const level = levels.findIndex((each) => labels.includes(each));
      return { tag, level: level < 0 ? levels.length : level, size: labels.length + tag.clauses.length };
    });
    return ranked
      .sort((a, b) => a.level - b.level || a.size - b.size || ascending(a.tag.product, b.tag.product))
      .map(({ tag }) => tag);
  }

  print(tag: Tag): string {
    const text = this.#printed.get(tag) ?? (this.people.policy.names.print(tag) || NO_LABELS);
    this.#printed.set(tag, text);
    return text;
  }
}

function policyMarkings(people: People): Tag[] {
  const { labels } = people.policy;
  const several = people.ownTags().filter(({ product }) => people.factor(product).length > 1);
  return [...labels.all.map(({ prime }) => new Tag(prime)), ...several];
}
