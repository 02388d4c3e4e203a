import { IbacError, quote } from "../../errors.ts";
import type { Tag } from "../../lattice/tag.ts";
import type { CompiledPolicy, MarkingOptions } from "../../policy/policy.ts";
import { isShouted, undecorated } from "./decoration.ts";
import type { Document } from "./document.ts";
import { isMarkingField, isRelatedField } from "./fields.ts";
import { Lookalikes } from "./lookalikes.ts";
import { withoutLinks } from "./opening.ts";
import type { Clue } from "./types.ts";

const NAMED = /^([\p{L} _-]{1,40})[:=]\s*(.*)$/u;
const PAGE_NUMBER = /[\s,|\p{Pd}]+page \d+(?: ?(?:of|\/) ?\d+)?$/iu;

export interface Statement {
  readonly tag: Tag;
  /** False if it may be an accident of wording: it then restricts, but the document still needs a marking. */
  readonly marks: boolean;
}

export interface StatedOptions extends MarkingOptions {
  /** Lines and columns that only look like markings. In a document, one that the policy can read counts all the same. */
  readonly notMarkings?: readonly string[] | undefined;
}

/** Reads the markings that documents and folders state. */
export class StatedMarkings {
  private readonly policy: CompiledPolicy;
  private readonly options: MarkingOptions;
  private readonly lookalikes: Lookalikes;
  private readonly waived: ReadonlySet<string>;
  private readonly hasLevels: boolean;

  constructor(policy: CompiledPolicy, { syntax, notMarkings = [] }: StatedOptions) {
    this.policy = policy;
    this.options = { syntax };
    this.lookalikes = new Lookalikes(policy);
    this.waived = new Set(notMarkings.map(plainly));
    this.hasLevels = policy.labels.all.some((label) => label.kind === "level");
  }

  /** The tag of a marking, which may use a banner's `//`. */
  tag(marking: string): Tag {
    const tag = this.attempt(marking);
    if (tag instanceof IbacError) throw tag;
    return tag;
  }

  /** Everything that the document states, and its first line that states nothing. */
  in({ opening, clues }: Document): { statements: Statement[]; firstWords: string | undefined } {
    const statements: Statement[] = [];
    let firstWords: string | undefined;
    let continued = false;
    for (const clue of opening) {
      // A banner may run on to the next line.
      const statement = this.read(continued ? { ...clue, role: "banner" } : clue);
      if (statement === undefined) firstWords ??= undecorated(clue.text);
      else statements.push({ ...statement, marks: statement.marks && clue.role === "banner" });
      continued = statement !== undefined;
    }
    return { statements: [...statements, ...clues.flatMap((clue) => this.read(clue) ?? [])], firstWords };
  }

  /** What one piece of text states, or why it cannot be read although it looks like a marking. */
  about(clue: Clue): Tag | UnreadMarking | undefined {
    try {
      return this.read(clue)?.tag;
    } catch (error) {
      if (error instanceof UnreadMarking) return error;
      throw error;
    }
  }

  private read(clue: Clue): Statement | undefined {
    const { role, heading = false } = clue;
    const line = role === "field" ? clue.text.trim() : undecorated(clue.text).replace(PAGE_NUMBER, "");
    if (line === "" && role !== "field") return undefined;
    const [, name = "", value = ""] = role === "field" ? [] : (NAMED.exec(line) ?? []);
    const declared = role === "field" || isMarkingField(name);
    const text = isMarkingField(name) || isRelatedField(name) ? undecorated(value) : line;

    // An alias may itself hold what looks like decoration.
    const asWritten = text === clue.text ? undefined : this.attempt(clue.text);
    const tag = asWritten === undefined || asWritten instanceof IbacError ? this.attempt(text) : asWritten;
    if (!(tag instanceof IbacError)) {
      const marks = role === "field" || role === "banner";
      if (declared || role === "value" || this.hasLevel(tag)) return { tag, marks };
      // "Firmware" is more likely a subject than a marking.
      const deliberate = isShouted(text) || /[,;/|]/.test(text) || text !== line;
      if (!deliberate && (heading || role !== "banner")) return undefined;
      return { tag, marks: marks && deliberate && !this.hasLevels };
    }

    if (!(declared || this.isSuspect(text, text === line ? clue : named(clue)))) return undefined;
    if ([clue.text, line, clue.within ?? line].some((each) => this.waived.has(plainly(each))))
      return undefined;
    const says = declared ? "says" : "looks like a banner,";
    throw new UnreadMarking(`${clue.where} ${says} ${quote(line)}`, tag);
  }

  private isSuspect(text: string, { role, heading = false }: Clue): boolean {
    if (role === "nearby") return this.lookalikes.isBlatant(text);
    if (role !== "opening" && role !== "entry") return this.lookalikes.looksLikeBanner(text, heading);
    if (this.lookalikes.isBlatant(text)) return true;
    return this.lookalikes.standsOut(withoutLinks(text), { heading, listed: role === "entry" });
  }

  hasLevel(tag: Tag): boolean {
    return this.policy.labels.in(tag.product).some((label) => label.kind === "level");
  }

  private attempt(text: string): Tag | IbacError {
    // Some syntaxes read the empty text as "open to all".
    if (text.trim() === "") return new IbacError("empty-marking", "the marking is empty");
    try {
      return this.policy.tag(text, this.options);
    } catch (error) {
      if (!(error instanceof IbacError)) throw error;
      return text.includes("//") ? this.attempt(text.replace(/\/{2,}/g, "/")) : error;
    }
  }
}

/** What follows a name such as "Sensitivity:" is no prose, wherever the line is. */
function named(clue: Clue): Clue {
  return clue.role === "entry" ? { ...clue, role: "opening" } : clue;
}

function plainly(line: string): string {
  return undecorated(line).replace(/\s*[|\t·•]\s*|\s+/g, " ");
}

/** A marking, or the likeness of one, that the policy cannot read. */
export class UnreadMarking extends IbacError {
  readonly reason: IbacError;

  constructor(statement: string, reason: IbacError) {
    super(reason.code, `${statement}: ${reason.message}`, { hint: reason.hint, cause: reason });
    this.reason = reason;
  }
}
