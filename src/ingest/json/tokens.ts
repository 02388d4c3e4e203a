import { type ParsedTokenInfo, Tokenizer, TokenizerError, TokenParser, TokenType } from "@streamparser/json";
import { quote } from "../../errors.ts";
import type { SourceWindow } from "../source-window.ts";

/** The text is not JSON, at this byte offset. */
export class JsonSyntaxError extends Error {
  readonly offset: number;

  constructor(message: string, offset: number) {
    super(message);
    this.offset = offset;
  }
}

/** `text` is a string's value, or else the spelling of the token. */
type OnToken = (token: TokenType, text: string, offset: number) => void;

class SpellingTokenizer extends Tokenizer {
  spelling = "";

  protected override parseNumber(spelling: string): number {
    this.spelling = spelling;
    return 0;
  }
}

const MAX_CHARACTER_BYTES = 4;

/** The tokens of a sequence of JSON values, checked against the grammar, with strings and numbers intact. */
export class JsonTokens {
  // Partial tokens make the tokenizer compact a long string after each chunk.
  readonly #tokenizer = new SpellingTokenizer({ emitPartialTokens: true });
  // With no paths it only checks the grammar, and keeps no values.
  readonly #grammar = new TokenParser({ paths: [], keepStack: false, separator: "" });
  readonly #source: SourceWindow;
  readonly #onToken: OnToken;
  #heldString: string | undefined;
  #heldOffset = 0;

  constructor(source: SourceWindow, onToken: OnToken) {
    this.#source = source;
    this.#onToken = onToken;
    // Spends the one byte-order mark that the tokenizer would skip without counting its bytes.
    this.#tokenizer.write("\ufeff");
    this.#tokenizer.onToken = (info) => {
      if (!info.partial) this.#take(info);
    };
  }

  write(chunk: Buffer): void {
    const source = this.#source;
    const start = source.end;
    source.append(chunk);
    try {
      this.#tokenizer.write(chunk);
    } catch (error) {
      if (!(error instanceof TokenizerError)) throw error;
      const offset = start + Number(/at chunk position "(\d+)"/.exec(error.message)?.[1] ?? 0);
      const [found = ""] = source.text(offset, Math.min(offset + MAX_CHARACTER_BYTES, source.end));
      throw new JsonSyntaxError(`unexpected ${quote(found)}`, offset);
    }
  }

  end(): void {
    // White space completes a trailing number.
    this.write(Buffer.from(" "));
    // No record ends in a string, so a held one only leads to a refusal, and need not be exact.
    if (this.#heldString !== undefined) this.#onToken(TokenType.STRING, this.#heldString, this.#heldOffset);
    try {
      this.#tokenizer.end();
      this.#grammar.end();
    } catch {
      throw new JsonSyntaxError("the file ends too early", this.#source.start);
    }
  }

  #take(info: ParsedTokenInfo): void {
    const { token, value, offset } = info;
    this.#releaseString(offset);
    const text = token === TokenType.NUMBER ? this.#tokenizer.spelling : String(value);
    try {
      this.#grammar.write(info);
    } catch {
      throw new JsonSyntaxError(`unexpected ${quote(text)}`, offset);
    }
    if (token === TokenType.STRING) {
      this.#heldString = text;
      this.#heldOffset = offset;
    } else {
      this.#onToken(token, text, offset);
    }
  }

  /** The tokenizer drops U+FEFF from strings, so any but a plain one is read again from the source. */
  #releaseString(end: number): void {
    const held = this.#heldString;
    if (held === undefined) return;
    this.#heldString = undefined;
    const start = this.#heldOffset;
    const plain = end - start === held.length + 2;
    this.#onToken(TokenType.STRING, plain ? held : JSON.parse(this.#source.text(start, end)), start);
  }
}
