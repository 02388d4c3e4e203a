// A protected table, with the columns that it has now.
import type { Protected } from "./schema.ts";

export interface Column {
  readonly name: string;
  readonly type: string;
  readonly extra: string;
}

export interface Table extends Protected {
  readonly columns: readonly Column[];
}
