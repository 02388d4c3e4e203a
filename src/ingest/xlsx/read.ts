import { stat } from "node:fs/promises";
import { IbacError, quote } from "../../errors.ts";
import { didYouMean } from "../../markings/vocabulary.ts";
import { Malformed } from "../office/zip.ts";
import type { Findings, ReadOptions } from "../types.ts";
import { type SheetRow, sheetRows } from "./cells.ts";
import { Merges } from "./merges.ts";
import { SAVE_AS } from "./refusals.ts";
import { SheetTable } from "./sheet-table.ts";
import { cellsOf, openWorkbook, type Sheet, type Workbook } from "./workbook.ts";

const SAMPLE_ROWS = 100;
const SAMPLE_LENGTH = 1024 * 1024;
/** A few bytes of a sheet can name a long shared text, so batches are measured by what they hold. */
const BATCH_LENGTH = 64 * 1024;

/** Reads one sheet into `found`, and pauses now and then with its share of the file's bytes. */
export async function* readWorkbook(
  path: string,
  options: ReadOptions,
  found: Findings,
): AsyncGenerator<number> {
  try {
    const workbook = await openWorkbook(path);
    const sheet = await chooseSheet(path, workbook, options.sheet, found.notes);
    const { size } = await stat(path);
    const table = new SheetTable(path, options, found);
    found.banners.push({ text: sheet.name, where: "the sheet's name", role: "entry" });
    const rows = shownRows(workbook, sheet, found);
    const sample: SheetRow[] = [];
    try {
      for (let length = 0; sample.length < SAMPLE_ROWS && length < SAMPLE_LENGTH; ) {
        const next = await rows.next();
        if (next.done) break;
        sample.push(next.value);
        for (const { text } of next.value.cells) length += text.length;
      }
      table.begin(sample);
      let length = 0;
      for (const source of [sample, rows]) {
        for await (const row of source) {
          length += table.take(row);
          if (length < BATCH_LENGTH) continue;
          length = 0;
          yield Math.floor(row.progress * size);
        }
      }
    } finally {
      await rows.return(undefined);
    }
    table.end();
    yield size;
  } catch (cause) {
    if (!(cause instanceof Malformed)) throw cause;
    throw new IbacError("damaged-workbook", `the workbook is damaged: ${cause.message}`, {
      place: path,
      hint: SAVE_AS,
      cause,
    });
  }
}

async function* shownRows(workbook: Workbook, sheet: Sheet, { banners }: Findings): AsyncGenerator<SheetRow> {
  const merges = await Merges.read(cellsOf(sheet));
  for await (const rows of sheetRows(workbook, sheet, banners)) {
    for (const row of rows) {
      const cells = merges.fill(row);
      if (row.cells.some(({ text }) => text.trim() !== ""))
        yield cells === row.cells ? row : { ...row, cells };
    }
  }
}

async function chooseSheet(
  path: string,
  workbook: Workbook,
  asked: string | undefined,
  notes: string[],
): Promise<Sheet> {
  const { sheets } = workbook;
  const listed = (some: readonly Sheet[]): string =>
    some
      .slice(0, 50)
      .map(({ name, hidden }) => `${quote(name)}${hidden ? " (hidden)" : ""}`)
      .join(", ");
  const hint = `Name one with --sheet: ${listed(sheets)}.`;
  if (asked !== undefined) {
    const named =
      sheets.find(({ name }) => name === asked) ??
      sheets.find(({ name }) => name.trim().toLowerCase() === asked.trim().toLowerCase());
    if (named !== undefined) return named;
    const names = sheets.map(({ name }) => name);
    throw new IbacError("unknown-sheet", `the workbook has no sheet ${quote(asked)}`, {
      place: path,
      hint: didYouMean(asked, names) + hint,
    });
  }
  const visible = sheets.filter(({ hidden }) => !hidden);
  const filled: Sheet[] = [];
  for (const sheet of visible) {
    if (filled.length < 2 && (visible.length === 1 || (await holdsValues(workbook, sheet))))
      filled.push(sheet);
  }
  const [only = visible[0], second] = filled;
  if (only === undefined || second !== undefined) {
    const message = `the workbook has ${second ? "several sheets with values" : "no visible sheet"}`;
    throw new IbacError("which-sheet", message, { place: path, hint });
  }
  const hidden = sheets.filter((sheet) => sheet.hidden);
  if (hidden.length > 0) notes.push(`read the sheet ${quote(only.name)}, and not ${listed(hidden)}`);
  return only;
}

async function holdsValues(workbook: Workbook, sheet: Sheet): Promise<boolean> {
  try {
    for await (const rows of sheetRows(workbook, sheet)) if (rows.length > 0) return true;
    return false;
  } catch (error) {
    // Its faults matter only once it is chosen.
    if (error instanceof IbacError) return true;
    throw error;
  }
}
