import { type Alias, type Document, isAlias, isMap, isNode, isScalar, isSeq, LineCounter } from "yaml";
import { IbacError, quote } from "../errors.ts";
import { didYouMean } from "../markings/vocabulary.ts";
import { MAX_ALIAS_USES, MAX_EXPANDED, TOO_LARGE } from "./limits.ts";
import { aliasTargets, parseYaml } from "./yaml-syntax.ts";

/** What programs write for an empty list or map. Where text is expected, it is a name. */
const NULL = /^(null|Null|NULL)$/;

interface Source {
  readonly file: string;
  readonly code: string;
  readonly lines: LineCounter;
  document?: Document | undefined;
  targets?: ReadonlyMap<Alias, unknown>;
  aliasUses: number;
  expanded: number;
}

/** A YAML value that knows its place. Every scalar is text, so `NO`, `007` and `1.10` stay as written. */
export class Entry {
  private readonly source: Source;
  private readonly node: unknown;
  private readonly offset: number;

  private constructor(source: Source, node: unknown, fallbackOffset: number) {
    this.source = source;
    this.offset = (isNode(node) ? node.range?.[0] : undefined) ?? fallbackOffset;
    this.node = isAlias(node) ? this.follow(node) : node;
    source.expanded += 1 + (isScalar(this.node) ? String(this.node.value).length >> 5 : 0);
    if (source.expanded > MAX_EXPANDED) {
      throw this.error(
        "the YAML aliases expand to over 5 million values",
        "Use roles to share a grant.",
        TOO_LARGE,
      );
    }
  }

  /** `code` is the code of every error about this file. */
  static parse(text: string, file: string, code: string): Entry {
    const source: Source = { file, code, lines: new LineCounter(), aliasUses: 0, expanded: 0 };
    source.document = parseYaml(text, source.lines, (offset, ...problem) => {
      throw new Entry(source, null, offset).error(...problem);
    });
    return new Entry(source, source.document?.contents ?? null, 0);
  }

  get place(): string {
    const { line, col } = this.source.lines.linePos(this.offset);
    return `${this.source.file}:${Math.max(line, 1)}:${Math.max(col, 1)}`;
  }

  get isMap(): boolean {
    return isMap(this.node);
  }

  get isList(): boolean {
    return isSeq(this.node);
  }

  get isEmpty(): boolean {
    return (
      this.node === null || (isScalar(this.node) && (this.node.value ?? "") === "") || this.isPlain(/^~$/)
    );
  }

  error(message: string, hint: string, code: string = this.source.code): IbacError {
    return new IbacError(code, message, { place: this.place, hint });
  }

  text(): string {
    if (this.isEmpty) return "";
    if (this.isPlain(/^[“”„]|^‘.*’$/)) {
      throw this.error(
        "YAML does not know curly quotes, so they would be part of the text",
        'Type straight ones: ".',
      );
    }
    if (isScalar(this.node)) return String(this.node.value);
    throw this.error("expected text here", "Put text that holds `:` or brackets in double quotes.");
  }

  /** Text that names something: not empty, and with nothing invisible. */
  name(): string {
    const text = this.text();
    if (text !== "" && text === text.trim() && !/[\p{Cc}\p{Cs}]/u.test(text)) return text;
    throw this.error(
      `${quote(this.isPlain(/^~$/) ? "~" : text)} cannot be a name`,
      "Use visible characters, with no space at either end, not even a no-break space. A lone `~` needs quotes.",
    );
  }

  items(): Entry[] {
    if (this.isEmpty || this.isPlain(NULL)) return [];
    if (isSeq(this.node)) return this.node.items.map((item) => new Entry(this.source, item, this.offset));
    throw this.error("expected a list here", "Write it like `[first, second]`.");
  }

  pairs(): [key: Entry, value: Entry][] {
    if (this.isEmpty || this.isPlain(NULL)) return [];
    if (!isMap(this.node)) {
      throw this.error(
        "expected a map here",
        "Write one `name: value` on each line, with an ordinary space after the colon.",
      );
    }
    const seen = new Set<string>();
    return this.node.items.map((pair) => {
      const key = new Entry(this.source, pair.key, this.offset);
      if (key.isPlain(/^<<$/)) {
        throw key.error(
          "YAML's merge key `<<` is not supported",
          "Use a role, or an alias for the whole value: `bob: *staff`.",
        );
      }
      if (seen.has(key.name()))
        throw key.error(`${quote(key.text())} is given twice`, "Keep one of the two.");
      seen.add(key.text());
      return [key, new Entry(this.source, pair.value, key.offset)];
    });
  }

  fields<Key extends string>(known: readonly Key[]): Partial<Record<Key, Entry>> {
    const fields: Partial<Record<Key, Entry>> = {};
    for (const [key, value] of this.pairs()) {
      const name = known.find((candidate) => candidate === key.text());
      if (name === undefined) {
        const quoting = value.isEmpty ? " Inside `{ }`, a marking with a comma needs double quotes." : "";
        const hint = `${didYouMean(key.text(), known)}The keys here are: ${known.join(", ")}.${quoting}`;
        throw key.error(`unknown key ${quote(key.text())}`, hint);
      }
      fields[name] = value;
    }
    return fields;
  }

  oneOf<Word extends string>(words: readonly Word[]): Word {
    const word = words.find((candidate) => candidate === this.text());
    if (word !== undefined) return word;
    throw this.error(`${quote(this.text())} is not allowed here`, `Write one of: ${words.join(", ")}.`);
  }

  flag(): boolean {
    if (/^(true|false)$/i.test(this.text())) return this.text().toLowerCase() === "true";
    return this.oneOf(["true", "false"]) === "true";
  }

  integer(): number {
    if (/^(0|[1-9]\d{0,8})$/.test(this.text())) return Number(this.text());
    throw this.error(`${quote(this.text())} is not a whole number below a billion`, "Write digits only.");
  }

  /** Unquoted, as opposed to text that someone has plainly meant. */
  private isPlain(pattern: RegExp): boolean {
    return isScalar(this.node) && this.node.type === "PLAIN" && pattern.test(String(this.node.value));
  }

  private follow(alias: Alias): unknown {
    const { source } = this;
    if (++source.aliasUses > MAX_ALIAS_USES) {
      throw this.error("more than 100,000 uses of YAML aliases", "Use roles to share a grant.", TOO_LARGE);
    }
    if (source.document) source.targets ??= aliasTargets(source.document);
    const target = source.targets?.get(alias);
    if (target !== undefined) return target;
    throw this.error(
      `no YAML anchor is named ${quote(alias.source)}`,
      "Put text that starts with `*` in double quotes.",
    );
  }
}

/** Checks the `version` key first, because a newer file may have keys that this release does not know. */
export function requireVersion(root: Entry, current: number): void {
  const version = root.pairs().find(([key]) => key.text() === "version")?.[1];
  if (version === undefined)
    throw root.error("`version` is missing", `Start the file with \`version: ${current}\`.`);
  if (version.text() !== String(current)) {
    const hint = `This release reads version ${current}. Upgrade IBAC if the file is newer.`;
    throw version.error(`version ${quote(version.text())} is not supported`, hint, "unsupported-version");
  }
}

export function oneOrMany(entry: Entry | undefined): Entry[] {
  if (entry === undefined || entry.isEmpty) return [];
  return entry.isList ? entry.items() : [entry];
}
