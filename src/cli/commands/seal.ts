import { stat } from "node:fs/promises";
import type { Command } from "commander";
import { IbacError } from "../../errors.ts";
import { syncPolicy } from "../../policy/files.ts";
import type { MarkingOptions } from "../../policy/policy.ts";
import { addCommand, type Globals, onRun, syntaxOption } from "../options.ts";
import { printResult } from "../results.ts";
import { contextOption, keyringOption, outOption, readInput, writeOutput } from "./seal/io.ts";

interface Flags extends MarkingOptions {
  readonly marking: string;
  readonly keyring?: string;
  readonly publicKey?: string;
  readonly context?: string;
  readonly out?: string;
}

const LONGEST_KEY = 10_000;

export function addSeal(program: Command): void {
  const example = 'seal pay.csv --marking "Secret, HR" --keyring ~/keys --out pay.csv.jwe';
  const command = addCommand(program, "seal <file>", "encrypt a file, or - for stdin, with its tag", example)
    .requiredOption("--marking <marking>", "who may unseal it")
    .addOption(syntaxOption())
    .addOption(keyringOption())
    .option("--public-key <file>", "seal with what `keyring public` printed, instead of the keyring")
    .addOption(contextOption())
    .addOption(outOption());
  onRun<Flags>(command, run);
}

async function run(flags: Flags & Globals, file = ""): Promise<void> {
  const { seal } = await import("../../tokens/sealed/seal.ts");
  const { MOST_BYTES } = await import("../../tokens/sealed/envelope.ts");
  const { marking, syntax, context, out } = flags;
  const key = await keyOf(flags);
  const policy = await syncPolicy(flags.policy);
  const tag = String(policy.tag(marking, flags));
  const found = file === "-" ? undefined : await stat(file, { bigint: true }).catch(() => undefined);
  const data = await readInput(file, MOST_BYTES);
  if (found?.isFile()) {
    const { inputGuard } = await import("../../stores/files/input-guard.ts");
    const guard = inputGuard(flags.policy, "Give a marking that covers it, or label the file lower first.");
    await guard({ path: file, inode: String(found.ino) }, [policy.tag(marking, flags)], policy);
  }
  const sealed = await seal(data, { policy, marking, syntax, context, ...key });
  if (out === undefined) return printResult(flags.format, { tag, sealed }, sealed);
  await writeOutput(out, `${sealed}\n`);
  const original = file === "-" ? "" : ` ${file} is as it was.`;
  await printResult(flags.format, { tag, out }, `Wrote ${out}, sealed as ${policy.marking(tag)}.${original}`);
}

async function keyOf({ keyring, publicKey }: Flags): Promise<{ keyring: string } | { publicKey: string }> {
  if (publicKey !== undefined)
    return { publicKey: String(await readInput(publicKey, LONGEST_KEY)).replace(/^\uFEFF/, "") };
  if (keyring !== undefined) return { keyring };
  throw new IbacError("no-keyring", "there is no key to seal with", {
    hint: "Give --keyring or --public-key. `ibac keyring init` makes a keyring.",
  });
}
