import { TextDecoder } from "node:util";
import { markedEncoding } from "../../byte-order.ts";
import { importOptional } from "../../optional.ts";
import { Malformed, type Part, unpack } from "./zip.ts";

export type Attributes = Readonly<Record<string, string>>;

/** `path` holds the names of the open elements, without prefixes, and ends in the one at hand. */
export interface XmlHandler {
  open?(name: string, attributes: Attributes, path: readonly string[]): void;
  text?(text: string, path: readonly string[]): void;
  close?(name: string, path: readonly string[]): void;
}

const MAX_NESTING = 256;
/** The parser keeps an unfinished tag or comment in memory. Word puts whole drawings in one attribute. */
const MAX_TAG_LENGTH = 16 * 1024 * 1024;

/** A part's text in pieces, with line ends as XML reads them. */
export async function* xmlText(part: Part): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined;
  let afterReturn = false;
  for await (const bytes of unpack(part)) {
    decoder ??= new TextDecoder(markedEncoding(bytes), { fatal: true });
    let text: string;
    try {
      text = decoder.decode(bytes, { stream: true });
    } catch (cause) {
      throw new Malformed("its text is not Unicode", { cause });
    }
    yield text.slice(afterReturn && text.startsWith("\n") ? 1 : 0).replace(/\r\n?/g, "\n");
    afterReturn = text.endsWith("\r");
  }
}

/** Passes a part's XML to `handler`, and pauses after each piece with the number of characters read. */
export async function* streamXml(part: Part, handler: XmlHandler): AsyncGenerator<number> {
  const { Parser } = await importOptional("htmlparser2", () => import("htmlparser2"), "reading XLSX or DOCX");
  const path: string[] = [];
  let [roots, read, lastEvent] = [0, 0, 0];
  const parser = new Parser(
    {
      onopentag(qualified, attributes) {
        const name = localName(qualified);
        if (path.length === 0) roots++;
        if (path.push(name) > MAX_NESTING) throw new Malformed("its XML is nested too deeply");
        lastEvent = read;
        handler.open?.(name, attributes, path);
      },
      ontext(text) {
        lastEvent = read;
        handler.text?.(text, path);
      },
      onclosetag() {
        handler.close?.(path.at(-1) ?? "", path);
        path.pop();
      },
      onprocessinginstruction(name) {
        // Its entities would not be expanded, so the text would differ from what other programs show.
        if (/^!doctype/i.test(name)) throw new Malformed("its XML declares a document type");
      },
    },
    { xmlMode: true },
  );
  for await (const text of xmlText(part)) {
    read += text.length;
    parser.write(text);
    if (read - lastEvent > MAX_TAG_LENGTH) throw new Malformed("its XML has a tag that is too long");
    yield read;
  }
  if (roots !== 1 || path.length > 0) throw new Malformed("its XML is cut short");
}

export async function readXml(part: Part, handler: XmlHandler): Promise<void> {
  for await (const _ of streamXml(part, handler));
}

/** The value of an attribute, whatever its prefix. */
export function attribute(attributes: Attributes, name: string): string | undefined {
  return Object.entries(attributes).find(([key]) => localName(key) === name)?.[1];
}

function localName(name: string): string {
  return name.slice(name.indexOf(":") + 1);
}
