import { type Command, InvalidArgumentError, Option } from "commander";
import { IbacError } from "../../../errors.ts";
import type { Mask } from "../../../tokens/mask.ts";

export interface EncodingFlags {
  readonly clearance?: boolean;
  readonly encoding: "primes" | "powers" | "bits";
  readonly base?: bigint;
  readonly mask?: Mask;
}

export function withEncoding(command: Command, clearance: string): Command {
  const encoding = new Option("--encoding <encoding>", "the paper's encodings").choices([
    "primes",
    "powers",
    "bits",
  ]);
  return command
    .option("--clearance", clearance)
    .addOption(encoding.default("primes"))
    .option("--base <n>", "the base for powers (default: 3)", wholeNumber(2n))
    .option(
      "--mask <key>",
      "obscure it, which protects nothing: KEY or subtract:KEY, base:KEY or divide:KEY",
      maskOf,
    );
}

/** Undefined for primes. A bit vector is the sum of powers of 2. */
export function baseOf({ encoding, base }: EncodingFlags): bigint | undefined {
  if (encoding === "powers") return base ?? 3n;
  if (base === undefined) return encoding === "bits" ? 2n : undefined;
  throw new IbacError("bad-option", `${encoding} have no base`, {
    hint: "Add --encoding powers, or leave out --base.",
  });
}

function maskOf(text: string): Mask {
  const [, kind = "subtract", key = ""] = /^(?:(\w+):)?(.*)$/s.exec(text) ?? [];
  if (kind === "subtract") return { kind, key: wholeNumber(0n)(key) };
  if (kind === "base" || kind === "divide") return { kind, key: wholeNumber(2n)(key) };
  throw new InvalidArgumentError("Write it like 31, subtract:31, base:31 or divide:31.");
}

function wholeNumber(least: bigint): (text: string) => bigint {
  return (text) => {
    if (/^\d+$/.test(text) && BigInt(text) >= least) return BigInt(text);
    throw new InvalidArgumentError(`Give a whole number, ${least} or more.`);
  };
}
