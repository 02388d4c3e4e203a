import { addColumns, columnName } from "../column-names.ts";
import { MAX_COLUMNS } from "../limits.ts";
import type { Findings } from "../types.ts";

/** Bounds the cache when a file spells its keys in ever new ways. */
const MAX_SPELLINGS = 4 * MAX_COLUMNS;

/** Gives each JSON key its column. Keys that differ only in case or spaces share one. */
export class JsonColumns {
  readonly #bySpelling = new Map<string, number>();
  readonly #byName = new Map<string, number>();
  readonly #found: Findings;

  constructor(found: Findings) {
    this.#found = found;
  }

  /** Undefined if the key needs a new column and there is no room for one. */
  indexOf(key: string): number | undefined {
    const known = this.#bySpelling.get(key);
    if (known !== undefined) return known;
    const { columns, notes } = this.#found;
    const name = columnName(key);
    let index = this.#byName.get(name);
    if (index === undefined) {
      if (columns.length === MAX_COLUMNS) return undefined;
      index = columns.length;
      this.#byName.set(name, index);
      addColumns([key], columns, notes);
    }
    if (this.#bySpelling.size < MAX_SPELLINGS) this.#bySpelling.set(key, index);
    return index;
  }
}
