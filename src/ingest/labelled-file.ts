import { stat } from "node:fs/promises";
import { IbacError, placed, quote } from "../errors.ts";
import type { Tag } from "../lattice/tag.ts";
import { unmarked } from "../markings/syntaxes.ts";
import { didYouMean } from "../markings/vocabulary.ts";
import type { CompiledPolicy } from "../policy/policy.ts";
import { counted } from "../words.ts";
import { BadMarkings } from "./bad-markings.ts";
import { Banners } from "./banners.ts";
import type { StatedOptions } from "./documents/stated.ts";
import { changed } from "./file.ts";
import { IgnoredMarkings } from "./ignored-markings.ts";
import { detached, placeOf } from "./limits.ts";
import { requireCovered } from "./merged-rows.ts";
import { RowTags } from "./row-tags.ts";
import {
  type Column,
  columnName,
  type ReadOptions,
  type Row,
  readTable,
  type Survey,
  surveyTable,
} from "./table.ts";

export interface Labelling extends StatedOptions {
  /** The column that holds each row's marking. Without one, `marking` labels every row. */
  readonly column?: string | undefined;
  /** For the rows that have no marking of their own. */
  readonly marking?: string | undefined;
  readonly guard?: InputGuard | undefined;
}

/** Throws if the contents of this inode must not be given one of these tags. */
export type InputGuard = (
  file: { readonly path: string; readonly inode: string },
  tags: readonly Tag[],
  policy: CompiledPolicy,
) => Promise<void>;

export interface LabelledRow extends Row {
  readonly marking: string;
  readonly tag: Tag;
  /** The marking comes from the caller alone, and the file states none. */
  readonly assumed: boolean;
}

export type Progress = (stage: string, rows: number, fraction: number) => void;

/** A file in which every row's marking has been checked against the policy. */
export interface LabelledFile extends Omit<Survey, "bytes"> {
  readonly path: string;
  /** What a row stands for. A document has a path, and no line. */
  readonly unit: "row" | "document";
  readonly markingColumn: Column | undefined;
  readonly tags: readonly Tag[];
  /** Reads the file again. Throws, at the latest after the last batch, if it has changed. */
  batches(): AsyncIterable<LabelledRow[]>;
}

