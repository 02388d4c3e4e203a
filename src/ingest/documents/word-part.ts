import { type Attributes, attribute, type XmlHandler } from "../office/xml.ts";
import { OpeningTables, type TablePart } from "./tables.ts";

const TABLE_PARTS = new Map<string, TablePart>([
  ["tbl", "table"],
  ["tr", "row"],
  ["tc", "cell"],
]);
/** Tracked deletions, the second copy of a text box, and tab stops. */
const SKIPPED = new Set(["del", "moveFrom", "Fallback", "tabs", "rPrChange", "pPrChange"]);
const CHARACTERS = new Map([
  ["tab", "\t"],
  ["ptab", "\t"],
  ["br", "\n"],
  ["cr", "\n"],
  ["noBreakHyphen", "-"],
]);

/** Collects the text of one XML part of a Word file, as a reader sees it, from the parser's events. */
export class WordPart implements XmlHandler {
  root = "";
  hasImportedText = false;
  title = "";
  readonly paragraphs: string[] = [];
  readonly headings = new Set<string>();
  readonly tables = new OpeningTables();
  /** A text box puts paragraphs inside a paragraph. */
  private readonly unfinished: { text: string; heading: boolean }[] = [];
  private skipping = 0;
  private hiddenRun = false;

  open(name: string, attributes: Attributes, path: readonly string[]): void {
    const parent = path.at(-2);
    this.root ||= name;
    if (SKIPPED.has(name)) this.skipping++;
    // A watermark is a drawing, and may be in either copy.
    if (name === "textpath" && attributes.string) this.paragraphs.push(attributes.string);
    if (this.skipping > 0) return;

    this.tables.start(TABLE_PARTS.get(name), this.paragraphs.length);
    const value = attribute(attributes, "val") ?? "";
    const paragraph = this.unfinished.at(-1);
    if (name === "p") this.unfinished.push({ text: "", heading: false });
    else if (name === "altChunk") this.hasImportedText = true;
    else if (name === "vanish" && path.at(-3) === "r") this.hiddenRun = !/^(?:0|false|off)$/.test(value);
    else if (name === "pStyle" && paragraph) paragraph.heading = /^(?:title|heading)/i.test(value);
    else if (parent === "r") this.write(CHARACTERS.get(name) ?? "");
  }

  text(text: string, path: readonly string[]): void {
    if (path.at(-1) === "t") this.write(text);
    else if (path.at(-1) === "title") this.title += text;
  }

  close(name: string): void {
    if (SKIPPED.has(name)) this.skipping--;
    if (this.skipping > 0) return;
    this.tables.end(TABLE_PARTS.get(name));
    if (name === "r") this.hiddenRun = false;
    const paragraph = name === "p" ? this.unfinished.pop() : undefined;
    if (paragraph === undefined || paragraph.text.trim() === "") return;
    this.paragraphs.push(paragraph.text.trim());
    this.tables.write(`${paragraph.text.trim()}\n`);
    if (paragraph.heading) this.headings.add(paragraph.text.trim());
  }

  private write(text: string): void {
    const paragraph = this.unfinished.at(-1);
    if (paragraph && this.skipping === 0 && !this.hiddenRun) paragraph.text += text;
  }
}
