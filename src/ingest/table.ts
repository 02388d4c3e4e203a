import { IbacError } from "../errors.ts";
import { isWorkbook, readerFor } from "./format.ts";
import { textChunks } from "./text.ts";
import type { Batch, Findings, ReadOptions, RecordReader, Survey } from "./types.ts";

export { columnName } from "./column-names.ts";
export type { Batch, Column, ReadOptions, Row, Survey } from "./types.ts";

/** How much text is read before the format and the delimiter are chosen. */
const HEAD_BYTES = 128 * 1024;
const BATCH_ROWS = 5000;

/** First pass: reads the whole file, calls onBatch as it goes, and infers the types. */
export async function surveyTable(
  path: string,
  options: ReadOptions,
  onBatch: (batch: Batch) => void,
): Promise<Survey> {
  const survey: Survey = { columns: [], rows: 0, bytes: 0, notes: [] };
  for await (const batch of batches(path, options, survey, true)) onBatch(batch);
  return survey;
}

/** Second pass: the same rows and column indexes again, in batches of bounded bytes and count. */
export function readTable(path: string, options: ReadOptions): AsyncIterable<Batch> {
  return batches(path, options, { columns: [], rows: 0, bytes: 0, notes: [] }, false);
}

/** Both passes run this, so they cannot disagree about an unchanged file. It fills in `survey` as it goes. */
async function* batches(
  path: string,
  options: ReadOptions,
  survey: Survey,
  surveying: boolean,
): AsyncGenerator<Batch> {
  survey.banners = [];
  const found: Findings = { ...survey, banners: survey.banners, rows: [], surveying };
  const read = (await isWorkbook(path, options)) ? (await import("./xlsx/read.ts")).readWorkbook : readText;
  // A batch for each chunk: rows that outlive a few chunks cost more to collect than to parse.
  for await (const bytesRead of read(path, options, found)) {
    survey.bytes = bytesRead;
    yield* flush(found, survey);
  }
  yield* flush(found, survey);
  if (survey.columns.length === 0) {
    throw new IbacError("empty-file", survey.bytes === 0 ? "the file is empty" : "the file holds no data", {
      place: path,
      hint: "A CSV file or a sheet needs a header line, and a JSON file an object with at least one key.",
    });
  }
}

function* flush(found: Findings, survey: Survey): Generator<Batch> {
  const count = found.rows.length;
  if (count === 0) return;
  const columns = found.columns.map((column) => ({ ...column }));
  // Equal parts, so that a few rows over the limit do not make a tiny batch.
  const size = Math.ceil(count / Math.ceil(count / BATCH_ROWS));
  survey.rows += count;
  while (found.rows.length > 0) yield { columns, rows: found.rows.splice(0, size), bytesRead: survey.bytes };
}

/** Reads the file into `found`, and pauses after each chunk with the number of bytes read. */
async function* readText(path: string, options: ReadOptions, found: Findings): AsyncGenerator<number> {
  let head = Buffer.alloc(0);
  let reader: RecordReader | undefined;
  const begin = async (whole: boolean): Promise<RecordReader> => {
    const chosen = readerFor(path, { utf8: head, whole }, options, found);
    await chosen.write(head);
    return chosen;
  };
  for await (const { utf8, bytesRead } of textChunks(path, options.encoding, found.notes)) {
    if (reader) await reader.write(utf8);
    else {
      head = Buffer.concat([head, utf8]);
      if (head.length >= HEAD_BYTES) reader = await begin(false);
    }
    yield bytesRead;
  }
  reader ??= await begin(true);
  await reader.end();
}
