import { IbacError, quote } from "../errors.ts";
import { nearest, UnknownNames, type Vocabulary } from "../markings/vocabulary.ts";

/** Past this, the column is surely not the markings, and a longer list would help nobody. */
const MAX_LISTED = 1000;

interface BadMarking {
  readonly error: IbacError;
  /** None for the rows of a table. */
  readonly firstLine: number | undefined;
  count: number;
}

/** The markings in a file or a table that the policy cannot read, to be reported all at once. */
export class BadMarkings {
  private readonly found = new Map<string, BadMarking>();
  private rows = 0;

  /** Counts the row without parsing its marking again, if that is already listed. */
  repeat(text: string, count = 1): boolean {
    const known = this.found.get(text);
    if (known === undefined) return false;
    known.count += count;
    this.rows += count;
    return true;
  }

  add(text: string, line: number | undefined, error: IbacError, count = 1): void {
    this.rows += count;
    if (this.found.size < MAX_LISTED) this.found.set(text, { error, firstLine: line, count });
  }

  /** `place` is given the first bad line. */
  throwIfAny(outcome: string, place: (line?: number) => string, vocabulary: Vocabulary): void {
    const all = [...this.found];
    const first = all[0]?.[1];
    if (first === undefined) return;
    const lines = all.map(([text, { error, firstLine, count }]) => {
      const where = rows(count) + (firstLine === undefined ? "" : `, first on line ${firstLine}`);
      return text.trim() === "" ? `(empty): ${where}` : `${quote(text)}: ${where}: ${error.message}`;
    });
    const unlisted = this.rows - all.reduce((sum, [, { count }]) => sum + count, 0);
    if (unlisted > 0) lines.push(`and ${rows(unlisted)} with other markings. Is this the right column?`);
    const errors = all.map(([, { error }]) => error);
    const message = [`${outcome}: the policy cannot read the marking of ${rows(this.rows)}`, ...lines];
    throw new IbacError(
      errors.find((error) => error instanceof UnknownNames)?.code ?? first.error.code,
      message.join("\n"),
      {
        place: place(first.firstLine),
        hint: this.advice(vocabulary).join("\n"),
      },
    );
  }

  private advice(vocabulary: Vocabulary): string[] {
    const unknown = new Set<string>();
    const advice = new Set<string>();
    for (const [text, { error }] of this.found) {
      if (error instanceof UnknownNames) for (const name of error.names) unknown.add(name);
      else if (text.trim() === "")
        advice.add("Empty does not mean public: say what it means with --default-marking.");
      else if (error.hint !== undefined) advice.add(error.hint);
    }
    if (unknown.size === 0) return [...advice];
    const words = [...unknown].slice(0, MAX_LISTED).map((name) => {
      const guess = nearest(name, vocabulary.names());
      return `  ${quote(name)}${guess === undefined ? "" : `: did you mean ${quote(guess)}?`}`;
    });
    return [
      "Add each of these to the policy: under `levels`, `compartments` or `projects` if it restricts,",
      "under `aliases` if it is another spelling, or under `ignore` if it restricts nothing.",
      ...words,
      ...advice,
    ];
  }
}

function rows(count: number): string {
  return `${count} ${count === 1 ? "row" : "rows"}`;
}
