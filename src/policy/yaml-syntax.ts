import { type Alias, Composer, type Document, isAlias, Lexer, type LineCounter, Parser, visit } from "yaml";
import { MAX_FILE_BYTES, MAX_NESTING, MAX_TOKENS, TOO_LARGE } from "./limits.ts";

/** Throws the error for this offset of the text. */
export type Refuse = (offset: number, message: string, hint: string, code?: string) => never;

export const SMALLER = "Give users their grants through roles, or split the policy.";

// The library's own check for repeated keys is quadratic; `Entry.pairs` does it instead.
const OPTIONS = { schema: "failsafe", uniqueKeys: false, resolveKnownTags: false } as const;

/** The library's `parseDocument`, but within limits, and stopping at the first fault. */
export function parseYaml(
  written: string,
  lines: LineCounter,
  refuse: Refuse,
  heedWarnings = true,
): Document | undefined {
  if (written.length > MAX_FILE_BYTES) refuse(0, "the text is larger than 16 MB", SMALLER, TOO_LARGE);
  const text = written.replace(/\r(?!\n)/g, "\n");
  const fault = (offset: number, message: string): never => refuse(offset, message, hintAt(text, offset));
  const parser = new Parser(lines.addNewLine);
  // Left alone, the composer would collect an error for every faulty token.
  const composer = new Composer(OPTIONS);
  Object.assign(composer, {
    onError: (
      at: number | readonly number[] | { offset: number },
      _: string,
      message: string,
      warning = false,
    ) => {
      if (warning && !heedWarnings) return;
      first ??= { offset: typeof at === "number" ? at : "offset" in at ? at.offset : (at[0] ?? 0), message };
      fault(first.offset, first.message);
    },
  });
  let first: { offset: number; message: string } | undefined;
  let documents = 0;
  const compose = (tokens: ReturnType<Parser["next"]>): void => {
    for (const token of tokens) {
      if (token.type === "error") fault(token.offset, token.message);
      if (token.type === "document" && ++documents > 1) {
        refuse(
          token.offset,
          "a second YAML document starts here",
          "Remove the `---`, and keep one document.",
        );
      }
      Array.from(composer.next(token));
    }
  };
  lines.addNewLine(0);
  let count = 0;
  for (const lexeme of new Lexer().lex(text)) {
    compose(parser.next(lexeme));
    if (++count > MAX_TOKENS)
      refuse(parser.offset, "the file has over 3 million YAML tokens", SMALLER, TOO_LARGE);
    // Besides the collections, the stack holds the document and one value.
    if (parser.stack.length > MAX_NESTING + 2) {
      const hint = "Look for brackets that are never closed.";
      refuse(parser.offset, `the YAML is nested more than ${MAX_NESTING} levels deep`, hint, TOO_LARGE);
    }
  }
  compose(parser.end());
  const [document] = composer.end();
  const problem = document?.errors[0];
  return problem === undefined ? document : fault(problem.pos[0], problem.message);
}

/** Names the cause if it is a character that is hard to see. */
function hintAt(text: string, offset: number): string {
  const line = /.*/y;
  line.lastIndex = text.lastIndexOf("\n", offset - 1) + 1;
  const written = line.exec(text)?.[0] ?? "";
  if (/[\u00a0\u2000-\u200b\u202f\u3000]/.test(written)) {
    return "This line has a no-break or other special space, as text from a web page does. Type an ordinary one.";
  }
  if (/[“”„]/.test(written))
    return 'This line has curly quotes, which YAML does not know. Type straight ones: ".';
  return "Indent with spaces, and put text that holds `:`, `,`, `#`, `*` or brackets in double quotes.";
}

/** What each alias stands for. The library's `resolve` would walk the whole document for each. */
export function aliasTargets(document: Document): Map<Alias, unknown> {
  const anchors = new Map<string, unknown>();
  const targets = new Map<Alias, unknown>();
  visit(document, {
    Node(_, node) {
      if (isAlias(node)) targets.set(node, anchors.get(node.source));
      else if (node.anchor !== undefined) anchors.set(node.anchor, node);
    },
  });
  return targets;
}
