import type { ClientBase, Pool } from "pg";
import { codeOf, IbacError } from "../../../errors.ts";
import { denialOf, isDenial, type Kept } from "../audit/record.ts";
import { type SearchRequest, type SearchResult, search } from "../search/search.ts";
import { ownError, withClient } from "../transaction.ts";
import { type Bounds, type Excerpt, runBounded, runWithin } from "./bounded.ts";
import { beginClearable, knownEndings } from "./connection-state.ts";
import { inOneTrip } from "./one-trip.ts";
import { type Briefings, briefingsOf, type Relabelling, relabel } from "./row-actions.ts";
import { type Result, type RowFormat, runDirect, runSandboxed } from "./statements.ts";
import { SubjectPool } from "./subject-pool.ts";
import { refuseEnding } from "./transaction-control.ts";

export interface Transaction {
  /** Runs one statement as the subject. `$1`, `$2` and so on stand for `params`. */
  query<Row = Record<string, unknown>>(sql: string, params?: readonly unknown[]): Promise<Result<Row>>;
  /** Searches a table that `ibac index` has indexed. */
  search(request: SearchRequest): Promise<SearchResult>;
  /** Gives one row a new marking. False if it had that tag already. */
  relabel(request: Relabelling): Promise<boolean>;
  readonly briefings: Briefings;
  /** This transaction as a pool, for an ORM. It has only `query`, `connect` and `end`; its transactions are savepoints. */
  readonly pool: Pool;
}

export interface SessionOptions {
  /** Whether the login could get round the labels, so that a subject's SQL must not run with its rights. */
  readonly sandboxed: boolean;
  /** For one statement; 0 leaves the store's own setting. */
  readonly timeoutMs: number;
  /** Has the store refuse every write. */
  readonly readOnly?: boolean | undefined;
  /** Stops a statement on a store that ignores statement_timeout. */
  readonly interrupt?: ((reason: Error) => void) | undefined;
}

/** Runs `work` in one transaction as the ticket's subject, and leaves nothing of it on the connection. */
export function runSession<T>(
  pool: Pool,
  ticket: string,
  options: SessionOptions,
  kept: Kept,
  work: (transaction: SubjectTransaction) => T | Promise<T>,
): Promise<T> {
  return withClient(pool, async (client, discard) => {
    const transaction = new SubjectTransaction(client, options, kept);
    const refused = (cause: unknown): never => {
      throw noted(cause, kept);
    };
    let rollback = "ROLLBACK";
    try {
      const known = knownEndings(client);
      const endings =
        known ?? (await beginClearable(client, opening(options), options.interrupt !== undefined));
      rollback = endings.rollback;
      // The ticket stays a parameter: other sessions of the login can see a statement's text.
      const enter = { text: "SELECT ibac.enter($1)", values: [String(ticket).replaceAll("\0", " ")] };
      await (known ? inOneTrip(client, opening(options), enter) : client.query(enter)).catch(refused);
      let result: T;
      try {
        result = await work(transaction);
      } finally {
        await transaction.end();
      }
      transaction.requireSettled();
      const failed = await client.query(endings.commit).then(
        // PostgreSQL answers the COMMIT of a failed transaction with ROLLBACK, and no error.
        (replies) => [replies].flat()[0]?.command === "ROLLBACK",
        (cause: unknown) => codeOf(cause) === "25P02" || refused(cause),
      );
      if (failed) {
        throw new IbacError("rolled-back", "a statement failed, so nothing in the transaction was saved", {
          hint: "Let the statement's error reach `db.as`, or use a savepoint.",
        });
      }
      return result;
    } catch (error) {
      await client.query(rollback).catch(discard);
      throw error;
    }
  });
}

function noted(cause: unknown, kept: Kept, sql?: string): unknown {
  const error = ownError(cause);
  if (isDenial(error)) kept.push(denialOf(error, sql));
  return error;
}

function opening({ sandboxed, readOnly, timeoutMs, interrupt }: SessionOptions): string[] {
  const steps = [readOnly ? "BEGIN READ ONLY" : "BEGIN"];
  if (sandboxed) steps.push("SET LOCAL ROLE ibac_sandbox");
  if (timeoutMs > 0 && !interrupt) steps.push(`SET LOCAL statement_timeout = ${Math.ceil(timeoutMs)}`);
  return steps;
}

