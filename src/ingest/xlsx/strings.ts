import { detached } from "../limits.ts";
import { readXml } from "../office/xml.ts";
import type { Part } from "../office/zip.ts";
import { tooLarge } from "./refusals.ts";

/** Bounds the memory of a table of empty strings. */
const MAX_STRINGS = 10_000_000;

/** Whether text at this path is shown in its cell. A phonetic guide is not. */
export function isShownText(path: readonly string[]): boolean {
  return path.at(-1) === "t" && path.at(-2) !== "rPh";
}

/** A character that XML cannot hold is written `_x000D_`, and a literal `_x` as `_x005F_x`. */
export function unescaped(text: string): string {
  if (!text.includes("_x")) return text;
  return text.replace(/_x([\dA-Fa-f]{4})_/g, (_, hex: string) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
}

/** The text that all sheets share, which cells name by its index. */
export async function readStrings(part: Part): Promise<string[]> {
  const strings: string[] = [];
  let text = "";
  await readXml(part, {
    text(piece, path) {
      if (path[1] === "si" && isShownText(path)) text += piece;
    },
    close(name, path) {
      if (name !== "si" || path.length !== 2) return;
      // V8 copies a shorter slice itself.
      strings.push(unescaped(text.length < 13 ? text : detached(text)));
      text = "";
      if (strings.length > MAX_STRINGS)
        throw tooLarge(part.path, "the workbook has over 10 million distinct texts");
    },
  });
  return strings;
}
