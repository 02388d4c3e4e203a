import { TokenType } from "@streamparser/json";
import { IbacError, quote } from "../../errors.ts";
import { MAX_RECORD_BYTES, placeOf, recordTooLarge } from "../limits.ts";
import { SourceWindow } from "../source-window.ts";
import type { Findings, RecordReader } from "../types.ts";
import { RecordBuilder } from "./record.ts";
import { JsonSyntaxError, JsonTokens } from "./tokens.ts";

const SHAPES = "Write one array of objects, or one object on each line.";
const UNWRAP = "make that array the whole file, or write one record on each line";

/** Reads one array of objects, or a sequence of objects such as JSON Lines. */
export class JsonReader implements RecordReader {
  readonly #source = new SourceWindow();
  readonly #tokens = new JsonTokens(this.#source, (token, text, offset) => this.#take(token, text, offset));
  readonly #path: string;
  readonly #found: Findings;
  readonly #builder: RecordBuilder;
  #shape: "unknown" | "sequence" | "open array" | "closed array" = "unknown";
  #inRecord = false;
  #records = 0;

  constructor(path: string, found: Findings) {
    this.#path = path;
    this.#found = found;
    this.#builder = new RecordBuilder(path, this.#source, found);
  }

  write(chunk: Buffer): void {
    this.#parse(() => this.#tokens.write(chunk));
    this.#checkSize(this.#source.end);
  }

  end(): void {
    this.#parse(() => this.#tokens.end());
    const wrapped = this.#builder.listOfRecords;
    if (this.#records === 1 && wrapped !== undefined) {
      this.#found.notes.push(
        `the file is one object, so it is one row under one marking, and no marking inside ${quote(wrapped)} ` +
          `is read; to load the records in ${quote(wrapped)} as rows, ${UNWRAP}`,
      );
    }
  }

  #take(token: TokenType, text: string, offset: number): void {
    if (!this.#inRecord) {
      this.#takeBetweenRecords(token, text, offset);
      return;
    }
    const cells = this.#builder.take(token, text, offset);
    if (cells === undefined) return;
    this.#checkSize(offset + 1);
    this.#found.rows.push({ line: this.#source.line, cells });
    this.#records++;
    this.#inRecord = false;
    this.#source.advanceTo(offset);
  }

  #takeBetweenRecords(token: TokenType, text: string, offset: number): void {
    this.#source.advanceTo(offset);
    if (this.#shape === "closed array")
      throw new JsonSyntaxError("more follows the end of the array", offset);
    if (token === TokenType.LEFT_BRACE) {
      this.#inRecord = true;
      if (this.#shape === "unknown") this.#shape = "sequence";
    } else if (token === TokenType.LEFT_BRACKET && this.#shape === "unknown") {
      this.#shape = "open array";
    } else if (token === TokenType.RIGHT_BRACKET) {
      this.#shape = "closed array";
    } else if (token !== TokenType.COMMA) {
      const what = token === TokenType.LEFT_BRACKET ? "an array" : quote(text);
      throw new IbacError("not-a-record", `a record must be a JSON object, and this is ${what}`, {
        place: placeOf(this.#path, this.#source.line),
        hint: `${SHAPES} If the file is CSV, pass --input-format csv.`,
      });
    }
  }

  #checkSize(end: number): void {
    if (end - this.#source.start <= MAX_RECORD_BYTES) return;
    const hint = `Split the record. If it only wraps an array of records, ${UNWRAP}.`;
    throw recordTooLarge(placeOf(this.#path, this.#source.line), hint);
  }

  #parse(step: () => void): void {
    try {
      step();
    } catch (error) {
      if (!(error instanceof JsonSyntaxError)) throw error;
      const line = this.#source.lineAt(error.offset);
      const within = this.#inRecord && line > this.#source.line;
      const record = within ? `, in the record that starts on line ${this.#source.line}` : "";
      throw new IbacError("invalid-json", `this is not valid JSON: ${error.message}${record}`, {
        place: placeOf(this.#path, line),
        hint:
          this.#shape === "unknown"
            ? `${SHAPES} If the file is CSV, pass --input-format csv.`
            : `Look for a missing or extra comma, quote or bracket, a comment, or a file cut short. ${SHAPES}`,
      });
    }
  }
}
