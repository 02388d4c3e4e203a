// What a store holds, set against who can read it.
import type { Tag } from "../lattice/tag.ts";
import type { Label } from "../policy/labels.ts";
import type { Census } from "../stores/postgres/census.ts";
import type { People } from "./people.ts";

/** The rows under one marking. */
export interface Stock {
  /** Undefined for rows whose tag is missing, unregistered or retired. */
  readonly tag: Tag | undefined;
  readonly rows: number;
  readonly tables: readonly string[];
}

export type KnownStock = Stock & { readonly tag: Tag };

export class Holdings {
  readonly census: Census;
  readonly rows: number;
  /** Whether every table was counted. */
  readonly complete: boolean;
  /** The largest first. */
  readonly stocks: readonly KnownStock[];
  /** No user and no partner's guest reads these. */
  readonly unreadable: readonly Stock[];
  readonly unreadableColumns: Census["columns"];
  /** The labels that some row or column carries. */
  readonly carried: ReadonlySet<Label>;

  constructor(people: People, census: Census) {
    const { policy, crowd, factor } = people;
    const labelsOf = (tag: Tag): Label[] => [tag.product, ...tag.clauses].flatMap(factor);
    const byTag = new Map<string, { tag: Tag | undefined; rows: number; tables: string[] }>();
    for (const count of census.counts) {
      const tag = policy.labels.known(count.tag);
      const stock = byTag.get(String(tag)) ?? { tag, rows: 0, tables: [] };
      stock.rows += count.rows;
      if (!stock.tables.includes(count.table)) stock.tables.push(count.table);
      byTag.set(String(tag), stock);
    }
    const all: Stock[] = [...byTag.values()].sort((a, b) => b.rows - a.rows);
    const isClosed = (tag: Tag | undefined): boolean =>
      tag === undefined || (!crowd.anyReads(tag) && people.partnersReading(tag).length === 0);
    this.census = census;
    this.rows = rowsIn(all);
    this.complete = Object.values(census.uncounted).every(({ length }) => length === 0);
    this.stocks = all.filter((stock): stock is KnownStock => stock.tag !== undefined);
    this.unreadable = all.filter(({ tag }) => isClosed(tag));
    this.unreadableColumns = census.columns.filter(({ tag }) =>
      isClosed(policy.labels.known(tag && people.asColumn(tag))),
    );
    this.carried = new Set(
      [...this.stocks, ...census.columns].flatMap(({ tag }) => (tag ? labelsOf(tag) : [])),
    );
  }

  rowsWhere(test: (tag: Tag) => boolean): number {
    return rowsIn(this.stocks.filter(({ tag }) => test(tag)));
  }
}

export function rowsIn(stocks: readonly Stock[]): number {
  return stocks.reduce((total, { rows }) => total + rows, 0);
}
