import { IbacError, quote } from "../errors.ts";
import type { Tag } from "../lattice/tag.ts";
import type { CompiledPolicy } from "../policy/policy.ts";
import { columnName, markingName, namesMarkings } from "./column-names.ts";
import { StatedMarkings, type StatedOptions, UnreadMarking } from "./documents/stated.ts";
import { detached } from "./limits.ts";
import type { Batch, Row } from "./types.ts";

const MAX_REMEMBERED = 10_000;
/** Where the true header may be, under lines that were not known for titles. */
const TOP_ROWS = 20;

type Verdict = "covered" | "uncovered" | "unreadable" | "no marking";

interface Tally extends Record<Verdict, number> {
  readonly header: string;
  readonly named: ReturnType<typeof markingName>;
  first?: { readonly line: number; readonly text: string; readonly verdict: Verdict };
}

/** Finds a column of markings that one marking for the whole file would override with a lower one. */
export class IgnoredMarkings {
  readonly #tallies = new Map<number, Tally>();
  readonly #verdicts = new Map<string, Verdict>();
  readonly #policy: CompiledPolicy;
  readonly #given: Tag;
  readonly #options: StatedOptions;
  readonly #stated: StatedMarkings;
  #started = false;

  constructor(policy: CompiledPolicy, given: Tag, options: StatedOptions) {
    this.#policy = policy;
    this.#given = given;
    this.#options = options;
    this.#stated = new StatedMarkings(policy, options);
  }

  add({ columns, rows }: Batch): void {
    const exempt = this.#options.notMarkings?.map(columnName) ?? [];
    const top = this.#started ? undefined : rows.slice(0, TOP_ROWS);
    this.#started = true;
    for (const [index, { header, name }] of columns.entries()) {
      const named = markingName(header);
      const suspect = named || this.#tallies.has(index) || (top && this.#lacksHeader(header, top, index));
      if (!suspect || exempt.includes(columnName(header)) || exempt.includes(name)) continue;
      const none = { covered: 0, uncovered: 0, unreadable: 0, "no marking": 0 };
      const tally: Tally = this.#tallies.get(index) ?? {
        header: header.trim() ? header : name,
        named,
        ...none,
      };
      this.#tallies.set(index, tally);
      for (const { line, cells } of rows) {
        const text = cells[index]?.trim();
        if (!text || (!named && namesMarkings(text))) continue;
        const verdict = this.#verdicts.get(text) ?? this.#judge(text);
        tally[verdict]++;
        if (verdict === "uncovered" || (verdict === "unreadable" && named === "surely"))
          tally.first ??= { line, text, verdict };
      }
    }
  }

  throwIfAny(path: string): void {
    for (const { header, named, first, ...rows } of this.#tallies.values()) {
      if (first === undefined) continue;
      if (named !== "surely" && rows["no marking"] > rows.covered + rows.uncovered + rows.unreadable)
        continue;
      const given = quote(this.#policy.marking(this.#given));
      const fault =
        first.verdict === "uncovered"
          ? `--marking ${given} does not cover`
          : "looks like a marking that the policy cannot read";
      const use = named
        ? `--marking-column ${quote(header)}`
        : "--marking-column, and start the file with its header";
      throw new IbacError(
        "ignored-markings",
        `nothing was loaded: the file says ${quote(first.text)}, which ${fault}`,
        {
          place: `${path}:${first.line}, column ${quote(header)}`,
          hint:
            `To label each row by it, use ${use}.\n` +
            `If it does not restrict the rows, say --not-marking ${quote(header)}.`,
        },
      );
    }
  }

  /** The first line is a row of data or a title, if it has a marking for a name, or the column's name comes later. */
  #lacksHeader(header: string, top: readonly Row[], index: number): boolean {
    if (top.some(({ cells }) => namesMarkings(cells[index] ?? ""))) return true;
    return header.trim() !== "" && this.#judge(header) !== "no marking";
  }

  #judge(text: string): Verdict {
    const remembered = this.#verdicts.size < MAX_REMEMBERED && text.length < 1000;
    let tag: Tag | UnreadMarking | undefined;
    try {
      tag = this.#policy.tag(text, this.#options);
    } catch (error) {
      if (!(error instanceof IbacError)) throw error;
      // Too slow for every row of a column of prose.
      if (remembered && /\p{L}/u.test(text))
        tag = this.#stated.about({ text, where: "a cell", role: "value" });
    }
    let verdict: Verdict = "no marking";
    if (tag instanceof UnreadMarking) verdict = "unreadable";
    else if (tag) verdict = this.#policy.labels.implies(this.#given, tag) ? "covered" : "uncovered";
    if (remembered) this.#verdicts.set(detached(text), verdict);
    return verdict;
  }
}
