import { IbacError, quote } from "../errors.ts";
import { detectLayout, type Head } from "./csv/layout.ts";
import { CsvReader } from "./csv/read.ts";
import { fileChunks } from "./file.ts";
import { JsonReader } from "./json/read.ts";
import type { Findings, ReadOptions, RecordReader } from "./types.ts";

// A bracket alone is not enough: `[id],[name]` is a CSV header.
const JSON_START = /^\s*(?:\{\s*["}]|\[\s*[[\]{"])/;

/** The reader for the format asked for, else for the file's extension, else for how the file starts. */
export function readerFor(path: string, head: Head, options: ReadOptions, found: Findings): RecordReader {
  if ((options.format ?? detectFormat(path, head)) !== "csv") {
    refuseOptions(path, options, ["dates", "decimal", "sheet", "hidden"], "JSON");
    return new JsonReader(path, found);
  }
  refuseOptions(path, options, ["sheet", "hidden"], "CSV");
  const layout = detectLayout(path, head, options.delimiter, found);
  if (layout.spaced) {
    found.notes.push(
      `dropped the spaces before each cell, as the header has one after every ${quote(layout.delimiter)}`,
    );
  }
  return new CsvReader(path, layout, options, found);
}

/** By its content: a workbook is a zip archive, whatever it is named. */
export async function isWorkbook(path: string, options: ReadOptions): Promise<boolean> {
  for await (const bytes of fileChunks(path)) {
    if (options.format !== undefined || bytes.toString("latin1", 0, 4) !== "PK\x03\x04") break;
    refuseOptions(path, options, ["encoding", "delimiter", "decimal"], "a workbook");
    return true;
  }
  return false;
}

function refuseOptions(
  place: string,
  options: ReadOptions,
  refused: readonly (keyof ReadOptions)[],
  what: string,
): void {
  const given = refused.find((option) => options[option] !== undefined);
  if (given === undefined) return;
  throw new IbacError("bad-option", `--${given} does not apply to ${what}`, { place, hint: "Leave it out." });
}

function detectFormat(path: string, head: Head): "csv" | "json" {
  if (/\.(json|jsonl|ndjson)$/i.test(path)) return "json";
  if (!JSON_START.test(head.utf8.toString())) return "csv";
  if (!/\.[ct]sv$/i.test(path)) return "json";
  throw new IbacError("wrong-format", "the file is named like CSV but starts like JSON", {
    place: `${path}:1`,
    hint: "Say which it is with --input-format json or --input-format csv.",
  });
}
