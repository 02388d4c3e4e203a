import { stat } from "node:fs/promises";
import { extname } from "node:path";
import { type Command, Option } from "commander";
import type { Pool } from "pg";
import { IbacError } from "../../errors.ts";
import { documentFormat } from "../../ingest/documents/formats.ts";
import { unreadable } from "../../ingest/file.ts";
import type { Labelling, Progress } from "../../ingest/labelled-file.ts";
import type { MarkingOptions } from "../../policy/policy.ts";
import type { Loaded } from "../../stores/postgres/load/load.ts";
import { counted } from "../../words.ts";
import { addCommand, type Globals, onRun, repeated, syntaxOption } from "../options.ts";
import { type ReadFlags, readingOf, withReading } from "../read-options.ts";
import { printResult } from "../results.ts";
import { progressLine, tell } from "../terminal.ts";

interface Flags extends MarkingOptions, ReadFlags {
  readonly table: string;
  readonly markingColumn?: string;
  readonly marking?: string;
  readonly defaultMarking?: string;
  readonly key?: string;
  readonly downgrade?: string;
  readonly exclude?: readonly string[];
  readonly notMarking?: readonly string[];
  readonly prefix?: string;
  readonly prune?: boolean;
  readonly moved?: boolean;
}

type Loader = (pool: Pool, progress: Progress) => Promise<Loaded>;

const TABLE_FLAGS = [
  "markingColumn",
  "key",
  "inputFormat",
  "delimiter",
  "dates",
  "decimal",
  "sheet",
  "hidden",
] as const;
const DOCUMENT_FLAGS = ["exclude", "prefix", "prune", "moved"] as const;

export function addLoad(program: Command): void {
  const example = "load records.csv --table records --marking-column marking --key id";
  const oneMarking = new Option(
    "--marking <marking>",
    "one marking for every row; a document keeps its own too",
  );
  const description = "import and label CSV, XLSX, JSON, JSON Lines, or a folder of documents";
  const command = addCommand(program, "load <path>", description, example)
    .requiredOption("--table <table>", "the table to make or add to")
    .option("--marking-column <column>", "the column that holds each row's marking")
    .addOption(oneMarking.conflicts(["markingColumn", "defaultMarking"]))
    .option("--default-marking <marking>", "for the rows or documents that have no marking")
    .option("--key <columns>", "update the rows with the same key instead of adding them")
    .option(
      "--downgrade <reason>",
      "let the load open stored rows, or a labelled table, to more readers; the reason is logged",
    )
    .option(
      "--not-marking <text>",
      "a column or a document's line that only looks like a marking; repeatable",
      repeated,
    )
    .addOption(syntaxOption());
  withReading(command)
    .optionsGroup("For documents (Markdown, text, HTML, PDF, DOCX):")
    .option("--exclude <glob>", "leave out these files or folders; repeatable", repeated)
    .option("--prune", "delete the folder's rows whose file is gone")
    .option("--prefix <name>", "put before every path, to keep two folders apart in one table")
    .option("--moved", "the folder was loaded before from another place");
  onRun<Flags>(command, async (flags, path = "") => {
    const documents = await holdsDocuments(path, flags);
    refuseFlags(flags, documents ? TABLE_FLAGS : DOCUMENT_FLAGS, documents ? "documents" : "a table", path);
    const load = await (documents ? documentLoader(path, flags) : tableLoader(path, flags));
    const { withCurrentStore } = await import("../store.ts");
    const { update, clear } = progressLine();
    const { notes, ...loaded } = await withCurrentStore(flags, ({ pool }) =>
      load(pool, update).finally(clear),
    );
    for (const note of notes) tell(`note: ${note}`);
    const matched = ` (${loaded.inserted} new, ${loaded.updated} already there, of which ${loaded.relabelled} changed tag)`;
    const what = counted(loaded.rows, documents ? "document" : "row");
    const sentence = `Loaded ${what} into ${flags.table} under ${counted(loaded.tags, "tag")}`;
    await printResult(flags.format, loaded, `${sentence}${loaded.updated > 0 ? matched : ""}.`);
  });
}

/** Spreadsheets save tables as .txt too, so a flag for tables settles what a file is. */
async function holdsDocuments(path: string, flags: Flags): Promise<boolean> {
  const found = await stat(path).catch((error: unknown) => {
    // A folder that is not there must not be taken for a table that lacks a flag.
    if (extname(path) === "") throw unreadable(path, error);
  });
  if (found?.isDirectory()) return true;
  if (documentFormat(path) === undefined) return false;
  return !/\.te?xt$/i.test(path) || TABLE_FLAGS.every((flag) => flags[flag] === undefined);
}

function refuseFlags(flags: Flags, refused: readonly (keyof Flags)[], what: string, place: string): void {
  const given = refused.find((flag) => flags[flag] !== undefined);
  if (given === undefined) return;
  const flag = `--${given.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
  throw new IbacError("bad-option", `${flag} does not apply to ${what}`, { place, hint: "Leave it out." });
}

async function documentLoader(path: string, flags: Flags & Globals): Promise<Loader> {
  const { loadDocuments } = await import("../../stores/postgres/load/documents.ts");
  const { documentLabels } = await import("../../stores/files/document-labels.ts");
  const request = { ...flags, path, notMarkings: flags.notMarking, fileLabels: documentLabels(flags.policy) };
  return (pool, progress) => loadDocuments(pool, { ...request, progress });
}

async function tableLoader(path: string, flags: Flags & Globals): Promise<Loader> {
  const { table, key, downgrade } = flags;
  const { inputGuard } = await import("../../stores/files/input-guard.ts");
  const hint = "Give the rows markings that cover it. If they are right, say why with --downgrade REASON.";
  const guard = downgrade === undefined ? inputGuard(flags.policy, hint) : undefined;
  const request = {
    path,
    table,
    key,
    downgrade,
    labelling: { ...labellingOf(flags), guard },
    read: readingOf(flags),
  };
  const { loadFile } = await import("../../stores/postgres/load/load.ts");
  return (pool, progress) => loadFile(pool, { ...request, progress });
}

function labellingOf({ markingColumn, marking, defaultMarking, notMarking, syntax }: Flags): Labelling {
  if (markingColumn !== undefined || marking !== undefined) {
    return { column: markingColumn, marking: marking ?? defaultMarking, notMarkings: notMarking, syntax };
  }
  throw new IbacError("bad-option", "the rows need markings", {
    hint: "Name their column with --marking-column, or give all of them one with --marking.",
  });
}
