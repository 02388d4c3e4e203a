import { relative } from "node:path";
import { codeOf, IbacError } from "../../errors.ts";
import type { Tag } from "../../lattice/tag.ts";
import type { CompiledPolicy } from "../../policy/policy.ts";
import { counted, some } from "../../words.ts";
import { canonical } from "../encoding.ts";
import { changed } from "../file.ts";
import type { LabelledFile, LabelledRow, Progress } from "../labelled-file.ts";
import type { Column } from "../types.ts";
import { type DocumentLabelling, Labeller } from "./labeller.ts";
import { type Entry, Listing } from "./listing.ts";
import { Problems } from "./problems.ts";

const BATCH_CHARACTERS = 1024 * 1024;
const BATCH_ROWS = 1000;

const column = (name: string): Column => ({ name, header: name, type: "text", repeated: false });
export const PATH = column("path");
export const FOLDER_ID = column("folder_id");
const MARKING = column("marking");
const COLUMNS = [PATH, column("title"), MARKING, column("body"), FOLDER_ID];

/** A label that the file system keeps for a file. */
export interface FileLabel {
  readonly tag: Tag;
  /** The number of the inode that has it. */
  readonly inode: string;
}

/** For each file that has a label: the label, or why it cannot be trusted. */
export type FileLabels = (
  files: readonly string[],
  policy: CompiledPolicy,
) => Promise<ReadonlyMap<string, FileLabel | IbacError>>;

export interface DocumentOptions extends DocumentLabelling {
  readonly fileLabels?: FileLabels | undefined;
  readonly exclude?: readonly string[] | undefined;
}

/** Where a listing's rows go in a table. */
export interface Placement {
  readonly folderId: string;
  /** Put before each path. It is empty, or ends in "/". */
  readonly prefix: string;
}

/** Documents that have all been read once, and all have a marking. */
interface LabelledDocuments {
  readonly listing: Listing;
  asRows(placement: Placement): LabelledFile;
}

interface Checked {
  readonly entry: Entry;
  readonly rules: readonly Tag[];
  readonly version: string;
  readonly tag: Tag;
}

export async function labelDocuments(
  path: string,
  options: DocumentOptions,
  policy: CompiledPolicy,
  progress: Progress,
): Promise<LabelledDocuments> {
  if (options.encoding !== undefined) canonical("--encoding", options.encoding);
  const labeller = new Labeller(policy, options);
  const problems = new Problems(policy.names);
  const listing = await Listing.of(path, options.exclude ?? [], problems);
  const ruleTags = await readRules(listing, labeller, problems);
  const files = listing.entries.map(({ file }) => file);
  const fileLabels = await options.fileLabels?.(files, policy);

  const checked: Checked[] = [];
  const tags = new Map<string, Tag>();
  const joined: string[] = [];
  const empty: string[] = [];
  const partlyRead: string[] = [];
  for (const [index, entry] of listing.entries.entries()) {
    const folderRules = entry.rules.flatMap((file) => ruleTags.get(file) ?? []);
    try {
      const label = fileLabels?.get(entry.file);
      if (label instanceof IbacError) throw label;
      const rules = label ? [...folderRules, label.tag] : folderRules;
      const document = await labeller.label(entry, rules);
      if (label && !document.version.startsWith(`${label.inode} `)) throw changed(entry.file);
      const tag = tags.get(String(document.tag)) ?? document.tag;
      tags.set(String(tag), tag);
      checked.push({ entry, rules, version: document.version, tag });
      if (document.joined) joined.push(`${entry.path} (${policy.marking(tag)})`);
      if (document.body === "") empty.push(entry.path);
      if (document.pagesWithoutText) partlyRead.push(entry.path);
    } catch (error) {
      // A broken rule is reported once, and not again for each file under it.
      if (folderRules.length === entry.rules.length || codeOf(error) !== "unmarked-document")
        problems.add(entry.path, error);
    }
    progress("checking", index + 1, (index + 1) / listing.entries.length);
  }
  problems.throwIfAny(path);
  if (checked.length === 0) {
    throw new IbacError("no-documents", ["there are no documents here", ...listing.notes()].join("\n"), {
      place: path,
      hint: "Markdown, text, HTML, PDF and DOCX files are loaded. If the folder is on another disk, is that mounted?",
    });
  }

  const outside = [...ruleTags.keys()].filter((file) => relative(listing.root, file).startsWith(".."));
  const listed = (paths: string[], what: string): string[] =>
    paths.length === 0 ? [] : [`${counted(paths.length, "document")} ${what}: ${some(paths)}`];
  const notes = [
    ...listing.notes(),
    ...outside.map((file) => `the rule in ${file} applies here too`),
    ...listed(joined, "got the join of several markings"),
    ...listed(empty, "had no text"),
    ...listed(partlyRead, "had pages without text, which may be scans"),
  ];

  async function* batches({ folderId, prefix }: Placement): AsyncGenerator<LabelledRow[]> {
    let rows: LabelledRow[] = [];
    let characters = 0;
    for (const [index, { entry, rules, version, tag }] of checked.entries()) {
      const again = await labeller.label(entry, rules).catch((error: unknown) => {
        throw error instanceof IbacError && error.kind === "input" ? changed(entry.file) : error;
      });
      if (again.version !== version || String(again.tag) !== String(tag)) throw changed(entry.file);
      const marking = policy.marking(tag);
      const cells = [prefix + entry.path, again.title, marking, again.body, folderId];
      rows.push({ line: index + 1, cells, marking, tag, assumed: again.assumed });
      characters += again.body.length;
      progress("storing", index + 1, (index + 1) / checked.length);
      if (characters < BATCH_CHARACTERS && rows.length < BATCH_ROWS && index + 1 < checked.length) continue;
      yield rows;
      [rows, characters] = [[], 0];
    }
  }
  const survey = { path, columns: COLUMNS, markingColumn: MARKING, rows: checked.length, notes };
  return {
    listing,
    asRows: (placement) => ({
      ...survey,
      unit: "document",
      tags: [...tags.values()],
      batches: () => batches(placement),
    }),
  };
}

async function readRules(
  listing: Listing,
  labeller: Labeller,
  problems: Problems,
): Promise<Map<string, Tag>> {
  const tags = new Map<string, Tag>();
  for (const file of new Set(listing.entries.flatMap((entry) => entry.rules))) {
    try {
      tags.set(file, await labeller.rule(file));
    } catch (error) {
      problems.add(relative(listing.root, file), error);
    }
  }
  return tags;
}
