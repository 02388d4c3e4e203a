import { InvalidArgumentError } from "commander";
import { expect, test } from "vitest";
import { duration } from "../../src/cli/options.ts";
import { programFor } from "../../src/cli/program.ts";
import { IbacError } from "../../src/errors.ts";
import { fuzz } from "./fuzz.ts";

const everyParser = (command) => [
  ...[...command.options, ...command.registeredArguments].flatMap(({ parseArg, argChoices }) =>
    parseArg && !argChoices ? [parseArg] : [],
  ),
  ...command.commands.flatMap(everyParser),
];
const parsers = new Set(everyParser(await programFor(undefined)));

const isSound = (value) =>
  typeof value === "number" || value instanceof Date ? Number.isFinite(Number(value)) : value !== undefined;

fuzz(
  "every flag's value",
  ["15m", "1.5 h", "100", "divide:31", "2026-05-03T14:30:00+01:00", `7:${"a".repeat(64)}`, "a,b=c"],
  (text) => {
    for (const parse of parsers) {
      try {
        expect(isSound(parse(text, undefined)), String(parse)).toBe(true);
      } catch (error) {
        if (!(error instanceof InvalidArgumentError || error instanceof IbacError)) throw error;
      }
    }
  },
  { runs: 50 },
);

test("a duration is never infinite", () => {
  expect(() => duration("9".repeat(400))).toThrow(InvalidArgumentError);
});
