import { IbacError } from "../../errors.ts";
import { fileChunks } from "../file.ts";
import { readXml } from "../office/xml.ts";
import { listParts, Malformed } from "../office/zip.ts";
import { damaged, encrypted, MAX_INFLATED_BYTES, noText, tooLarge } from "./limits.ts";
import type { Clue, Reader } from "./types.ts";
import { WordPart } from "./word-part.ts";

const PARTS = /^(?:word\/[^/]+|docProps\/core)\.xml$/i;
const COMPOUND_FILE = "\xd0\xcf\x11\xe0";
const MARGINS = new Map([
  ["hdr", "the page header"],
  ["ftr", "the page footer"],
]);

export const readDocx: Reader = async (path) => {
  const parts = await readParts(path);
  const withRoot = (root: string): WordPart[] => parts.filter((part) => part.root === root);
  const [main, ...others] = withRoot("document");
  if (main === undefined || others.length > 0) throw damaged("DOCX");
  if (main.hasImportedText) {
    throw new IbacError("damaged-document", "some of its text is embedded in another format", {
      hint: "Open such a file in Word, and save it again.",
    });
  }
  const paragraphs = [main, ...withRoot("footnotes"), ...withRoot("endnotes")].flatMap(
    (part) => part.paragraphs,
  );
  if (paragraphs.length === 0) throw noText();
  return {
    body: paragraphs.join("\n\n"),
    title: withRoot("coreProperties")[0]?.title,
    headings: main.headings,
    tables: main.tables.all,
    clues: parts.flatMap(marginClues),
  };
};

/** Every header counts, whichever pages show it. Tabs set its left, middle and right apart. */
function marginClues({ root, paragraphs }: WordPart): Clue[] {
  const where = MARGINS.get(root);
  if (where === undefined) return [];
  return paragraphs.flatMap((line) => line.split(/[\t\n]/)).map((text) => ({ text, where, role: "banner" }));
}

async function readParts(path: string): Promise<WordPart[]> {
  for await (const start of fileChunks(path)) {
    if (start.toString("latin1", 0, 4) !== COMPOUND_FILE) break;
    throw encrypted("it is encrypted, or an old .doc file");
  }
  try {
    const wanted = [...(await listParts(path)).values()].filter(({ name }) => PARTS.test(name));
    const inflated = wanted.reduce((sum, { size }) => sum + size, 0);
    if (inflated > MAX_INFLATED_BYTES) throw tooLarge("its unpacked content", MAX_INFLATED_BYTES);
    const parts: WordPart[] = [];
    for (const each of wanted) {
      const part = new WordPart();
      await readXml(each, part);
      parts.push(part);
    }
    return parts;
  } catch (error) {
    throw error instanceof Malformed ? damaged("DOCX", error) : error;
  }
}
