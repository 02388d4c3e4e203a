import { type EmbedderSettings, embedderFor } from "../../../embedders/embedder.ts";
import { call, type Queryable } from "../session/row-actions.ts";

export const SEARCH_MODES = ["text", "vector", "hybrid"] as const;

/** The most that is sent to an embedder, which would refuse a very long text. */
const LONGEST_EMBEDDED = 2000;
/** Someone is waiting. */
const ATTEMPTS = 3;

export interface SearchRequest {
  readonly table: string;
  /** Any words. A part in double quotes must occur as a phrase. */
  readonly text?: string | undefined;
  /** Default: `text`. */
  readonly mode?: (typeof SEARCH_MODES)[number] | undefined;
  /** The query's vector. Default: what the index's embedder makes of `text`. */
  readonly vector?: readonly number[] | undefined;
  /** Default 10, and at most 1,000. */
  readonly limit?: number | undefined;
  readonly offset?: number | undefined;
  /** A hit for each passage, instead of one for each row. */
  readonly passages?: boolean | undefined;
  /** Compare with every visible vector, instead of using the approximate index. */
  readonly exact?: boolean | undefined;
}

export interface Hit {
  /** The row's key as text; a JSON array for several columns. */
  readonly key: string;
  /** The passage's place in its row, from 1. */
  readonly passage: number;
  readonly score: number;
  readonly marking: string;
  readonly snippet: string;
  /** The whole passage. */
  readonly text: string;
}

export interface SearchResult {
  /** The join of the hits' markings, for whatever is made from them. Null if there are none. */
  readonly marking: string | null;
  readonly hits: Hit[];
}

/** `onWriteDown` is told before the text goes to an embedder below the subject: the store's own entry could roll back. */
export async function search(
  tx: Queryable,
  request: SearchRequest,
  onWriteDown: (details: object) => void,
): Promise<SearchResult> {
  const mode = modeOf(request);
  const { table, limit = 10, offset = 0, passages = false, exact = false } = request;
  // PostgreSQL takes no NUL, and any text must be a valid query.
  const text = (request.text ?? "").replaceAll("\0", " ");
  let { vector } = request;
  if (vector === undefined && (mode === "vector" || mode === "hybrid")) {
    if (text.trim() === "") return search(tx, { ...request, mode: "text" }, onWriteDown);
    const settings = await call<EmbedderSettings & { writesDown?: true }>(tx, "ibac.search_embedder($1)", [
      table,
    ]);
    if (settings.writesDown) onWriteDown({ table, embedder: settings.process });
    [vector] = await embedderFor(
      settings,
      ATTEMPTS,
    )([text.slice(0, LONGEST_EMBEDDED).replace(/\p{Cs}/gu, " ")]);
  }
  const { rows } = await tx.query<Hit & { joined: string }>(
    "SELECT * FROM ibac.search($1, $2, $3, $4, $5, $6, $7, $8)",
    [table, text, limit, offset, mode, vector, passages, exact],
  );
  return { marking: rows[0]?.joined ?? null, hits: rows.map(({ joined: _, ...hit }) => hit) };
}

/** Whether this search passes over passages that the subject may read, for want of their vectors. */
export async function isPartial(tx: Queryable, request: SearchRequest): Promise<boolean> {
  return modeOf(request) !== "text" && call<boolean>(tx, "ibac.search_lacks_vectors($1)", [request.table]);
}

function modeOf({ vector, mode = vector ? "vector" : "text" }: SearchRequest): (typeof SEARCH_MODES)[number] {
  return mode;
}
