import type { Command } from "commander";
import { IbacError, quote } from "../../errors.ts";
import { counted } from "../../words.ts";
import { asSubject } from "../as-subject.ts";
import { addCommand, onRun, type SubjectFlags, withSubject } from "../options.ts";
import { printResult } from "../results.ts";

interface Flags extends SubjectFlags {
  readonly to: string;
  readonly reason?: string;
}

export function addRelabel(program: Command): void {
  const example = 'relabel --as alice records 7 12 --to Public --reason "published on 3 May"';
  const command = withSubject(
    addCommand(program, "relabel <table> <key...>", "change the marking of rows, all or none", example),
  )
    .requiredOption("--to <marking>", "the new marking")
    .option("--reason <text>", "for the audit log; a downgrade needs one");
  onRun<Flags>(command, async (flags, table = "", ...keys) => {
    const { to, reason } = flags;
    const relabelled = await asSubject(flags, async (tx) => {
      let count = 0;
      for (const key of new Set(keys)) {
        const changed = await tx.relabel({ table, key, to, reason }).catch((error: unknown) => {
          if (!(error instanceof IbacError)) throw error;
          throw new IbacError(error.code, error.message, { ...error, place: `${table}, key ${quote(key)}` });
        });
        count += Number(changed);
      }
      return count;
    });
    const unchanged = new Set(keys).size - relabelled;
    const rest = unchanged > 0 ? `; ${unchanged} had that marking already` : "";
    await printResult(
      flags.format,
      { relabelled, unchanged },
      `Relabelled ${counted(relabelled, "row")} to ${quote(to)}${rest}.`,
    );
  });
}
