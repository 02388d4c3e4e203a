import { quote } from "../errors.ts";
import { markingName, namesMarkings } from "./column-names.ts";
import { typeOfText } from "./column-types.ts";
import { isBlank } from "./csv/syntax.ts";
import type { Findings } from "./types.ts";

type Rows = readonly (readonly string[])[];

const MAX_TITLES = 5;

/** The number of leading one-cell rows, if a regular table with a header of its own plainly follows them. */
export function countTitles(rows: Rows): number {
  const titles = rows.findIndex((cells) => !isBlank(cells.slice(1)));
  if (titles < 1 || titles > MAX_TITLES) return 0;
  const [header = [], ...body] = rows.slice(titles);
  const isWord = (cell = "") => typeOfText(cell) === "text";
  if (body.length === 0 || body.some((cells) => cells.length !== header.length)) return 0;
  // Such a header may have years for names, or gaps.
  if (header.some(namesMarkings)) return titles;
  if (!header.every((cell) => cell.trim() !== "" && isWord(cell))) return 0;
  // Without such evidence, this could be a one-column file of markings like `A;B`.
  const namesTypedColumn = header.some((_, index) => body.every((cells) => !isWord(cells[index])));
  const isSentence = /\S\s+\S/.test(rows[0]?.[0] ?? "");
  const hasUsualName = header.some(
    (cell) => /^(id|name)$/i.test(cell.trim()) || markingName(cell) === "surely",
  );
  return namesTypedColumn || hasUsualName || (isSentence && header.length >= 3) ? titles : 0;
}

export function skipTitles(rows: Rows, { banners, notes }: Findings): void {
  for (const [title = ""] of rows) {
    banners.push({ text: title, where: "a title", role: "banner" });
    notes.push(`skipped a title above the header: ${quote(title)}`);
  }
}
