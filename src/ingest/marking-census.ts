// The distinct markings of a file's column, read without a policy.
import { IbacError, quote } from "../errors.ts";
import { indexOf, requireColumn } from "./labelled-file.ts";
import { detached } from "./limits.ts";
import { type ReadOptions, surveyTable } from "./table.ts";

const MOST_MARKINGS = 100_000;
const MOST_CHARACTERS = 16_000_000;

export interface Census {
  /** The column's header, as the file spells it. */
  readonly header: string;
  readonly markings: ReadonlyMap<string, { readonly firstLine: number; readonly rows: number }>;
  /** The rows whose cell is the empty text. */
  readonly empty: number;
  /** The rows that lack the cell, or have only null or white space in it. */
  readonly missing: number;
  readonly notes: readonly string[];
}

export async function takeCensus(path: string, column: string, options: ReadOptions): Promise<Census> {
  const markings = new Map<string, { firstLine: number; rows: number }>();
  let [empty, missing, characters] = [0, 0, 0];
  const survey = await surveyTable(path, options, ({ columns, rows }) => {
    const index = indexOf(columns, column);
    for (const { line, cells } of rows) {
      const text = cells[index];
      const known = markings.get(text ?? "");
      if (text === "") empty++;
      else if (!text?.trim()) missing++;
      else if (known !== undefined) known.rows++;
      else {
        markings.set(detached(text), { firstLine: line, rows: 1 });
        characters += text.length;
      }
    }
    if (markings.size <= MOST_MARKINGS && characters <= MOST_CHARACTERS) return;
    const [most, what] =
      characters > MOST_CHARACTERS ? [MOST_CHARACTERS, "characters of "] : [MOST_MARKINGS, ""];
    const message = `the column holds more than ${most.toLocaleString("en")} ${what}distinct markings`;
    throw new IbacError("too-many-markings", message, {
      place: `${path}, column ${quote(column)}`,
      hint: "Is this the right column? If so, draft the policy from a part of the file.",
    });
  });
  const { header } = requireColumn(survey.columns, column, path);
  if (markings.size > 0) return { header, markings, empty, missing, notes: survey.notes };
  throw new IbacError("empty-marking", "no row has a marking", {
    place: `${path}, column ${quote(header)}`,
    hint: "Name another column, or write a starter policy with `ibac init` alone.",
  });
}
