import { type Change, diffSentences, type PolicyDiff } from "../../../policy/diff/diff.ts";
import type { Format } from "../../options.ts";
import { printGrid } from "../../results.ts";
import { say } from "../../terminal.ts";

const COLUMNS = [
  "effect",
  "kind",
  "user",
  "via",
  "name",
  "labels",
  "upTo",
  "before",
  "after",
  "rows",
] as const;

/** Sentences for a person, or every change for a program. */
export async function printDiff(diff: PolicyDiff, format: Format): Promise<void> {
  if (format === "json") return say(JSON.stringify(diff));
  if (format === "csv") {
    const columns = COLUMNS.map((name) => ({ name, numeric: name === "rows" }));
    const rows = diff.changes.map((change) => COLUMNS.map((name) => cell(change[name])));
    return printGrid({ columns, rows }, format);
  }
  for (const sentence of diffSentences(diff)) say(sentence);
  if (diff.gains) return;
  const loses = diff.changes.some(({ effect }) => effect === "loss");
  say(loses ? "Nobody gains access." : "Nobody gains or loses access.");
}

function cell(value: Change[keyof Change]): string | null {
  if (value === null || typeof value === "string") return value;
  return typeof value === "number" ? String(value) : value.join(", ");
}
