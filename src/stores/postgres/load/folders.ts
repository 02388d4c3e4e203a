// Each row records the folder that it came from, so that one folder cannot overwrite or prune another's rows.
import { createHash } from "node:crypto";
import { basename, dirname } from "node:path";
import type { ClientBase } from "pg";
import { IbacError, quote } from "../../../errors.ts";
import { FOLDER_ID, type Placement } from "../../../ingest/documents/labelled-documents.ts";
import { counted, some } from "../../../words.ts";
import { takeTurn } from "./load.ts";
import { describe } from "./target.ts";

/** A table, and the rows that are about to be merged into it. */
export interface Merge {
  readonly table: string;
  readonly stage: string;
}

export function cleanPrefix(prefix: string | undefined): string {
  if (prefix === undefined) return "";
  const names = prefix.replace(/\/$/, "").split("/");
  if (names.every((name) => !/^\.{0,2}$/.test(name))) return `${names.join("/")}/`;
  throw new IbacError("bad-option", `${quote(prefix)} is not a relative path`, {
    place: "--prefix",
    hint: "Give a name such as handbook or hr/policies.",
  });
}

/** Part of a folder that is already in the table keeps its paths, or a stale copy would keep its old marking. */
export async function placeListing(
  client: ClientBase,
  table: string,
  root: string,
  prefix: string,
): Promise<Placement> {
  const own = { folderId: folderId(root, prefix), prefix };
  await takeTurn(client, table);
  await client.query("SET LOCAL ROLE NONE");
  const existing = await describe(client, table);
  await client.query("SET LOCAL ROLE ibac_admin");
  if (existing === undefined) return own;
  if (!existing.types.has(FOLDER_ID.name)) {
    throw new IbacError("not-a-document-table", `${table} does not hold documents`, {
      hint: "Load them into a new table.",
    });
  }
  const candidates = [own];
  for (let [folder, below] = [root, ""]; dirname(folder) !== folder; folder = dirname(folder)) {
    below = `${basename(folder)}/${below}`;
    candidates.push({ folderId: folderId(dirname(folder), prefix), prefix: prefix + below });
  }
  await client.query("SET LOCAL ROLE ibac_maintenance");
  const { rows } = await client.query<{ id: string }>(
    `SELECT DISTINCT folder_id AS id FROM ${table} WHERE folder_id = ANY ($1)`,
    [candidates.map((candidate) => candidate.folderId)],
  );
  await client.query("SET LOCAL ROLE ibac_admin");
  return candidates.find((candidate) => rows.some(({ id }) => id === candidate.folderId)) ?? own;
}

/** Refuses to overwrite a row that this folder did not bring, unless the folder has moved. */
export async function claimPaths(
  client: ClientBase,
  { table, stage }: Merge,
  placement: Placement,
  moved: boolean,
): Promise<void> {
  const { rows } = await client.query<{ path: string; id: string | null }>(
    `SELECT path, was.folder_id AS id FROM ${stage} JOIN ${table} was USING (path)
     WHERE was.folder_id IS DISTINCT FROM $1 ORDER BY path`,
    [placement.folderId],
  );
  if (rows.length === 0) return;
  if (!moved) {
    const paths = some(rows.map((row) => row.path));
    throw new IbacError(
      "path-taken",
      `nothing was loaded: ${table} has ${counted(rows.length, "path")} from another source`,
      {
        place: paths,
        hint: "Keep a second folder apart with --prefix NAME. If this is the same folder in a new place, use --moved.",
      },
    );
  }
  await client.query(`UPDATE ${table} SET folder_id = $1 WHERE folder_id = ANY ($2)`, [
    placement.folderId,
    [...new Set(rows.map((row) => row.id))],
  ]);
}

export async function otherFolderNotes(
  client: ClientBase,
  table: string,
  placement: Placement,
): Promise<string[]> {
  const { rows } = await client.query<{ others: number }>(
    `SELECT count(*)::integer AS others FROM ${table} WHERE folder_id IS DISTINCT FROM $1 AND starts_with(path, $2)`,
    [placement.folderId, placement.prefix],
  );
  const others = rows[0]?.others ?? 0;
  return others === 0 ? [] : [`left alone ${counted(others, "row")} that did not come from this folder`];
}

/** A digest, because whoever reads a row need not learn where the folder is. */
function folderId(folder: string, prefix: string): string {
  return createHash("sha256").update(`${folder}\0${prefix}`).digest("hex").slice(0, 16);
}
