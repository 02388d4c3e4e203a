import { posix } from "node:path";
import { IbacError } from "../../errors.ts";
import { attribute, readXml } from "../office/xml.ts";
import { listParts, Malformed, type Part } from "../office/zip.ts";
import { builtInFormat, type Calendar, type NumberFormat, numberFormat } from "./number-format.ts";
import { SAVE_AS, tooLarge } from "./refusals.ts";
import { readStrings, unescaped } from "./strings.ts";

export interface Sheet {
  readonly name: string;
  readonly hidden: boolean;
  readonly part: Part;
}

export interface Workbook {
  readonly sheets: readonly Sheet[];
  readonly strings: readonly string[];
  /** By a cell's style. */
  readonly formats: readonly NumberFormat[];
  /** Its writer asks for the formulas to be computed on opening, so their values may be placeholders. */
  readonly uncomputed: boolean;
}

const MB = 1024 * 1024;
const MAX_SHEET_BYTES = 2048 * MB;
/** These stay in memory. */
const MAX_STRINGS_BYTES = 256 * MB;
const MAX_OTHER_BYTES = 32 * MB;
/** Excel's own limit is 255. */
const MAX_FORMAT_LENGTH = 1000;

type Parts = ReadonlyMap<string, Part>;
type Links = ReadonlyMap<string, { readonly type: string; readonly part: Part | undefined }>;

export function isOn(value: string | undefined): boolean {
  return value === "1" || value === "true";
}

export async function openWorkbook(path: string): Promise<Workbook> {
  const parts = await listParts(path);
  const main = linked(await readLinks(parts, ""), "officeDocument");
  if (main === undefined || !main.name.endsWith(".xml") || /^(word|ppt)\//.test(main.name)) {
    throw otherArchive(path, parts);
  }
  const links = await readLinks(parts, main.name);
  const sheets: Sheet[] = [];
  let calendar: Calendar = "excel";
  let uncomputed = false;
  await readXml(within(main, MAX_OTHER_BYTES), {
    open(name, attributes, { length: depth }) {
      if (name === "fileVersion" && attributes.appName === "Calc" && calendar === "excel") calendar = "1899";
      if (name === "workbookPr" && depth === 2 && isOn(attributes.date1904)) calendar = "1904";
      if (name === "calcPr") uncomputed = isOn(attributes.fullCalcOnLoad);
      if (name !== "sheet" || depth !== 3) return;
      const link = links.get(attribute(attributes, "id") ?? "");
      // A chart or a dialog has no cells.
      if (link !== undefined && link.type !== "worksheet") return;
      if (link?.part === undefined) throw new Malformed("a sheet is missing");
      const hidden = (attributes.state ?? "visible") !== "visible";
      sheets.push({ name: unescaped(attributes.name ?? ""), hidden, part: link.part });
    },
  });
  const [strings, styles] = [linked(links, "sharedStrings"), linked(links, "styles")];
  return {
    sheets,
    uncomputed,
    strings: strings ? await readStrings(within(strings, MAX_STRINGS_BYTES)) : [],
    formats: styles ? await readFormats(within(styles, MAX_OTHER_BYTES), calendar) : [],
  };
}

export function cellsOf(sheet: Sheet): Part {
  return within(sheet.part, MAX_SHEET_BYTES);
}

function within(part: Part, most: number): Part {
  if (part.size <= most) return part;
  throw tooLarge(part.path, `${part.name} unpacks to more than ${(most / MB).toLocaleString("en")} MB`);
}

async function readLinks(parts: Parts, from: string): Promise<Links> {
  const folder = posix.dirname(from);
  const list = parts.get(posix.join(folder, "_rels", `${posix.basename(from)}.rels`));
  const links = new Map<string, { type: string; part: Part | undefined }>();
  if (list === undefined) return links;
  await readXml(within(list, MAX_OTHER_BYTES), {
    open(name, { Id = "", Type = "", Target = "" }) {
      if (name !== "Relationship") return;
      const target = posix.resolve("/", folder, Target.replaceAll("\\", "/")).slice(1).toLowerCase();
      if (links.has(Id)) throw new Malformed("two parts have one name");
      links.set(Id, { type: posix.basename(Type), part: parts.get(target) });
    },
  });
  return links;
}

function linked(links: Links, type: string): Part | undefined {
  return [...links.values()].find((link) => link.type === type)?.part;
}

async function readFormats(part: Part, calendar: Calendar): Promise<NumberFormat[]> {
  const codes = new Map<number, string>();
  const ids: number[] = [];
  await readXml(part, {
    open(name, { numFmtId = "0", formatCode = "" }, path) {
      if (name === "xf" && path.at(-2) === "cellXfs") ids.push(Number(numFmtId));
      if (name !== "numFmt" || path.at(-2) !== "numFmts") return;
      if (formatCode.length > MAX_FORMAT_LENGTH) throw new Malformed("a number format is too long");
      codes.set(Number(numFmtId), formatCode);
    },
  });
  const made = new Map<string, NumberFormat>();
  return ids.map((id) => {
    const code = codes.get(id) ?? builtInFormat(id);
    const format = made.get(code) ?? numberFormat(code, calendar);
    made.set(code, format);
    return format;
  });
}

function otherArchive(place: string, parts: Parts): IbacError {
  const known = [
    ["content.xml", "an OpenDocument file (.ods)"],
    ["xl/workbook.bin", "a binary workbook (.xlsb)"],
    ["index/document.iwa", "a Numbers file"],
  ].find(([name = ""]) => parts.has(name))?.[1];
  return new IbacError("binary-file", `this is ${known ?? "a zip archive"}, not an .xlsx workbook`, {
    place,
    hint: known ? SAVE_AS : "Unpack it, and load the file inside.",
  });
}
