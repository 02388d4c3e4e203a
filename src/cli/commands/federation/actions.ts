// What `ibac federation` does. It is loaded only to run, so that the help starts without a driver.
import { decodeMarked } from "../../../byte-order.ts";
import { quote } from "../../../errors.ts";
import { exportTable } from "../../../stores/postgres/federation/export.ts";
import { importTransfer } from "../../../stores/postgres/federation/import.ts";
import type { Selection } from "../../../stores/postgres/federation/records.ts";
import { vouch } from "../../../stores/postgres/federation/vouch.ts";
import { createKeyFile, readKeyFile } from "../../../tokens/federation/key.ts";
import { MOST_BYTES, requireSize } from "../../../tokens/federation/transfer.ts";
import { counted } from "../../../words.ts";
import { type Globals, type SubjectFlags, subjectOf } from "../../options.ts";
import { printResult } from "../../results.ts";
import { withCurrentStore, withDatabaseFor } from "../../store.ts";
import { tell } from "../../terminal.ts";
import { printQuery, type QueryFlags } from "../query.ts";
import { readInput, requireFree, writeOutput } from "../seal/io.ts";

export interface SigningFlags extends SubjectFlags {
  readonly partner: string;
  readonly signingKey: string;
  readonly ttl: number;
}

export interface ExportFlags extends SigningFlags, Pick<Selection, "where"> {
  readonly out: string;
  readonly columns?: string;
}

export interface ImportFlags {
  readonly table: string;
  readonly markingColumn: string;
  readonly key?: string;
  readonly downgrade?: string;
}

export async function keygen(flags: Globals, path = ""): Promise<void> {
  const { publicKey } = await createKeyFile(path);
  tell(`Wrote ${path}. Keep it out of version control, and give each partner this public key:`);
  await printResult(flags.format, { publicKey }, publicKey);
}

export async function printPublic(flags: Globals, path = ""): Promise<void> {
  const { publicKey } = await readKeyFile(path);
  await printResult(flags.format, { publicKey }, publicKey);
}

export async function assert(flags: SigningFlags & Globals): Promise<void> {
  const request = { partner: flags.partner, key: await readKeyFile(flags.signingKey), ttlSeconds: flags.ttl };
  const subject = subjectOf(flags);
  const { token, expires } = await withDatabaseFor(flags, subject, (db) => vouch(db, subject, request));
  await printResult(flags.format, { assertion: token, expires: expires.toISOString() }, token);
}

export async function query(flags: QueryFlags & Globals, path = "", sql = ""): Promise<void> {
  await printQuery(flags, { assertion: await readSigned(path) }, sql);
}

export async function ticket(flags: Globals, path = ""): Promise<void> {
  const guest = { assertion: await readSigned(path) };
  const ticket = await withDatabaseFor(flags, guest, (db) => db.ticket(guest));
  await printResult(flags.format, { ticket }, ticket);
}

export async function exportRecords(flags: ExportFlags & Globals, table = ""): Promise<void> {
  const { partner, out, where } = flags;
  const columns = flags.columns?.split(",").map((name) => name.trim());
  const request = {
    table,
    columns,
    where,
    partner,
    key: await readKeyFile(flags.signingKey),
    ttlSeconds: flags.ttl,
  };
  await requireFree(out);
  const subject = subjectOf(flags);
  const { token, id, rows, leftOut } = await withDatabaseFor(flags, subject, (db) =>
    exportTable(db, subject, request),
  );
  await writeOutput(out, token);
  for (const name of leftOut)
    tell(`note: left out the labelled column ${quote(name)}, which the subject cannot read`);
  const sentence = `Wrote ${counted(rows, "row")} for ${partner} to ${out}. It is signed, and not encrypted.`;
  await printResult(flags.format, { file: out, partner, id, rows }, sentence);
}

export async function importRecords(flags: ImportFlags & Globals, path = ""): Promise<void> {
  const request = { ...flags, path, transfer: await readSigned(path) };
  const { notes, ...imported } = await withCurrentStore(flags, ({ pool }) => importTransfer(pool, request));
  for (const note of notes) tell(`note: ${note}`);
  const { rows, partner, tags, updated } = imported;
  const matched = updated > 0 ? ` (${updated} already there)` : "";
  const sentence = `Imported ${counted(rows, "row")} from ${partner} into ${flags.table} under ${counted(tags, "tag")}`;
  await printResult(flags.format, imported, `${sentence}${matched}.`);
}

/** From a file, or stdin for `-`: an argument would show in the list of processes. PowerShell's `>` writes UTF-16. */
async function readSigned(path: string): Promise<string> {
  const bytes = await readInput(path, MOST_BYTES + 1024);
  const text = decodeMarked(bytes).trim();
  requireSize(text.length);
  return text;
}
