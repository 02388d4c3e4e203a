import { strToU8, zipSync } from "fflate";

const escaped = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll('"', "&quot;");
const link = (id, type, target) => `<Relationship Id="${id}" Type="x/${type}" Target="${target}"/>`;

/** Text that starts with `<` is the cell's XML. */
export function cell(value) {
  if (value === null) return "<c/>";
  if (typeof value === "number") return `<c><v>${value}</v></c>`;
  return value.startsWith("<") ? value : `<c t="inlineStr"><is><t>${escaped(value)}</t></is></c>`;
}

export const row = (values, attributes = "") => `<row ${attributes}>${values.map(cell).join("")}</row>`;

export function sheet(rows, { before = "", after = "" } = {}) {
  const data = rows.map((each) => (Array.isArray(each) ? row(each) : each)).join("");
  return `<worksheet>${before}<sheetData>${data}</sheetData>${after}</worksheet>`;
}

/** Style 1 has the first of `formats`, each a code or the number of a built-in one. A sheet named `.x` is hidden. */
export function workbookParts(sheets, { formats = [], strings = "", settings = "" } = {}) {
  const named = Object.entries(typeof sheets === "string" ? { Sheet1: sheets } : sheets);
  const state = (name) => (name.startsWith(".") ? "hidden" : "visible");
  const custom = formats.map((code, n) =>
    typeof code === "string" ? `<numFmt numFmtId="${164 + n}" formatCode="${escaped(code)}"/>` : "",
  );
  const styles = formats.map((code, n) => `<xf numFmtId="${typeof code === "string" ? 164 + n : code}"/>`);
  return {
    "_rels/.rels": `<Relationships>${link("a", "officeDocument", "xl/workbook.xml")}</Relationships>`,
    "xl/workbook.xml": `<workbook>${settings}<sheets>${named.map(([name], n) => `<sheet name="${name}" state="${state(name)}" r:id="${n}"/>`).join("")}</sheets></workbook>`,
    "xl/_rels/workbook.xml.rels": `<Relationships>${named.map((_, n) => link(n, "worksheet", `/xl/${n}.xml`)).join("")}${link("s", "styles", "styles.xml")}${link("t", "sharedStrings", "strings.xml")}</Relationships>`,
    "xl/styles.xml": `<styleSheet><numFmts>${custom.join("")}</numFmts><cellXfs><xf/>${styles.join("")}</cellXfs></styleSheet>`,
    "xl/strings.xml": `<sst>${strings}</sst>`,
    ...Object.fromEntries(named.map(([, xml], n) => [`xl/${n}.xml`, xml])),
  };
}

export function zip(parts, level = 1) {
  const bytes = Object.entries(parts).map(([name, text]) => [name, strToU8(text)]);
  return Buffer.from(zipSync(Object.fromEntries(bytes), { level, mtime: "2024-01-01" }));
}

export const workbook = (sheets, options) => zip(workbookParts(sheets, options));

/** The archive, with another unpacked size stated for one part. */
export function statingSize(archive, name, size) {
  const changed = Buffer.from(archive);
  changed.writeUInt32LE(size, changed.lastIndexOf(name) - 46 + 24);
  return changed;
}
