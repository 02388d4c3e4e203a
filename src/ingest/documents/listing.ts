import type { Dirent } from "node:fs";
import { readdir, realpath, stat } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { IbacError, quote } from "../../errors.ts";
import { counted, some } from "../../words.ts";
import { unreadable } from "../file.ts";
import { Exclusions } from "./exclusions.ts";
import { RULE_FILE, ruleAmong, ruleOver } from "./folder-rule.ts";
import { type DocumentFormat, documentFormat } from "./formats.ts";
import type { Problems } from "./problems.ts";

export interface Entry {
  /** From the listing's root, with "/". */
  readonly path: string;
  readonly file: string;
  readonly format: DocumentFormat;
  /** The files of the folder rules that bind it: the nearest, by each way that leads to it. */
  readonly rules: readonly string[];
}

const SKIPS = {
  excluded: "left out by --exclude",
  hidden: "hidden",
  link: "links, which are not followed",
  other: "of other types",
} as const;

/** The documents in a folder, or a single one. It holds names, and no content. */
export class Listing {
  /** The real path of the folder, or of the single file's. */
  readonly root: string;
  readonly single: boolean;
  readonly entries: Entry[] = [];
  private readonly exclusions: Exclusions;
  private readonly skipped = new Map<string, keyof typeof SKIPS>();
  private readonly emptyFolders = new Set<string>();

  private constructor(root: string, single: boolean, exclude: readonly string[]) {
    this.root = root;
    this.single = single;
    this.exclusions = new Exclusions(exclude);
  }

  static async of(path: string, exclude: readonly string[], problems: Problems): Promise<Listing> {
    const [real, info] = await Promise.all([realpath(path), stat(path)]).catch((error: unknown) => {
      throw unreadable(path, error);
    });
    const single = !info.isDirectory();
    const folderOf = (target: string): string => (single ? dirname(target) : target);
    const named = folderOf(resolve(path));
    const listing = new Listing(single ? await realpath(named) : real, single, exclude);
    // The path that was named may be a link, and then lies under two sets of folders.
    const over = await Promise.all([folderOf(real), listing.root, named].map(ruleOver));
    const rules = [...new Set(over)].filter((rule) => rule !== undefined);
    if (!single) await listing.walk("", rules, problems);
    else {
      const format = documentFormat(path);
      if (format === undefined || !info.isFile()) {
        const hint = "Name a folder, or a Markdown, text, HTML, PDF or DOCX file.";
        throw new IbacError("not-a-file", "this is not a document", { place: path, hint });
      }
      if (!listing.exclusions.has(basename(path))) {
        listing.entries.push({ path: basename(path), file: real, format, rules });
      }
    }
    return listing;
  }

  /** Whether a file at this path would have been passed over, so that its absence proves nothing. */
  passesOver(path: string): boolean {
    return lineage(path).some((each) => this.skipped.has(each) || this.exclusions.has(each));
  }

  /** The empty folder that the path lies in, if any. That is how an unmounted disk looks. */
  emptyFolderOver(path: string): string | undefined {
    return lineage(path).find((each) => this.emptyFolders.has(each));
  }

  notes(): string[] {
    const skips = Object.entries(SKIPS).flatMap(([reason, words]) => {
      const paths = [...this.skipped].filter(([, why]) => why === reason).map(([path]) => path);
      return paths.length === 0
        ? []
        : [
            `skipped ${counted(paths.length, "file or folder", "files or folders")} (${words}): ${some(paths)}`,
          ];
    });
    return [...skips, ...this.exclusions.unused().map((glob) => `--exclude ${quote(glob)} matches nothing`)];
  }

  private async walk(folder: string, inherited: readonly string[], problems: Problems): Promise<void> {
    const place = join(this.root, folder);
    let children: Dirent[];
    try {
      children = await readdir(place, { withFileTypes: true });
    } catch (error) {
      return problems.add(folder || ".", unreadable(place, error));
    }
    if (children.length === 0) this.emptyFolders.add(folder);
    const rule = ruleAmong(children.map((child) => child.name));
    const rules = rule === undefined ? inherited : [join(place, rule)];
    for (const child of children.sort((a, b) => (a.name < b.name ? -1 : 1))) {
      if (child.name === RULE_FILE || child.name === rule) continue;
      const path = folder === "" ? child.name : `${folder}/${child.name}`;
      const format = child.isFile() ? documentFormat(child.name) : undefined;
      if (this.exclusions.has(path)) this.skipped.set(path, "excluded");
      // Word keeps a "~$" file beside each open document.
      else if (/^(?:\.|~\$)/.test(child.name)) this.skipped.set(path, "hidden");
      else if (child.isSymbolicLink()) this.skipped.set(path, "link");
      else if (child.isDirectory()) await this.walk(path, rules, problems);
      else if (format === undefined) this.skipped.set(path, "other");
      else this.entries.push({ path, file: join(place, child.name), format, rules });
    }
  }
}

/** "a/b/c" gives "a", "a/b" and "a/b/c". */
function lineage(path: string): string[] {
  const names = path.split("/");
  return names.map((_, index) => names.slice(0, index + 1).join("/"));
}