export async function labelFile(
  path: string,
  options: ReadOptions,
  policy: CompiledPolicy,
  labelling: Labelling,
  progress: Progress,
): Promise<LabelledFile> {
  const { column, marking: fallback } = labelling;
  const tags = new RowTags(policy, labelling);
  const flag = column === undefined ? "--marking" : "--default-marking";
  const given =
    fallback === undefined
      ? undefined
      : placed(
          () => flag,
          () => tags.add(fallback),
        );
  const stated = (row: Row, index: number): string | undefined => {
    const text = row.cells[index];
    return text?.trim() ? text : undefined;
  };
  const unstated = (row: Row, index: number): string =>
    fallback ?? (row.cells[index] === "" ? "" : unmarked(labelling.syntax));
  const forAll = column === undefined ? given : undefined;
  const ignored = forAll && new IgnoredMarkings(policy, forAll, labelling);

  const before = await stamp(path);
  const bad = new BadMarkings();
  const firstSight = (text: string, line: number): Tag | undefined => {
    if (bad.repeat(text)) return undefined;
    try {
      return tags.add(detached(text));
    } catch (error) {
      if (!(error instanceof IbacError)) throw error;
      bad.add(detached(text), line, error);
      return undefined;
    }
  };
  let [seen, open] = [0, 0];
  const banners = given && new Banners(policy, labelling);
  let anyAssumed = false;
  const survey = await surveyTable(path, options, (batch) => {
    const index = column === undefined ? -1 : indexOf(batch.columns, column);
    for (const row of batch.rows) {
      const own = stated(row, index);
      const text = own ?? unstated(row, index);
      if (own === undefined) {
        anyAssumed = true;
        banners?.add(row);
      }
      if (row.formatted?.includes(index)) {
        throw formattedMarking(text, placeOf(path, row.line, batch.columns[index]?.header));
      }
      const tag = tags.remembered(text) ?? firstSight(text, row.line);
      if (tag && text === "") open++;
      if (tag && row.merged && index >= 0) {
        const place = placeOf(path, row.line, batch.columns[row.merged.column]?.name);
        requireCovered(
          row.merged.rows.map((cells) => cells[index] ?? ""),
          tag,
          policy,
          labelling,
          place,
        );
      }
    }
    ignored?.add(batch);
    seen += batch.rows.length;
    progress("checking", seen, batch.bytesRead / before.size);
  });
  const markingColumn = column === undefined ? undefined : requireColumn(survey.columns, column, path);
  const place = (line?: number): string => `${path}:${line}, column ${quote(markingColumn?.header ?? "")}`;
  bad.throwIfAny("nothing was loaded", place, policy.names);
  ignored?.throwIfAny(path);
  if (given && anyAssumed) banners?.requireCovered(survey, given, flag, path);

  const all = tags.all();
  await labelling.guard?.({ path, inode: before.inode }, all, policy);
  async function* batches(): AsyncGenerator<LabelledRow[]> {
    const index = markingColumn === undefined ? -1 : survey.columns.indexOf(markingColumn);
    let read = 0;
    for await (const batch of readTable(path, options)) {
      yield batch.rows.map((row) => {
        const own = stated(row, index);
        const marking = own ?? unstated(row, index);
        const tag = tags.remembered(marking) ?? firstSight(marking, row.line);
        if (tag === undefined || tags.count > all.length) throw changed(path);
        return { line: row.line, cells: row.cells, marking, tag, assumed: own === undefined };
      });
      read += batch.rows.length;
      progress("storing", read, read / survey.rows);
    }
    if (read !== survey.rows || (await stamp(path)).version !== before.version) throw changed(path);
  }
  // An export writes a null as an empty cell too, and nothing else would show that.
  const notes = open > 0 ? [...survey.notes, openToAll(open)] : survey.notes;
  return { ...survey, notes, path, unit: "row", markingColumn, tags: all, batches };
}

export function openToAll(rows: number): string {
  return `the empty expression, on ${counted(rows, "row")}, is open to every user`;
}

/** A column that decides a row's label or identity must be beyond doubt. */
export function requireColumn(columns: readonly Column[], wanted: string, path: string): Column {
  const found = columns[indexOf(columns, wanted)];
  if (found === undefined) {
    const headers = columns.map((column) => column.header);
    const title = headers.length === 1 || headers.includes("") ? " If that line is a title, delete it." : "";
    throw new IbacError("unknown-column", `the file has no column ${quote(wanted)}`, {
      place: path,
      hint: `${didYouMean(wanted, headers)}Its columns are: ${headers.slice(0, 50).map(quote).join(", ")}.${title}`,
    });
  }
  if (!found.repeated) return found;
  throw new IbacError("repeated-column", `the file has more than one column ${quote(wanted)}`, {
    place: path,
    hint: "Rename all but one of them.",
  });
}

export function indexOf(columns: readonly Column[], wanted: string): number {
  const name = columnName(wanted);
  const byHeader = columns.findIndex((column) => columnName(column.header) === name);
  return byHeader >= 0 ? byHeader : columns.findIndex((column) => column.name === name);
}

/** A file that cannot be read is left for the reader to explain. */
async function stamp(path: string): Promise<{ size: number; inode: string; version: string }> {
  const file = await stat(path, { bigint: true }).catch(() => undefined);
  const inode = String(file?.ino);
  return { size: Number(file?.size ?? 0), inode, version: `${inode} ${file?.size} ${file?.mtimeNs}` };
}

/** A format can show 3 as `Secret`, and a spreadsheet turns the label `1-2` into a date. */
function formattedMarking(value: string, place: string): IbacError {
  const message = `nothing was loaded: the cell's number format may show something other than ${quote(value)}`;
  return new IbacError("formatted-marking", message, {
    place,
    hint: "Give the column the format Text, and type the markings as they should read.",
  });
}
