import { IbacError } from "../../errors.ts";

const MB = 1024 * 1024;

/** A text, Markdown or HTML file, and the text of any other document. */
export const MAX_TEXT_BYTES = 16 * MB;
/** A PDF or DOCX file, most of which is pictures. */
export const MAX_FILE_BYTES = 128 * MB;
/** The XML in a DOCX file, once inflated. */
export const MAX_INFLATED_BYTES = 64 * MB;

/** The parser takes longer over each tag, the more are open. */
export const MAX_OPEN_ELEMENTS = 10_000;
/** Each is tried as a marking. */
export const MAX_OPENING_CELLS = 2000;
/** Each is compared with the names of marking fields. */
export const MAX_TABLE_CELLS = 100_000;

export function tooIntricate(message: string): IbacError {
  return new IbacError("document-too-large", message, {
    hint: "Simplify the document, or save it as plain text.",
  });
}

export function tooLarge(what: string, limit: number): IbacError {
  return new IbacError("document-too-large", `${what} is larger than ${limit / MB} MB`, {
    hint: "Split a document that is too large.",
  });
}

export function damaged(format: string, cause?: unknown): IbacError {
  return new IbacError("damaged-document", `this is not a ${format} file, or it is damaged`, {
    hint: "Open a damaged file in the program that made it, and save it again.",
    cause,
  });
}

export function encrypted(message: string): IbacError {
  return new IbacError("encrypted-document", message, { hint: "Save a copy without the password." });
}

export function noText(): IbacError {
  return new IbacError("no-text", "it holds no text; it may be a scan", {
    hint: "Run text recognition (OCR) on a scan first.",
  });
}
