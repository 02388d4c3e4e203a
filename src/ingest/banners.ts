// Markings that a table's file shows to a person, but not in a column of markings.
import { IbacError, quote } from "../errors.ts";
import type { Tag } from "../lattice/tag.ts";
import type { CompiledPolicy } from "../policy/policy.ts";
import { isMarkingField } from "./documents/fields.ts";
import { StatedMarkings, type StatedOptions, UnreadMarking } from "./documents/stated.ts";
import type { Clue } from "./documents/types.ts";
import { detached } from "./limits.ts";
import type { Cell, Row, Survey } from "./types.ts";

const MAX_LONE_ROWS = 1000;
const MAX_LENGTH = 500;

/** Refuses a file whose banner restricts more than the marking that the caller gives its rows. */
export class Banners {
  readonly #policy: CompiledPolicy;
  readonly #options: StatedOptions;
  readonly #loneRows: Clue[] = [];

  constructor(policy: CompiledPolicy, options: StatedOptions) {
    this.#policy = policy;
    this.#options = options;
  }

  /** A row that has no marking of its own. Once there are too many that may be banners, each replaces the last. */
  add({ cells, line }: Row): void {
    const text = loneText(cells);
    if (text === undefined) return;
    const clue: Clue = { text: detached(text), where: `line ${line}`, role: "entry" };
    this.#loneRows[Math.min(this.#loneRows.length, MAX_LONE_ROWS)] = clue;
  }

  requireCovered({ banners = [], columns }: Survey, given: Tag, flag: string, place: string): void {
    const title = loneText(columns.map(({ header }) => header));
    const top: Clue[] = title === undefined ? [] : [{ text: title, where: "the header", role: "opening" }];
    const stated = new StatedMarkings(this.#policy, this.#options);
    const marking = `${flag} ${quote(this.#policy.marking(given))}`;
    for (const clue of [...banners, ...top, ...this.#loneRows]) {
      if (this.#options.notMarkings?.includes(clue.text)) continue;
      const tag = stated.about(clue);
      if (tag === undefined) continue;
      const says = `nothing was loaded: ${clue.where} says ${quote(clue.text)}, which`;
      const waive = "If it does not restrict the rows, give all of it to --not-marking.";
      if (tag instanceof UnreadMarking) {
        throw new IbacError("ignored-markings", `${says} looks like a marking that the policy cannot read`, {
          place,
          hint: `Correct it, or add it to the policy's \`aliases\`. ${waive}`,
        });
      }
      // A department's name in a cell, or on a sheet's tab, is no banner.
      if (clue.role === "entry" && !stated.hasLevel(tag)) continue;
      if (this.#policy.labels.implies(given, tag)) continue;
      throw new IbacError("ignored-markings", `${says} ${marking} does not cover`, {
        place,
        hint: `Raise ${flag}. ${waive}`,
      });
    }
  }
}

/** The words of a wide row that holds nothing else, or only a name such as `Classification:` and its value. */
function loneText(cells: readonly Cell[]): string | undefined {
  let text: string | undefined;
  for (const cell of cells) {
    // A merged cell repeats its text.
    if (!cell || cell === text) continue;
    if (text === undefined) text = cell;
    else if (text.endsWith(":") && isMarkingField(text.slice(0, -1))) text += ` ${cell}`;
    else if (cell.trim() !== "") return undefined;
  }
  return cells.length > 1 && text && text.length < MAX_LENGTH && /\p{L}/u.test(text) ? text : undefined;
}
