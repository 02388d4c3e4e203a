// What one subject gets for a query or a search.
import { codeOf, IbacError } from "../../../../errors.ts";
import { NO_LABELS } from "../../../../report/overview.ts";
import { isPartial, type SearchRequest } from "../../../../stores/postgres/search/search.ts";
import type { SubjectTransaction } from "../../../../stores/postgres/session/session.ts";

export interface View {
  readonly columns: readonly string[];
  readonly rows: readonly ViewRow[];
  /** Whether there are further rows. */
  readonly more: boolean;
  /** A sentence on the marking of the whole, or on what it lacks. */
  readonly note: string;
}

export interface ViewRow {
  /** The same for the same row, whoever sees it. */
  readonly identity: string;
  /** Undefined if the result does not say. */
  readonly marking: string | undefined;
  readonly cells: readonly (string | null)[];
}

const BOUNDS = { rows: 100, characters: 500 } as const;
const MOST_HITS = 20;

export async function queryView(tx: SubjectTransaction, sql: string): Promise<View> {
  const { fields, rows, more, characters } = await tx.excerpt(sql, [], BOUNDS).catch(refuseWrite);
  // A join has a tag from each table.
  const isTag = (_: unknown, place: number): boolean => fields[place]?.name === "sec_tag";
  const markings = await markingsOf(
    tx,
    rows.flatMap((row) => row.filter(isTag)),
  );
  const cut = (value: string | null): string | null =>
    value !== null && value.length > characters ? `${value.slice(0, characters)}…` : value;
  const shown = rows.map((row) => ({
    identity: JSON.stringify(row),
    marking:
      [...new Set(row.filter(isTag).flatMap((tag) => markings.get(tag) ?? []))].join(" + ") || undefined,
    cells: row.map(cut),
  }));
  const { rows: own } = await tx.query<{ marking: string }>("SELECT marking FROM ibac.own_standing()");
  const bound = `Whatever is made from this is at most ${own[0]?.marking || "unlabelled"}.`;
  // A column that only repeats the marking takes room from the rest.
  const isShown = (_: unknown, place: number): boolean =>
    !shown.every(
      ({ marking, cells }) => marking !== undefined && (isTag(_, place) || cells[place] === marking),
    );
  return {
    columns: fields.map(({ name }) => name).filter(isShown),
    rows: shown.map((row) => ({ ...row, cells: row.cells.filter(isShown) })),
    more,
    note: fields.some(isTag) ? bound : `${bound} Select sec_tag too, to see each row's marking.`,
  };
}

export async function searchView(tx: SubjectTransaction, request: SearchRequest): Promise<View> {
  const { hits } = await tx.search({ ...request, limit: MOST_HITS + 1 });
  const partial = (await isPartial(tx, request)) ? " Some readable passages have no vector." : "";
  return {
    columns: ["key", "score", "snippet"],
    rows: hits.slice(0, MOST_HITS).map(({ key, score, marking, snippet }) => ({
      identity: key,
      marking: marking || NO_LABELS,
      cells: [key, score.toPrecision(3), snippet],
    })),
    more: hits.length > MOST_HITS,
    note: `Scores go by what this subject reads, and by nothing hidden.${partial}`,
  };
}

/** The store words each one, for this subject. */
async function markingsOf(
  tx: SubjectTransaction,
  values: readonly (string | null)[],
): Promise<Map<string | null, string | null>> {
  // Any expression can be given the column's name.
  const tags = [...new Set(values)].filter((tag) => /^-?\d{1,19}$/.test(tag ?? "") && isBigint(tag ?? ""));
  const { rows } = await tx.query<{ tag: string; marking: string | null }>(
    "SELECT tag, ibac.marking(tag::bigint) FROM pg_catalog.unnest($1::text[]) tag",
    [tags],
  );
  return new Map(rows.map(({ tag, marking }) => [tag, marking === "" ? NO_LABELS : marking]));
}

function isBigint(digits: string): boolean {
  return BigInt.asIntN(64, BigInt(digits)) === BigInt(digits);
}

function refuseWrite(cause: unknown): never {
  if (codeOf(cause) !== "25006") throw cause;
  throw new IbacError("read-only", "the console only reads", {
    hint: "To write as a subject, use `ibac query`.",
  });
}
