// ldapts trusts the lengths inside a message, and loops for ever if one points past its end.
// So it gets only whole messages, in the shapes that it expects.

const MAX_MESSAGE_BYTES = 256 * 1024 * 1024;
const MAX_DEPTH = 5;
const [CONSTRUCTED, SEARCH_ENTRY, CONTROLS] = [0x20, 0x64, 0xa0];

// In an outline, `v` is a plain value, `<…>` an entry, `[…]` the controls, and `(…)` any other list.
const ENTRY = String.raw`<v\((?:\(v(?:\(v*\))?\))*\)>`;
const RESULT = String.raw`\(v*(?:\(v*\)v*)?\)`;
const MESSAGE = new RegExp(String.raw`^\(v(?:${ENTRY}|${RESULT})(?:\[(?:\(v+\))*\])?\)$`);

/** Cuts a stream into LDAP messages. */
export class Frames {
  private chunks: Buffer[] = [];
  private length = 0;
  private needed = 0;

  /** The messages that these bytes complete. Throws at one that is malformed. */
  *take(chunk: Buffer): Generator<Buffer> {
    this.chunks.push(chunk);
    this.length += chunk.length;
    if (this.length < this.needed) return;
    let rest = Buffer.concat(this.chunks);
    for (;;) {
      this.needed = extent(rest, 0)?.end ?? rest.length + 1;
      if (this.needed > MAX_MESSAGE_BYTES) throw new Error("a message is larger than 256 MB");
      if (this.needed > rest.length) break;
      const message = rest.subarray(0, this.needed);
      if (!MESSAGE.test(outline(message, 0, message.length, 0))) throw malformed();
      rest = rest.subarray(this.needed);
      yield message;
    }
    this.chunks = [rest];
    this.length = rest.length;
  }
}

/** Where the content of the BER element at `at` lies. Undefined if its header is not all there. */
function extent(bytes: Buffer, at: number): { start: number; end: number } | undefined {
  const first = bytes[at + 1];
  if (first === undefined) return undefined;
  const digits = first < 0x80 ? 0 : first - 0x80;
  if (first === 0x80 || digits > 4) throw malformed();
  const start = at + 2 + digits;
  if (start > bytes.length) return undefined;
  return { start, end: start + (digits === 0 ? first : bytes.readUIntBE(at + 2, digits)) };
}

function outline(bytes: Buffer, from: number, to: number, depth: number): string {
  let text = "";
  for (let at = from; at < to; ) {
    const [tag = 0, content] = [bytes[at], extent(bytes, at)];
    if (content === undefined || content.end > to || depth > MAX_DEPTH) throw malformed();
    const [open, close] = tag === SEARCH_ENTRY ? "<>" : tag === CONTROLS ? "[]" : "()";
    text += tag & CONSTRUCTED ? open + outline(bytes, content.start, content.end, depth + 1) + close : "v";
    at = content.end;
  }
  return text;
}

function malformed(): Error {
  return new Error("a message is malformed");
}
