import { quote } from "../errors.ts";
import { admit, type ColumnType, typeOfText } from "./column-types.ts";
import { detached } from "./limits.ts";
import { CLEAR_DATES, DATES, NUMBERS, type Spelling, TRUTHS } from "./spellings.ts";
import type { Column, Findings, ReadOptions } from "./types.ts";

interface Conventions extends Pick<ReadOptions, "dates" | "decimal"> {
  /** Semicolons separate the cells where a comma is the decimal mark. */
  readonly commaLikely?: boolean;
  /** Numbers have cells of their own, so one in a text cell is meant as text. */
  readonly typedNumbers?: boolean;
}

interface Example {
  readonly text: string;
  readonly line: number;
}

/** A column as one spelling reads it. */
interface Reading extends Pick<Column, "type" | "fractions"> {
  readonly spelling: Spelling;
  /** The first value that it changes. */
  changed?: Example;
}

interface State {
  /** Those that fit every value so far. */
  readings: Reading[];
  /** The first value that two of them read differently. */
  disputed?: Example;
  /** The first value that made text of a column of another type. */
  stray?: Example;
  /** The first value, if it is text, until the second shows whether it is the odd one out. */
  opening?: Example | undefined;
  last?: ColumnType;
}

/** Such as `1.2E+03`, `$5`, `12 kg` or `１２`. */
const NUMBER_LIKE = /^[$€£]?(?!0)\p{Nd}+(?:[.,．]\p{Nd}+){0,2}(?:e[+-]?\d+| ?[%$€£]| \p{L}{1,3})?$/iu;

/** Infers each column's type from cells that are all text, and finds the one spelling that fits all of a column. */
export class ColumnSurvey {
  readonly #found: Findings;
  readonly #conventions: Conventions;
  readonly #spellings: readonly Spelling[];
  readonly #states: State[] = [];

  constructor(found: Findings, conventions: Conventions) {
    const { dates, decimal } = conventions;
    this.#found = found;
    this.#conventions = conventions;
    this.#spellings = [
      TRUTHS,
      CLEAR_DATES,
      ...(dates ? [DATES[dates]] : Object.values(DATES)),
      ...(conventions.typedNumbers ? [] : decimal ? [NUMBERS[decimal]] : Object.values(NUMBERS)),
    ];
  }

  take(cells: readonly string[], line: number): void {
    let index = -1;
    for (const column of this.#found.columns) {
      const text = cells[++index];
      if (!text) continue;
      this.#states[index] ??= {
        readings: this.#spellings.map((spelling) => ({ spelling, type: undefined })),
      };
      const state = this.#states[index];
      if (state === undefined) continue;
      if (state.opening !== undefined) {
        if (typeOfText(text) !== "text") state.stray ??= state.opening;
        state.opening = undefined;
      }
      if (column.type === "text" && state.readings.length === 0) continue;
      const [type, before] = [typeOfText(text), column.type];
      admit(column, text, type);
      if (before === undefined && type === "text") {
        state.opening = example(text, line);
        if (NUMBER_LIKE.test(state.opening.text)) state.stray = state.opening;
      }
      if (before !== undefined && before !== "text" && column.type === "text")
        state.stray = example(text, line);
      // Most cells are plain and of the type before them, and can teach nothing new.
      const settled = type === "numeric" ? isPointed(state.readings) : type !== "text";
      if (!(settled && type === state.last)) this.#narrow(state, text, line);
      state.last = type;
    }
  }

  end(): void {
    for (const [index, column] of this.#found.columns.entries()) {
      const state = this.#states[index];
      const note = state && this.#settle(column, state);
      if (note) this.#found.notes.push(note);
    }
  }

  #narrow(state: State, text: string, line: number): void {
    let first: string | undefined;
    const wasConverted = state.readings.some(({ changed }) => changed !== undefined);
    state.readings = state.readings.filter((reading) => {
      const value = reading.spelling.respell(text);
      if (value === undefined) return false;
      admit(reading, value, typeOfText(value));
      if (value !== text) reading.changed ??= example(text, line);
      first ??= value;
      if (value !== first) state.disputed ??= example(text, line);
      return reading.type !== "text";
    });
    if (wasConverted && state.readings.length === 0) state.stray = example(text, line);
  }

  #settle(column: Column, { readings, disputed, stray }: State): string | undefined {
    const { decimal, commaLikely } = this.#conventions;
    const name = `the column ${quote(column.name)}`;
    const [reading, rival] = readings;
    const ask = (about: Example, what: string, flags: string): string => {
      column.type = "text";
      column.doubt = { line: about.line, problem: `${quote(about.text)} may be ${what}`, flags };
      return `${name} is text, as ${column.doubt.problem} (line ${about.line}); to convert it, say ${flags}`;
    };
    if (reading === undefined) {
      return stray && `${name} is text, as line ${stray.line} holds ${quote(stray.text)}`;
    }
    if (rival !== undefined && disputed !== undefined) {
      if (reading.type === "date") {
        return ask(disputed, "either of two days", "--dates day-first or --dates month-first");
      }
      if (column.type !== "text" && !commaLikely) return undefined;
      return ask(disputed, "either of two numbers", "--decimal point or --decimal comma");
    }
    const { spelling, changed } = reading;
    if (changed === undefined) return undefined;
    // `1,5` and `100,200,300` are as often lists, and `10.100.200.250` is an address.
    if (decimal === undefined && rival === undefined) {
      if (spelling === NUMBERS.comma && !(commaLikely && reading.fractions)) {
        return ask(changed, "a number", "--decimal comma");
      }
      if (spelling === NUMBERS.point && !reading.fractions)
        return ask(changed, "a number", "--decimal point");
    }
    column.type = reading.type;
    if (reading.fractions) column.fractions = true;
    column.respell = (text) => spelling.respell(text) ?? text;
    return `read ${name} as ${spelling.name}: ${quote(changed.text)} is ${column.respell(changed.text)}`;
  }
}

/** Whether only the decimal point is left, or nothing. */
function isPointed([only, other]: readonly Reading[]): boolean {
  return (
    only === undefined || (other === undefined && only.spelling === NUMBERS.point && only.fractions === true)
  );
}

function example(text: string, line: number): Example {
  return { text: detached(text.slice(0, 200)), line };
}
