import type { ClientBase } from "pg";
import { IbacError } from "../../../errors.ts";
import type { Placement } from "../../../ingest/documents/labelled-documents.ts";
import type { Listing } from "../../../ingest/documents/listing.ts";
import { counted, some } from "../../../words.ts";
import type { Merge } from "./folders.ts";

/** Finds this folder's rows that the load does not bring. With `prune`, deletes those whose file is gone. */
export async function settleMissing(
  client: ClientBase,
  { table, stage }: Merge,
  { folderId, prefix }: Placement,
  listing: Listing,
  prune: boolean,
): Promise<{ pruned: string[]; notes: string[] }> {
  const { rows } = await client.query<{ path: string }>(
    `SELECT path FROM ${table} was WHERE folder_id = $1 AND starts_with(path, $2)
       AND NOT EXISTS (SELECT FROM ${stage} staged WHERE staged.path = was.path) ORDER BY path`,
    [folderId, prefix],
  );
  const local = (path: string): string => path.slice(prefix.length);
  const gone: string[] = [];
  const skipped: string[] = [];
  for (const { path } of rows) (listing.passesOver(local(path)) ? skipped : gone).push(path);

  const notes: string[] = [];
  if (skipped.length > 0) {
    notes.push(
      `kept ${counted(skipped.length, "row")} whose file was skipped, with the old text and marking: ${some(skipped)}`,
    );
  }
  if (gone.length === 0) return { pruned: [], notes };
  const which = `${counted(gone.length, "row")} whose file is gone`;
  if (!prune)
    return { pruned: [], notes: [...notes, `kept ${which} (--prune deletes such rows): ${some(gone)}`] };

  const empty = new Set(gone.flatMap((path) => listing.emptyFolderOver(local(path)) ?? []));
  if (empty.size > 0) {
    throw new IbacError(
      "empty-folder",
      "nothing was loaded: --prune would delete the rows of an empty folder",
      {
        place: some([...empty]),
        hint: "If it is a disk, mount it. If its files are gone for good, remove the folder too.",
      },
    );
  }
  await client.query(`DELETE FROM ${table} WHERE path = ANY ($1) AND folder_id = $2`, [gone, folderId]);
  return { pruned: gone, notes: [...notes, `deleted ${which}: ${some(gone)}`] };
}
