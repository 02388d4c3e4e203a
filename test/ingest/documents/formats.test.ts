import { expect, test } from "vitest";
import { docx, markings, paragraph, pdf, read, tree } from "./support.ts";

const OPEN = { defaultMarking: "Public" };
const TEXT = "---\nmarking: Secret\n---\n\n# Café\n\nOne\ntwo\n \n\n\n5 €\n";

test.each([
  ["UTF-8", TEXT],
  ["a byte-order mark and CRLF", `\ufeff${TEXT.replaceAll("\n", "\r\n")}`],
  ["trailing spaces", TEXT.replaceAll("\n", " \n")],
  ["CR", TEXT.replaceAll("\n", "\r")],
  ["UTF-16", Buffer.from(`\ufeff${TEXT}`, "utf16le")],
  ["Windows-1252", Buffer.from(TEXT.replace("€", "\x80"), "latin1")],
])("Markdown saved with %s reads the same, in a folder loaded with --encoding", async (_, content) => {
  expect(await read("a.md", content, { encoding: "windows-1252" })).toEqual({
    path: "a.md",
    title: "Café",
    marking: "Secret",
    body: "# Café\n\nOne\ntwo\n\n5 €",
  });
});

test("HTML gives its text in paragraphs, without scripts and styles", async () => {
  const html = `<!doctype html><head><meta charset="windows-1252"><title>Caf\xe9</title>
    <meta name="Classification" content="Secret, HR"><style>p { color: red }</style></head>
    <script>if (a < b) "<p>code</p>"</script><h1>Pay &amp; <i>leave</i></h1><p>One
    line<br>two&#0;<ul><li>a<li>b</ul><table><tr><td>x<td>y</table><pre>  kept\n  so</pre><template><p>no</p></template>`;
  expect(await read("a.html", Buffer.from(html, "latin1"))).toMatchObject({
    title: "Café",
    marking: "Secret, HR",
    body: "Pay & leave\n\nOne line\ntwo\ufffd\n\na\nb\n\nx\ty\n\n  kept\n  so",
  });
});

test("DOCX gives the text that a reader sees, and its footnotes", async () => {
  const body = `<w:p><w:pPr><w:tabs><w:tab/></w:tabs></w:pPr><w:r><w:t>Pay &amp;</w:t><w:tab/><w:t>leave</w:t></w:r>
    <w:del><w:r><w:delText>deleted</w:delText></w:r></w:del><w:r><w:rPr><w:vanish/></w:rPr><w:t>hidden</w:t></w:r></w:p>
    <w:p/>${paragraph("Two")}`;
  const parts = {
    "word/footnotes.xml": `<w:footnotes>${paragraph("Note")}</w:footnotes>`,
    "word/comments.xml": `<w:comments>${paragraph("Aside")}</w:comments>`,
    "docProps/core.xml": "<cp:coreProperties><dc:title>Terms</dc:title></cp:coreProperties>",
  };
  expect(await read("a.docx", docx(body, parts), OPEN)).toMatchObject({
    title: "Terms",
    body: "Pay &\tleave\n\nTwo\n\nNote",
  });
});

test("PDF gives its lines in paragraphs", async () => {
  const file = pdf([
    [
      ["INTERNAL", 760],
      ["Plan", 720],
      ["One", 690],
      ["two", 678],
    ],
    [["Three", 700]],
  ]);
  expect(await read("a.pdf", file)).toMatchObject({
    title: "Plan",
    marking: "Internal",
    body: "INTERNAL\n\nPlan\n\nOne\ntwo\n\nThree",
  });
});

const prose = Array.from({ length: 10 }, (_, n) => [`Line ${n}`, 700 - 12 * n]);
const margin = (root, xml) =>
  docx(paragraph("Text"), { "word/header2.xml": `<w:${root}>${xml}</w:${root}>` });
const PLACES = {
  "a <meta>.html": (banner) => `<meta name="marking" content="${banner}"><p>Text`,
  "the first line.html": (banner) => `<div><b>${banner}</b></div><p>Text`,
  "the first line.docx": (banner) => docx(paragraph(banner) + paragraph("Text")),
  "a header.docx": (banner) => margin("hdr", paragraph(`Acme</w:t><w:tab/><w:t>${banner}`)),
  "a footer.docx": (banner) => margin("ftr", paragraph(`${banner} - Page 1`)),
  "a watermark.docx": (banner) => margin("hdr", `<v:textpath string="${banner}"/>`),
  "a header drawn last.pdf": (banner) => pdf([[...prose, ["Acme", 760], [banner, 760, 300]]]),
  "a running footer.pdf": (banner) => pdf([prose, prose].map((lines) => [...lines, [banner, 30]])),
};

test.each(Object.entries(PLACES))(
  "a banner in %s marks the document, and a typo there is reported",
  async (name, make) => {
    const file = name.replace(/.*\./, "a.");
    expect((await read(file, make("SECRET//HR"))).marking).toBe("Secret, HR");
    await expect(read(file, make("Secret, Finanse"), OPEN)).rejects.toMatchObject({ code: "unknown-label" });
  },
);

test("a PDF takes the highest banner of any page", async () => {
  const pages = ["PUBLIC", "SECRET//HR", "INTERNAL"].map((banner) => [[banner, 760], ...prose]);
  expect(await markings(tree({ "a.pdf": pdf(pages) }))).toEqual({ "a.pdf": "Secret, HR" });
});

const key = `<${"ab".repeat(32)}>`;
const LOCKED = `/ID [<01> <01>] /Encrypt << /Filter /Standard /V 1 /R 2 /P -4 /O ${key} /U ${key} >>`;

function understated() {
  const zip = Buffer.from(docx(paragraph("a".repeat(100_000))));
  zip.writeUInt32LE(1000, zip.indexOf("PK\x01\x02") + 24);
  return zip;
}

test.each([
  ["invalid-encoding", "latin.txt", () => Buffer.from("caf\xe9 au lait", "latin1")],
  ["unstorable-character", "nul.txt", () => "one\0two"],
  ["binary-file", "renamed.txt", () => pdf([prose])],
  ["document-too-large", "huge.txt", () => "a".repeat(17 * 1024 * 1024)],
  ["document-too-large", "deep.html", () => "<div>".repeat(10_001)],
  ["document-too-large", "capitals.md", () => `|${"AB|".repeat(3000)}\n`.repeat(3)],
  ["document-too-large", "wide.md", () => `|${"ab|".repeat(4000)}\n`.repeat(30)],
  ["no-text", "scan.pdf", () => pdf([[]])],
  ["encrypted-document", "locked.pdf", () => pdf([prose], LOCKED)],
  ["damaged-document", "cut.pdf", () => pdf([prose]).slice(0, 300)],
  ["no-text", "blank.docx", () => docx("<w:p/>")],
  ["encrypted-document", "locked.docx", () => Buffer.from("d0cf11e0a1b11ae1", "hex")],
  ["damaged-document", "cut.docx", () => docx(paragraph("Text")).slice(0, 80)],
  ["damaged-document", "imported.docx", () => docx(`${paragraph("Text")}<w:altChunk/>`)],
  ["damaged-document", "understated.docx", understated],
  ["document-too-large", "bomb.docx", () => docx(" ".repeat(65 * 1024 * 1024))],
])("%s: %s is refused by name", async (code, name, make) => {
  await expect(read(name, make(), OPEN)).rejects.toMatchObject({
    code,
    message: expect.stringContaining(`\n${name}`),
  });
});
