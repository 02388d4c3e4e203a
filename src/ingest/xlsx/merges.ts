import { IbacError, quote } from "../../errors.ts";
import { readXml, xmlText } from "../office/xml.ts";
import { Malformed, type Part } from "../office/zip.ts";
import { position, type SheetCell, type SheetRow } from "./cells.ts";
import { cellPlace, tooLarge } from "./refusals.ts";

interface Range {
  readonly top: number;
  readonly bottom: number;
  readonly left: number;
  readonly right: number;
  /** Its first cell, once that row has been read. */
  shown?: SheetCell | undefined;
}

const MAX_RANGES = 1_000_000;
const MAX_COVERED = 20_000_000;

/** A merged cell stores its value once, and shows it for every row and column that it covers. */
export class Merges {
  /** The last to start comes first. */
  readonly #waiting: Range[];
  readonly #path: string;
  #open: Range[] = [];
  #cellsCovered = 0;

  private constructor(ranges: Range[], path: string) {
    this.#waiting = ranges.sort((a, b) => b.top - a.top);
    this.#path = path;
  }

  /** A sheet lists them after its cells, so this takes a pass of its own. */
  static async read(part: Part): Promise<Merges> {
    const ranges: Range[] = [];
    const open = (name: string, { ref = "" }: { ref?: string }): void => {
      if (name !== "mergeCell") return;
      const [from = "", to = from] = ref.split(":");
      const [{ line: top, column: left }, { line: bottom, column: right }] = [position(from), position(to)];
      if (bottom < top || right < left) throw new Malformed("a merged cell has no valid address");
      if (ranges.push({ top, bottom, left, right }) > MAX_RANGES) {
        throw tooLarge(part.path, "the sheet has over a million merged cells");
      }
    };
    if (await mentions(part, "mergeCell")) await readXml(part, { open });
    return new Merges(ranges, part.path);
  }

  /** The cells of a row as the sheet shows them. Call it for every row, in order. */
  fill({ line, cells }: SheetRow): readonly SheetCell[] {
    for (let next = this.#waiting.at(-1); next && next.top <= line; next = this.#waiting.at(-1)) {
      this.#open.push(next);
      this.#waiting.pop();
    }
    this.#open = this.#open.filter(({ bottom }) => bottom >= line).sort((a, b) => a.left - b.left);
    if (this.#open.length === 0) return cells;
    const filled = new Map(cells.map((cell) => [cell.column, cell]));
    let reached = -1;
    for (const range of this.#open) {
      if (range.left <= reached) throw new Malformed("its merged cells overlap");
      reached = range.right;
      this.#cellsCovered += range.right - range.left + 1;
      if (this.#cellsCovered > MAX_COVERED)
        throw tooLarge(this.#path, "merged cells cover over 20 million cells");
      if (range.top === line) range.shown = filled.get(range.left);
      for (let column = range.left; column <= range.right; column++) {
        const own = filled.get(column);
        if (own && own.text !== range.shown?.text) throw this.#covered(line, own, range.shown?.text ?? "");
        if (range.shown && !own) filled.set(column, { ...range.shown, column, copied: true });
      }
    }
    return [...filled.values()].sort((a, b) => a.column - b.column);
  }

  #covered(line: number, { column, text }: SheetCell, shown: string): IbacError {
    return new IbacError(
      "covered-cell",
      `the cell holds ${quote(text)}, under a merged cell that shows ${quote(shown)}`,
      {
        place: cellPlace(this.#path, line, column),
        hint: "Unmerge the cells, and keep the value that is right.",
      },
    );
  }
}

/** Far quicker than parsing. */
async function mentions(part: Part, word: string): Promise<boolean> {
  let before = "";
  for await (const text of xmlText(part)) {
    if ((before + text).includes(word)) return true;
    before = (before + text).slice(-word.length);
  }
  return false;
}
