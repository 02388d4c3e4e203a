import type { Pool } from "pg";
import { IbacError } from "../../../errors.ts";
import { addColumns } from "../../../ingest/column-names.ts";
import type { LabelledFile, LabelledRow } from "../../../ingest/labelled-file.ts";
import type { Column } from "../../../ingest/table.ts";
import type { CompiledPolicy } from "../../../policy/policy.ts";
import { malformed } from "../../../tokens/federation/signed.ts";
import { type Received, readTransfer, TRANSFER } from "../../../tokens/federation/transfer.ts";
import { counted } from "../../../words.ts";
import { logAct } from "../audit/record.ts";
import { type AnyLoad, keyColumns, type Loaded, loading, storeRows } from "../load/load.ts";

const BATCH_ROWS = 1000;

export interface ImportRequest extends AnyLoad {
  /** The text of the file at `path`. */
  readonly transfer: string;
  readonly markingColumn: string;
  /** A column, or several with commas. */
  readonly key?: string | undefined;
}

/** Verifies a transfer and stores its records under our own tags, in one transaction in which the policy stands still. */
export function importTransfer(
  pool: Pool,
  request: ImportRequest,
): Promise<Loaded & { readonly partner: string }> {
  const { path, downgrade } = request;
  return loading(pool, request, async (client, table, policy) => {
    const received = await readTransfer(request.transfer, policy);
    const file = asFile(received, policy, request);
    const key = keyColumns(file, request.key);
    const { details, ...stored } = await storeRows(client, table, file, { key, downgrade });
    // A load trusts a whole row's own marking. An older transfer, sent again, must not undo a newer one's.
    if (details.opened > 0 && downgrade === undefined) {
      const message = `nothing was imported: ${counted(details.opened, "row")} would be opened to more readers`;
      const hint = "See that this is the partner's latest transfer, and say why with --downgrade REASON.";
      throw new IbacError("would-downgrade", message, { place: path, hint });
    }
    const { partner, id } = received;
    await logAct(client, "import", { ...details, partner, id, source: received.table });
    return { table: request.table, partner, ...stored };
  });
}

function asFile(received: Received, policy: CompiledPolicy, request: ImportRequest): LabelledFile {
  const named: Column[] = [];
  const notes: string[] = [];
  // Ours first, so that no column of the partner's takes its name.
  addColumns([request.markingColumn], named, notes);
  addColumns(
    received.columns.map(({ name }) => name),
    named,
    notes,
  );
  const [own, ...theirs] = named.map((column, place) => ({
    ...column,
    type: received.columns[place - 1]?.type ?? "text",
  }));
  const labelled = received.markings.map((marking) => ({
    marking,
    tag: policy.tag(marking, { syntax: "native" }),
    assumed: false,
  }));

  async function* batches(): AsyncGenerator<LabelledRow[]> {
    for (let first = 0; first < received.rows.length; first += BATCH_ROWS) {
      yield received.rows.slice(first, first + BATCH_ROWS).map(([place, ...cells], index) => {
        const label = labelled[place];
        if (label === undefined) throw malformed(TRANSFER);
        return { line: first + index + 1, cells, ...label };
      });
    }
  }
  return {
    path: request.path,
    unit: "row",
    columns: own === undefined ? theirs : [...theirs, own],
    markingColumn: own,
    rows: received.rows.length,
    tags: labelled.map(({ tag }) => tag),
    notes,
    batches,
  };
}
