import type { Command } from "commander";
import { draftPolicy } from "../../policy/files.ts";
import type { Store } from "../../stores/postgres/store.ts";
import type { Unsealed } from "../../tokens/sealed/unseal.ts";
import { addCommand, type Globals, onRun, type SubjectFlags, subjectOf, withSubject } from "../options.ts";
import { printResult } from "../results.ts";
import { printable } from "../terminal.ts";
import { contextOption, keyringOption, outOption, readInput, requireFree, writeOutput } from "./seal/io.ts";

interface Flags extends SubjectFlags {
  readonly keyring: string;
  readonly context?: string;
  readonly out?: string;
}

export function addUnseal(program: Command): void {
  const example = "unseal pay.csv.jwe --as alice --keyring ~/keys --out pay.csv";
  const description = "decrypt a sealed file, or - for stdin, for a subject, and log it";
  const command = withSubject(addCommand(program, "unseal <file>", description, example))
    .addOption(keyringOption().makeOptionMandatory())
    .addOption(contextOption())
    .addOption(outOption());
  onRun<Flags>(command, run);
}

async function run(flags: Flags & Globals, file = ""): Promise<void> {
  const { unseal } = await import("../../tokens/sealed/unseal.ts");
  const { MOST_SEALED } = await import("../../tokens/sealed/envelope.ts");
  const { recordUse } = await import("../../stores/postgres/audit/record.ts");
  const { storeExists, withCurrentStore, withExistingStore } = await import("../store.ts");
  const { keyring, context } = flags;
  await requireFree(flags.out);
  // The lock is not written: a slip in the policy file must not retire a label that values are sealed with.
  const { policy } = await draftPolicy(flags.policy);
  const sealed = String(await readInput(file, MOST_SEALED));
  const open = ({ pool }: Store): Promise<Unsealed> =>
    unseal(sealed, {
      policy,
      keyring,
      context,
      subject: subjectOf(flags),
      log: { logUnseal: ({ event, subject, details }) => recordUse(pool, event, subject, details) },
    });
  // The store only keeps the log. It is not made to follow the file, which may be an old one on purpose.
  await print(
    await (storeExists(flags) ? withExistingStore(flags, open) : withCurrentStore(flags, open)),
    flags,
  );
}

async function print({ data, marking }: Unsealed, { out, format }: Flags & Globals): Promise<void> {
  const bytes = Buffer.from(data.buffer, data.byteOffset, data.length);
  if (out !== undefined) {
    await writeOutput(out, bytes);
    return printResult(format, { marking, out }, `Wrote ${out}. Keep it as ${marking}.`);
  }
  if (format !== "table") return printResult(format, { marking, base64: bytes.toString("base64") });
  process.stdout.write(process.stdout.isTTY ? String(bytes).replace(/[^\n\t]+/g, printable) : bytes);
}
