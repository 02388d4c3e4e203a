// `ibac init --from`. It is loaded only to run, so that a starter needs no reader of files.
import { IbacError, placed, quote } from "../../../errors.ts";
import { BadMarkings } from "../../../ingest/bad-markings.ts";
import { openToAll } from "../../../ingest/labelled-file.ts";
import { type Census, takeCensus } from "../../../ingest/marking-census.ts";
import type { ReadOptions } from "../../../ingest/table.ts";
import { nativeName } from "../../../markings/native.ts";
import { NATIVE_PREFIX, type Syntax } from "../../../markings/syntaxes.ts";
import { type Draft, draftFrom } from "../../../policy/draft/draft.ts";
import { findWords, syntaxOf } from "../../../policy/draft/words.ts";
import { tell } from "../../terminal.ts";
import { confirmLevels } from "./confirm.ts";

export interface FromFile {
  readonly path: string;
  readonly column: string;
  readonly read: ReadOptions;
  readonly syntax: Syntax | undefined;
  /** False for none. */
  readonly levels: string | false | undefined;
}

/** The policy's text, and the flags with which `load` labels the same file. */
export async function draftFromFile(request: FromFile): Promise<{ text: string; loadFlags: string[] }> {
  const { path, column, read } = request;
  const census = await takeCensus(path, column, read);
  const { markings, header, empty, missing } = census;
  for (const note of census.notes) tell(`note: ${note}`);
  const place = (line?: number): string => `${path}${line ? `:${line}` : ""}, column ${quote(header)}`;
  const syntax = request.syntax ?? placed(place, () => syntaxOf([...markings.keys()]));
  if (request.syntax === undefined)
    tell(`note: taking the markings for the ${syntax} syntax; --syntax names another`);
  const found = placed(place, () => findWords(markings, syntax));
  const levels = await confirmLevels(request.levels, found, syntax);

  const open = syntax === "accumulo" && missing === 0 ? empty : 0;
  const draft = draftFrom({ markings, found, syntax, levels, unmarked: empty + missing - open });
  requireAllRead(census, draft, syntax, place);
  if (open > 0) tell(`note: ${openToAll(open)}`);
  const loadFlags = ["--marking-column", header, "--syntax", syntax];
  if (draft.fallback !== undefined) {
    const prefix = syntax === "native" ? "" : NATIVE_PREFIX;
    loadFlags.push("--default-marking", prefix + nativeName(draft.fallback));
  }
  return { text: draft.text, loadFlags };
}

function requireAllRead({ markings }: Census, { policy }: Draft, syntax: Syntax, place: () => string): void {
  const bad = new BadMarkings();
  for (const [text, { firstLine, rows }] of markings) {
    try {
      policy.tag(text, { syntax });
    } catch (error) {
      if (!(error instanceof IbacError)) throw error;
      // Every word that can be a name is in the draft.
      const reason = error.code === "unknown-label" ? notAName(text) : error;
      bad.add(text, firstLine, reason, rows);
    }
  }
  bad.throwIfAny(`nothing was written, as ${syntax} markings`, place, policy.names);
}

function notAName(text: string): IbacError {
  return new IbacError("malformed-marking", `${quote(text)} holds something that cannot be a name`, {
    hint: "Take the control character, or the space at the end of a quoted name, out of the file.",
  });
}
