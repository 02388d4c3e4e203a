// The order of levels decides who reads what, so it comes from the user and is never guessed.
import { createInterface } from "node:readline";
import { IbacError, placed, quote } from "../../../errors.ts";
import type { Syntax } from "../../../markings/syntaxes.ts";
import { LEVELS_FORM, type Level, readLevels } from "../../../policy/draft/levels.ts";
import { type Found, keyOf } from "../../../policy/draft/words.ts";
import { counted, listed } from "../../../words.ts";
import { tell } from "../../terminal.ts";

const MOST_SHOWN = 50;

/** `given` is the flag: the list, false for none, or undefined to ask. */
export async function confirmLevels(
  given: string | false | undefined,
  found: readonly Found[],
  syntax: Syntax,
): Promise<Level[]> {
  const read = (text: string | false): Level[] => readLevels(text, found, syntax);
  const candidates = found.filter(({ role }) => role === "level");
  if (given !== undefined) {
    const levels = placed(
      () => (given === false ? "--no-levels" : "--levels"),
      () => read(given),
    );
    const keys = new Set(levels.flat().map((name) => keyOf(name, syntax)));
    const left = candidates
      .filter(({ name }) => !keys.has(keyOf(name, syntax)))
      .map(({ name }) => quote(name));
    if (given !== false && left.length > 0) {
      tell(
        `note: these begin a marking, but are not in --levels and become compartments: ${listed(left, "and", 20)}`,
      );
    }
    return levels;
  }
  if (candidates.length === 0) return [];
  const lines = [
    `These ${syntax === "native" ? "begin a marking, and may be levels" : "are the levels"}, in alphabetical order:`,
    ...candidates.slice(0, MOST_SHOWN).map(({ name, rows }) => `  ${quote(name)}: ${counted(rows, "row")}`),
    ...(candidates.length > MOST_SHOWN ? [`  and ${candidates.length - MOST_SHOWN} more`] : []),
  ];
  const others = syntax === "native" ? ["A name that you leave out becomes a compartment."] : [];
  const unconfirmed = (...shown: string[]): IbacError =>
    new IbacError(
      "unconfirmed-levels",
      ["nothing was written: the order of the levels is needed", ...shown].join("\n"),
      {
        hint: [
          `Give it with --levels${syntax === "native" ? ", or say --no-levels" : ""}.`,
          LEVELS_FORM,
          ...others,
        ].join("\n"),
      },
    );
  if (!process.stdin.isTTY || !process.stderr.isTTY) throw unconfirmed(...lines);

  const none = syntax === "native" ? ["If there are none, answer -."] : [];
  for (const line of [...lines, LEVELS_FORM, ...others, ...none]) tell(line);
  const terminal = createInterface({
    input: process.stdin,
    output: process.stderr,
    prompt: "Levels, lowest first: ",
  });
  terminal.on("SIGINT", () => terminal.close()).prompt();
  try {
    for await (const answer of terminal) {
      try {
        return read(answer.trim() === "-" ? false : answer);
      } catch (error) {
        if (!(error instanceof IbacError)) throw error;
        for (const line of [error.message, error.hint ?? ""]) tell(line);
        terminal.prompt();
      }
    }
  } finally {
    terminal.close();
  }
  throw unconfirmed();
}
