import { IbacError, quote } from "../../errors.ts";
import { nearest, UnknownNames, type Vocabulary } from "../../markings/vocabulary.ts";
import { counted } from "../../words.ts";
import { UnreadMarking } from "./stated.ts";

const MAX_LISTED = 1000;

/** The files that cannot be loaded, to be reported all at once. */
export class Problems {
  private readonly vocabulary: Vocabulary;
  private readonly lines: string[] = [];
  private readonly codes = new Set<string>();
  private readonly advice = new Set<string>();
  private total = 0;

  constructor(vocabulary: Vocabulary) {
    this.vocabulary = vocabulary;
  }

  /** Throws again what is not the file's fault, such as a missing parser or a misspelt option. */
  add(path: string, error: unknown): void {
    if (!(error instanceof IbacError) || error.kind !== "input") throw error;
    this.codes.add(error.code);
    if (++this.total > MAX_LISTED) return;
    const reason = error instanceof UnreadMarking ? error.reason : error;
    const line = /:\d+$/.exec(error.place ?? "")?.[0] ?? "";
    const unknown = reason instanceof UnknownNames ? reason.names : [];
    const guesses = unknown.flatMap((name) => nearest(name, this.vocabulary.names()) ?? []).map(quote);
    const guess = guesses.length > 0 ? `; did you mean ${guesses.join(", ")}?` : "";
    this.lines.push(`${path.replaceAll("\n", "\\n")}${line}: ${error.message}${guess}`);
    if (unknown.length > 0) {
      this.advice.add(
        "Correct an unknown name, or add it to the policy as a label, an alias or under `ignore`.",
      );
    } else if (error.hint !== undefined) this.advice.add(error.hint);
    if (error instanceof UnreadMarking)
      this.advice.add("If the words are no marking, say so with --not-marking TEXT.");
  }

  throwIfAny(place: string): void {
    const [code, ...others] = this.codes;
    if (code === undefined) return;
    const unlisted = this.total > MAX_LISTED ? [`and ${counted(this.total - MAX_LISTED, "more file")}`] : [];
    const headline = `nothing was loaded: ${counted(this.total, "file")} cannot be read or labelled`;
    throw new IbacError(
      others.length === 0 ? code : "bad-documents",
      [headline, ...this.lines, ...unlisted].join("\n"),
      {
        place,
        hint: [...this.advice, "To leave files out, use --exclude GLOB."].join("\n"),
      },
    );
  }
}
