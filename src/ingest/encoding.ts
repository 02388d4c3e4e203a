import { markedEncoding } from "../byte-order.ts";
import { IbacError, quote } from "../errors.ts";
import { SAVE_AS } from "./xlsx/refusals.ts";

const EXPORT = "Export the table as CSV (UTF-8), JSON or JSON Lines, and load that.";
const UNPACK = "Unpack it, and load the file inside.";
const SIGNATURES = [
  [
    "PK\x03\x04",
    "a zip archive or a workbook",
    "Leave out --input-format for a workbook. Unpack an archive.",
  ],
  ["\xd0\xcf\x11\xe0", "an old Office file (.xls), or one with a password", SAVE_AS],
  ["\x1f\x8b", "a gzip archive", UNPACK],
  ["\x28\xb5\x2f\xfd", "a Zstandard archive", UNPACK],
  ["\xfd7zXZ", "an xz archive", UNPACK],
  ["%PDF-", "a PDF document", EXPORT],
  ["PAR1\x15", "a Parquet file", EXPORT],
  ["SQLite format 3\0", "an SQLite database", EXPORT],
] as const;

/** The encoding of a file that starts with `head`: its byte-order mark, else the one asked for, else UTF-8. */
export function chooseEncoding(
  path: string,
  head: Buffer,
  label: string | undefined,
  notes: string[],
): string {
  const asked = label === undefined ? undefined : canonical(path, label);
  const start = head.toString("latin1", 0, 1024);
  refuseKnownFormats(path, start);
  const marked = markedEncoding(head);
  if (marked && asked && marked !== asked) {
    notes.push(`read as ${marked}, as the file's byte-order mark says, and not as ${asked}`);
  }
  const encoding = marked ?? asked ?? "utf-8";
  if (!encoding.startsWith("utf-16")) refuseBinary(path, head.subarray(0, 1024));
  return encoding;
}

export function canonical(path: string, label: string): string {
  try {
    return new TextDecoder(label.replace(/^utf-?16-?([lb]e)?$/i, "utf-16$1")).encoding;
  } catch (cause) {
    throw new IbacError("unknown-encoding", `${quote(label)} is not a known encoding`, {
      place: path,
      hint: "Give --encoding a name such as utf-8, utf-16le, windows-1252 or shift_jis.",
      cause,
    });
  }
}

function refuseKnownFormats(path: string, start: string): void {
  for (const [signature, what, hint] of SIGNATURES) {
    if (start.startsWith(signature)) {
      throw new IbacError("binary-file", `this is ${what}, not text`, { place: path, hint });
    }
  }
  if (/\.(xlsx?|f?ods|xml)$/i.test(path) && /^(\xef\xbb\xbf)?\s*</.test(start)) {
    throw new IbacError("wrong-format", "this is HTML or XML, not a workbook", {
      place: path,
      hint: SAVE_AS,
    });
  }
  if (start.startsWith("\xff\xfe\0\0") || start.startsWith("\0\0\xfe\xff")) {
    throw new IbacError("invalid-encoding", "the file is in UTF-32, which is not supported", {
      place: `${path}:1`,
      hint: "Save it as UTF-8.",
    });
  }
}

function refuseBinary(path: string, bytes: Buffer): void {
  const controls = bytes.filter((byte) => byte < 9 || (byte > 13 && byte < 27)).length;
  // A stray NUL in a text file is reported later, with its line and column.
  if (controls < 4 || controls < bytes.length / 20) return;
  const evenZeros = bytes.filter((byte, index) => byte === 0 && index % 2 === 0).length;
  const oddZeros = bytes.filter((byte, index) => byte === 0 && index % 2 === 1).length;
  if (Math.abs(evenZeros - oddZeros) > bytes.length / 5) {
    throw new IbacError("invalid-encoding", "the file looks like UTF-16 without a byte-order mark", {
      place: `${path}:1`,
      hint: `Pass --encoding ${oddZeros > evenZeros ? "utf-16le" : "utf-16be"}, or save it as UTF-8.`,
    });
  }
  throw new IbacError("binary-file", "this is a binary file, not text", { place: path, hint: EXPORT });
}