export class SubjectTransaction implements Transaction {
  #client: ClientBase | undefined;
  #last: Promise<unknown> = Promise.resolve();
  #pool: SubjectPool | undefined;
  readonly #options: SessionOptions;
  readonly #kept: Kept;
  readonly briefings: Briefings = briefingsOf(this, (briefing) =>
    this.#kept.push({ event: "read", details: { briefing } }),
  );

  constructor(client: ClientBase, options: SessionOptions, kept: Kept) {
    this.#kept = kept;
    this.#client = client;
    this.#options = options;
  }

  query<Row>(sql: string, params: readonly unknown[] = [], format: RowFormat = {}): Promise<Result<Row>> {
    return this.#inTurn(sql, (client) => {
      if (this.#options.sandboxed) return runSandboxed<Row>(client, sql, params, format);
      refuseEnding(sql);
      return runDirect<Row>(client, sql, params, format);
    });
  }

  get pool(): Pool {
    const control = (sql: string) => this.#inTurn(sql, (client) => runDirect(client, sql, [], {}));
    this.#pool ??= new SubjectPool({
      query: (sql, params, format) => this.query(sql, params, format),
      control,
      // The sandbox's prepared statement outlives a rollback.
      recover: async () => this.#options.sandboxed && control("SELECT ibac.clear_connection()"),
    });
    // Drizzle's types ask for the driver's own class.
    return this.#pool as unknown as Pool;
  }

  requireSettled(): void {
    this.#pool?.requireSettled();
  }

  /** As `query` in the sandbox, for SQL whose result may be of any size. */
  excerpt(sql: string, params: readonly unknown[], bounds: Bounds): Promise<Excerpt> {
    return this.#inTurn(sql, (client) => runBounded(client, sql, params, bounds));
  }

  /** As `query` in the sandbox, with values as PostgreSQL prints them, for a result that must fit in `bytes`. */
  textWithin(sql: string, params: readonly unknown[], bytes: number): Promise<Result<(string | null)[]>> {
    const types = { getTypeParser: () => String };
    return this.#inTurn(sql, (client) => runWithin(client, sql, params, { bytes, rowMode: "array", types }));
  }

  search(request: SearchRequest): Promise<SearchResult> {
    return search(this, request, (details) => this.#kept.push({ event: "write", details }));
  }

  relabel(request: Relabelling): Promise<boolean> {
    return relabel(this, request);
  }

  /** Gives back a denial that was decided outside the store, and logs it with the store's own. */
  refusal(error: IbacError): unknown {
    return noted(error, this.#kept);
  }

  async end(): Promise<void> {
    this.#client = undefined;
    await this.#last;
  }

  /** Statements run one after another, also when the caller does not wait for each. */
  #inTurn<T>(sql: string, run: (client: ClientBase) => Promise<T>): Promise<T> {
    const client = this.#client;
    if (client === undefined) {
      // By now the connection may be serving another subject.
      const hint = "Await every query inside the function given to `db.as`.";
      return Promise.reject(new IbacError("transaction-ended", "this transaction has ended", { hint }));
    }
    const result = this.#last.then(() => this.#timed(sql, () => run(client)));
    this.#last = result.catch(() => undefined);
    return result;
  }

  async #timed<T>(sql: string, run: () => Promise<T>): Promise<T> {
    const { timeoutMs, interrupt } = this.#options;
    const timedOut = (cause?: unknown): IbacError =>
      new IbacError("timeout", `the statement was stopped after ${timeoutMs / 1000} s`, {
        kind: "system",
        hint: "Its transaction was rolled back. Narrow it, or allow more time with --timeout or `timeoutMs`.",
        cause,
      });
    const started = performance.now();
    const timer = interrupt && timeoutMs > 0 ? setTimeout(() => interrupt(timedOut()), timeoutMs) : undefined;
    try {
      return await run();
    } catch (error) {
      const late = timeoutMs > 0 && performance.now() - started >= timeoutMs;
      throw late && codeOf(error) === "57014" ? timedOut(error) : noted(error, this.#kept, sql);
    } finally {
      clearTimeout(timer);
    }
  }
}
