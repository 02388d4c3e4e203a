import { Document } from "@langchain/core/documents";
import { BaseRetriever, type BaseRetrieverInput } from "@langchain/core/retrievers";
import type { AnySubject, Database } from "../stores/postgres/database.ts";
import type { SearchRequest } from "../stores/postgres/search/search.ts";

interface Fields extends BaseRetrieverInput {
  readonly db: Database;
  /** `{ user, via, at }` or `{ ticket }`. Nothing changes it afterwards. */
  readonly subject: AnySubject;
  /** A table that `ibac index` has indexed. */
  readonly table: string;
  /** How many passages. Default: 4. */
  readonly k?: number | undefined;
  /** Default: `text`. */
  readonly mode?: SearchRequest["mode"];
}

interface Metadata {
  key: string;
  /** The passage's place in its row, from 1. */
  passage: number;
  score: number;
  marking: string;
  /** The join of the markings of all the passages found, for an answer that is built from them. */
  joinedMarking: string;
}

/** Retrieves the passages that one subject may read. */
export class IbacRetriever extends BaseRetriever<Metadata> {
  lc_namespace: string[] = ["ibac", "retrievers"];
  readonly #db: Database;
  readonly #subject: AnySubject;
  readonly #request: SearchRequest;

  constructor({ db, subject, table, k = 4, mode, ...base }: Fields) {
    // LangChain keeps what it is given here, where a tracer could find a ticket or a password.
    super(base);
    this.#db = db;
    this.#subject = { ...subject };
    this.#request = { table, limit: k, mode, passages: true };
  }

  static override lc_name(): string {
    return "IbacRetriever";
  }

  override async _getRelevantDocuments(text: string): Promise<Document<Metadata>[]> {
    const found = await this.#db.as(this.#subject, (tx) => tx.search({ ...this.#request, text }));
    const joinedMarking = found.marking;
    if (joinedMarking === null) return [];
    return found.hits.map(
      ({ text: pageContent, key, passage, score, marking }) =>
        new Document({ pageContent, metadata: { key, passage, score, marking, joinedMarking } }),
    );
  }
}
