import { unescaped } from "./strings.ts";

/** A font, a size, a colour or a field. Tools that classify a workbook end its banner with a tiny `#`. */
const CODE = /&(?:"[^"]{0,200}"|1#|\d+|K[\dA-F+-]{6}|.)/gis;
const REPLACED: Readonly<Record<string, string>> = {
  "&&": "&",
  "&L": "\n",
  "&C": "\n",
  "&R": "\n",
  "&P": "1",
  "&N": "1",
};

/** The lines that a page header or footer prints. */
export function printedLines(written: string): string[] {
  return unescaped(written)
    .replace(CODE, (code) => REPLACED[code] ?? "")
    .split(/[\r\n]/)
    .map((line) => line.trim())
    .filter((line) => line !== "");
}
