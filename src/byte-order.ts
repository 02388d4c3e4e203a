export type MarkedEncoding = "utf-8" | "utf-16le" | "utf-16be";

/** The encoding that a byte-order mark states, if the bytes start with one. */
export function markedEncoding([first, second, third]: Uint8Array): MarkedEncoding | undefined {
  if (first === 0xff && second === 0xfe) return "utf-16le";
  if (first === 0xfe && second === 0xff) return "utf-16be";
  return first === 0xef && second === 0xbb && third === 0xbf ? "utf-8" : undefined;
}

/** The text without its mark, which is UTF-8 if it has none. Invalid bytes become U+FFFD. */
export function decodeMarked(bytes: Uint8Array): string {
  return new TextDecoder(markedEncoding(bytes)).decode(bytes);
}
