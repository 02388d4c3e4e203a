// How to read a table's file, for the commands that take one.
import { type Command, Option } from "commander";
import { DATE_ORDERS, DECIMAL_MARKS } from "../ingest/spellings.ts";
import type { ReadOptions } from "../ingest/table.ts";

export interface ReadFlags extends Omit<ReadOptions, "format"> {
  readonly inputFormat?: ReadOptions["format"];
}

/** Starts a group of options, so the command's own come first. */
export function withReading(command: Command): Command {
  return command
    .addOption(
      new Option("--input-format <format>", "if the file's name does not say").choices([
        "csv",
        "json",
        "jsonl",
      ]),
    )
    .option("--encoding <name>", "if the file is not UTF-8, such as windows-1252")
    .option("--delimiter <character>", "if it cannot be detected; one character, or tab")
    .addOption(new Option("--dates <order>", "how to read 01/02/2024").choices(DATE_ORDERS))
    .addOption(new Option("--decimal <mark>", "how to read 1.234 and 1,234").choices(DECIMAL_MARKS))
    .optionsGroup("For a workbook (XLSX):")
    .option("--sheet <name>", "the sheet, if several hold values")
    .addOption(
      new Option("--hidden <action>", "what to do with hidden rows and columns").choices(["load", "skip"]),
    );
}

export function readingOf(flags: ReadFlags): ReadOptions {
  const { inputFormat, encoding, delimiter, dates, decimal, sheet, hidden } = flags;
  return { format: inputFormat, encoding, delimiter, dates, decimal, sheet, hidden };
}
