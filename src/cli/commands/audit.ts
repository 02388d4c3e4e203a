import { once } from "node:events";
import { type Command, InvalidArgumentError, Option } from "commander";
import type { ClientBase } from "pg";
import { type AuditFilter, auditEntries, withAudit } from "../../stores/postgres/audit/read.ts";
import { DAY_MS, dateOrTime, EVENTS, savedHead } from "../../stores/postgres/audit/terms.ts";
import { type Head, verifyAudit } from "../../stores/postgres/audit/verify.ts";
import { counted } from "../../words.ts";
import { EXIT } from "../failure.ts";
import { addCommand, duration, type Globals, onRun, wholeNumber } from "../options.ts";
import { gridOf, printGrid, printResult } from "../results.ts";
import { printable, tell } from "../terminal.ts";

const COLUMNS = ["seq", "time", "event", "user", "via", "at", "login", "details"];
const SHOWN_IN_TABLE = 100;

export function addAudit(program: Command): void {
  const audit = addCommand(
    program,
    "audit",
    "show, export or verify the log",
    "audit --user alice --since 2d",
  )
    .option("--user <user>", "only this user's entries")
    .option("--partner <name>", "only this partner's guests, assertions and transfers")
    .addOption(new Option("--event <event>", "only this kind").choices(EVENTS))
    .option("--since <time>", "from a date, a UTC time or this long ago", (text) => moment(text, 0))
    .option("--until <time>", "up to a time, or to the end of a date", (text) => moment(text, DAY_MS))
    .option("--last <count>", `only the newest (default for a table: ${SHOWN_IN_TABLE})`, wholeNumber);
  onRun<AuditFilter>(audit, list);
  onRun<AuditFilter>(
    addCommand(audit, "export", "print the entries as JSON Lines", "audit export > log.jsonl"),
    exportLines,
  );
  const verifier = addCommand(audit, "verify", "find an edited or removed entry", "audit verify");
  onRun<{ head?: Head }>(
    verifier.option("--head <seq:hash>", "a head that an earlier run printed", headOption),
    verify,
  );
}

async function withLog<T>(flags: Globals, work: (client: ClientBase) => Promise<T>): Promise<T> {
  const { withExistingStore } = await import("../store.ts");
  return withExistingStore(flags, ({ pool }) => withAudit(pool, work));
}

async function list(flags: AuditFilter & Globals): Promise<void> {
  const capped = flags.format === "table" && flags.last === undefined;
  const entries: Record<string, unknown>[] = [];
  await withLog(flags, async (client) => {
    for await (const { line } of auditEntries(
      client,
      capped ? { ...flags, last: SHOWN_IN_TABLE + 1 } : flags,
    )) {
      entries.push(Object(JSON.parse(line)));
    }
  });
  const cut = capped && entries.length > SHOWN_IN_TABLE;
  await printGrid(gridOf(entries.slice(Number(cut)), COLUMNS), flags.format);
  if (cut) tell(`(the newest ${SHOWN_IN_TABLE}; --last shows more)`);
}

function exportLines(flags: AuditFilter & Globals): Promise<void> {
  return withLog(flags, async (client) => {
    for await (const { line } of auditEntries(client, flags)) {
      if (process.stdout.write(`${process.stdout.isTTY ? printable(line) : line}\n`)) continue;
      // A reader that has gone away ends the export; main.ts reports any other failure.
      if (
        process.stdout.destroyed ||
        (await once(process.stdout, "drain").catch(() => undefined)) === undefined
      )
        return;
    }
  });
}

async function verify(flags: { head?: Head } & Globals): Promise<void> {
  const { head, waiting, findings } = await withLog(flags, (client) => verifyAudit(client, flags.head));
  const intact = findings.length === 0;
  const printed = `${head.seq}:${head.hash}`;
  const sentences = intact
    ? [
        `The log is whole: ${counted(head.seq, "entry", "entries")}.`,
        `Keep this head elsewhere, for --head: ${printed}`,
      ]
    : ["The log was tampered with:", ...findings.map((finding) => `  ${finding}`)];
  if (waiting > 0)
    tell(`note: ${counted(waiting, "entry is", "entries are")} not chained yet, and not checked`);
  await printResult(flags.format, { intact, head: printed, waiting, findings }, ...sentences);
  if (!intact) process.exitCode = EXIT.denied;
}

function headOption(text: string): Head {
  const head = savedHead(text);
  if (head !== undefined) return head;
  throw new InvalidArgumentError("Give it as `ibac audit verify` printed it.");
}

/** `intoDay` is added to a date that has no time. */
function moment(text: string, intoDay: number): Date {
  if (/^[\d.]+\s*[smhd]$/.test(text)) return new Date(Math.max(0, Date.now() - duration(text) * 1000));
  const at = dateOrTime(text, intoDay);
  if (at !== undefined) return at;
  throw new InvalidArgumentError("Write it like 2026-05-03, 2026-05-03T14:30 or 2h.");
}
