import { importOptional } from "../../optional.ts";
import { fileChunks } from "../file.ts";
import { readText } from "./decode.ts";
import { fieldClues } from "./fields.ts";
import { splitFrontMatter } from "./front-matter.ts";
import { MAX_OPEN_ELEMENTS, tooIntricate } from "./limits.ts";
import { OPENING_LINES, OpeningTables, type TablePart } from "./tables.ts";
import type { Clue, Reader } from "./types.ts";

const names = (list: string): ReadonlySet<string> => new Set(list.split(" "));
const NOT_TEXT = names("script style template noscript noembed noframes iframe title xml");
const BLOCKS = names(
  "address article aside blockquote body caption center details dialog div dl fieldset figcaption figure " +
    "footer form h1 h2 h3 h4 h5 h6 header hr legend main nav ol p pre section summary table ul",
);
const LINES = names("li tr dt dd option");
const CELLS = names("td th");
const TABLE_PARTS = new Map<string, TablePart>([
  ["table", "table"],
  ["tr", "row"],
  ["td", "cell"],
  ["th", "cell"],
]);
const ITEMS = names("li a option");
const PAGE_EDGES = names("header footer");

export const readHtml: Reader = async (path, encoding) => {
  const { Parser } = await importOptional("htmlparser2", () => import("htmlparser2"), "reading HTML");
  const front = splitFrontMatter(
    await readText(path, async () => (await declaredEncoding(path)) ?? encoding),
  );
  const page = new Page();
  new Parser(page).end(front.rest);
  const title = page.title.replace(/\s+/g, " ").trim();
  return {
    body: page.paragraphs.join("\n\n"),
    title: front.title ?? title,
    headings: page.headings,
    items: page.items,
    tables: page.tables.all,
    clues: [...front.clues, ...page.clues, { text: title, where: "<title>", role: "edge", heading: true }],
  };
};

async function declaredEncoding(path: string): Promise<string | undefined> {
  for await (const bytes of fileChunks(path)) {
    const head = bytes.toString("latin1", 0, 4096);
    const label = /<(?:meta[^>]+charset|\?xml[^>]+encoding)\s*=\s*["']?([\w:-]+)/i.exec(head)?.[1];
    // The bytes have already shown that a claim of Unicode is false.
    return label === undefined || /^utf/i.test(label) ? undefined : label;
  }
  return undefined;
}

/** Collects a page's text from the parser's events. */
class Page {
  readonly paragraphs: string[] = [];
  readonly headings = new Set<string>();
  readonly clues: Clue[] = [];
  readonly items = new Set<string>();
  readonly tables = new OpeningTables();
  title = "";
  private text = "";
  private midLine = false;
  /** The line so far, cut where one element runs into the next: a style sheet may set them far apart. */
  private pieces = [""];
  /** The line's last character. Slicing a line that is still growing would copy all of it each time. */
  private ending = "";
  private atTag = false;
  private inItem = false;
  private lines = 0;
  private readonly hidden: string[] = [];
  private readonly depth = { all: 0, pre: 0, svg: 0, edge: 0, item: 0 };

  onopentag(name: string, attributes: Record<string, string>): void {
    if (++this.depth.all > MAX_OPEN_ELEMENTS) throw tooIntricate("its elements are nested over 10,000 deep");
    if (name === "meta") {
      const field = attributes.name ?? attributes.property ?? attributes["http-equiv"] ?? "";
      this.clues.push(...fieldClues(field, attributes.content ?? "", "<meta>"));
    }
    if (NOT_TEXT.has(name)) this.hidden.push(name);
    else if (name === "br") this.endLine();
    else this.boundary(name, 1);
  }

  onclosetag(name: string): void {
    this.depth.all--;
    if (NOT_TEXT.has(name)) this.hidden.pop();
    else this.boundary(name, -1);
  }

  ontext(text: string): void {
    if (this.hidden.at(-1) === "title" && this.depth.svg === 0) this.title += text;
    if (this.hidden.length > 0) return;
    const shown = this.depth.pre > 0 ? text : text.replace(/\s+/g, " ");
    this.text += shown;
    this.tables.write(shown);
    if (this.lines < OPENING_LINES) this.addPiece(shown);
    this.midLine ||= text.trim() !== "";
  }

  oncomment(comment: string): void {
    if (this.paragraphs.length > 0 || this.midLine) return;
    for (const text of comment.split("\n", 10)) this.clues.push({ text, where: "a comment", role: "edge" });
  }

  onend(): void {
    this.endParagraph(false);
  }

  private addPiece(text: string): void {
    const runsOn = this.atTag && /^[\p{Lu}\d]/u.test(text) && /[\p{L}\d]$/u.test(this.ending);
    if (runsOn && this.depth.item === 0 && this.depth.pre === 0) this.pieces.push(text);
    else this.pieces[this.pieces.length - 1] += text;
    this.ending = text.slice(-2) || this.ending;
    if (text.trim() !== "") this.inItem = this.depth.item > 0;
    this.atTag = false;
  }

  private endPieces(): void {
    const line = this.pieces.join("").replace(/ +/g, " ").trim();
    if (line !== "") this.lines++;
    if (this.inItem) this.items.add(line);
    if (this.pieces.length > 1) {
      for (const text of this.pieces)
        this.clues.push({ text, where: "a line near the top", role: "opening" });
    }
    this.pieces = [""];
    this.ending = "";
    this.inItem = false;
  }

  private boundary(name: string, step: 1 | -1): void {
    if (this.hidden.length > 0) return;
    if (BLOCKS.has(name)) this.endParagraph(step < 0 && /^h\d$/.test(name));
    else if (LINES.has(name) && this.midLine) this.endLine();
    else if (CELLS.has(name) && step > 0 && this.midLine) this.text += "\t";
    if (step > 0) this.tables.start(TABLE_PARTS.get(name), this.paragraphs.length);
    else this.tables.end(TABLE_PARTS.get(name));
    if (CELLS.has(name)) {
      this.pieces[this.pieces.length - 1] += " ";
      this.ending = " ";
    }
    if (ITEMS.has(name)) this.depth.item += step;
    this.atTag = true;
    if (name === "pre" || name === "svg") this.depth[name] += step;
    if (PAGE_EDGES.has(name)) this.depth.edge += step;
  }

  private endLine(): void {
    this.endPieces();
    this.tables.write("\n");
    this.text += "\n";
    this.midLine = false;
  }

  private endParagraph(heading: boolean): void {
    this.endPieces();
    this.tables.write("\n");
    const tidy = (line: string): string => line.replace(/ +/g, " ").trim();
    const lines = this.text.split("\n").map((line) => (this.depth.pre > 0 ? line : tidy(line)));
    this.text = "";
    this.midLine = false;
    if (lines.every((line) => line.trim() === "")) return;
    this.paragraphs.push(lines.join("\n"));
    for (const text of lines) {
      if (heading) this.headings.add(text);
      if (this.depth.edge > 0) this.clues.push({ text, where: "a header or footer", role: "edge", heading });
    }
  }
}
