import { type Command, InvalidArgumentError, Option } from "commander";
import { SYNTAXES } from "../markings/syntaxes.ts";
import type { NamedSubject } from "../policy/named-subject.ts";

export const FORMATS = ["table", "json", "csv"] as const;
export type Format = (typeof FORMATS)[number];

export interface Globals {
  readonly policy: string;
  readonly db?: string;
  readonly format: Format;
}

export interface SubjectFlags {
  readonly as: string;
  readonly via?: string;
  readonly at?: string;
  readonly twoFactor?: boolean;
}

export function addCommand(parent: Command, usage: string, description: string, example: string): Command {
  return parent.command(usage).description(description).addHelpText("after", `\nExample:\n  ibac ${example}`);
}

/** Sets a command's action, which gets its options with the global ones, and then its arguments. */
export function onRun<Flags>(
  command: Command,
  action: (flags: Flags & Globals, ...args: string[]) => Promise<void>,
): void {
  command.action(() => action(command.optsWithGlobals(), ...command.args));
}

/** A second --as or --via must not override the one that a wrapper script fixed. */
function once(value: string, previous: string | undefined): string {
  if (previous === undefined) return value;
  throw new InvalidArgumentError("It may be given only once.");
}

export function withSubject(command: Command): Command {
  return withStandingSubject(command).option("--two-factor", "the user has proved a second factor");
}

/** For a login or an account, which outlasts any sign-in and so carries no second factor. */
export function withStandingSubject(command: Command): Command {
  return command
    .requiredOption("--as <user>", "the user", once)
    .option("--via <process>", "the agent or other process that the user acts through", once)
    .option("--at <marking>", "work at less than the full clearance", once);
}

export function subjectOf({ as, via, at, twoFactor }: SubjectFlags): NamedSubject {
  return { user: as, via, at, ...(twoFactor && { twoFactor }) };
}

export function syntaxOption(): Option {
  return new Option("--syntax <syntax>", "how markings are written, if their form does not say").choices(
    SYNTAXES,
  );
}

const SECONDS: Readonly<Record<string, number>> = { ms: 0.001, s: 1, m: 60, h: 3600, d: 86_400 };

/** In seconds. */
export function duration(text: string): number {
  const [, amount, unit = "s"] = /^(\d{1,12}(?:\.\d+)?)\s*(ms|s|m|h|d)?$/.exec(text) ?? [];
  if (amount === undefined) throw new InvalidArgumentError("Write it like 30s, 15m, 2h or 1d.");
  return Number(amount) * (SECONDS[unit] ?? 1);
}

export function timeoutOption(description = "stop the statement after this long; 0 for never"): Option {
  return new Option("--timeout <time>", description).argParser(duration).default(30, "30s");
}

export function waitOption(): Option {
  return new Option("--wait <time>", "how long to go on trying for a lock")
    .argParser(duration)
    .default(60, "1m");
}

export function wholeNumber(text: string): number {
  if (/^\d{1,9}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Give a whole number.");
}

export function between(least: number, most: number): (text: string) => number {
  return (text) => {
    const count = wholeNumber(text);
    if (count >= least && count <= most) return count;
    throw new InvalidArgumentError(`Give a number from ${least} to ${most}.`);
  };
}

/** For an option that may be given more than once. */
export function repeated(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

export function recoverLockOption(keeper = "store"): Option {
  return new Option(
    "--recover-lock",
    `rebuild a lost or conflicting lock from the primes that the ${keeper} remembers`,
  );
}
