// A subject's transaction in the shape of a `pg` pool, for ORMs. No connection is reachable through it.
import type { QueryConfig } from "pg";
import { codeOf, IbacError } from "../../../errors.ts";
import type { Result, RowFormat } from "./statements.ts";
import { type Control, controlIn, controlRefused } from "./transaction-control.ts";

export interface Statements {
  query(sql: string, params: readonly unknown[], format: RowFormat): Promise<Result<unknown>>;
  /** Runs transaction control as it is, outside any sandbox. */
  control(sql: string): Promise<unknown>;
  /** Takes back what a failed statement left, after a rollback to a savepoint. */
  recover(): Promise<unknown>;
}

type Request = string | (QueryConfig & RowFormat);
type Query = (request: Request, values?: readonly unknown[]) => Promise<Result<unknown>>;

const SAVEPOINT = "ibac_nested";

/** Drizzle knows a pool by the word in its class's name. */
export class SubjectPool {
  readonly #statements: Statements;
  /** The client whose BEGIN is open. */
  #holder: object | undefined;
  readonly query: Query = this.#client();

  constructor(statements: Statements) {
    this.#statements = statements;
  }

  async connect(): Promise<{ query: Query; release(): void }> {
    return { query: this.#client(), release: () => undefined };
  }

  async end(): Promise<void> {}

  /** Throws if a BEGIN has had no COMMIT or ROLLBACK, so that its work is not saved. */
  requireSettled(): void {
    if (this.#holder)
      throw controlRefused("a transaction inside `db.as` was left open, so nothing was saved");
  }

  #client(): Query {
    const client = {};
    return (request, values, ...rest: unknown[]) => {
      // A cursor or a stream would be handed the connection itself.
      if ([values, ...rest, Object(request).submit].some((each) => typeof each === "function")) {
        const hint = "Await `query(text, values)` or `query({ text, values, rowMode, types })`.";
        throw new IbacError("unsupported-call", "`tx.pool` takes no cursor, stream or callback", { hint });
      }
      return this.#run(client, typeof request === "string" ? { text: request } : request, values);
    };
  }

  async #run(client: object, request: Exclude<Request, string>, values?: readonly unknown[]) {
    // There is one connection, so the open transaction's rollback would undo this statement too.
    if (this.#holder && this.#holder !== client)
      throw controlRefused("a statement came from outside the transaction that is open on `tx.pool`");
    // `name` is left out: a named statement would stay on the connection.
    const { text, rowMode, types } = request;
    const control = controlIn(text);
    if (!control) return this.#statements.query(text, values ?? request.values ?? [], { rowMode, types });
    await this.#nest(client, control, text);
    return { command: control.verb.toUpperCase(), rows: [], rowCount: 0, fields: [] };
  }

  async #nest(client: object, control: Control, sql: string): Promise<void> {
    if (control.verb === "savepoint" || control.verb === "rollback to") {
      await this.#statements.control(sql);
      if (control.verb === "rollback to") await this.#statements.recover();
    } else if (control.verb === "begin" && !this.#holder) {
      await this.#begin(client, control.modes);
    } else if (control.verb === "commit" && this.#holder) {
      // After a failed statement this fails too, and the transaction stays open for its ROLLBACK.
      await this.#statements.control(`RELEASE ${SAVEPOINT}`);
      this.#holder = undefined;
    } else if (control.verb === "rollback" && this.#holder) {
      await this.#rollBack();
    } else {
      throw controlRefused();
    }
  }

  async #begin(client: object, modes: string): Promise<void> {
    this.#holder = client;
    await this.#statements.control(`SAVEPOINT ${SAVEPOINT}`).catch((error: unknown) => {
      this.#holder = undefined;
      throw error;
    });
    if (modes === "") return;
    await this.#statements.control(`SET TRANSACTION ${modes}`).catch(async (cause: unknown) => {
      await this.#rollBack();
      if (codeOf(cause) !== "25001") throw cause;
      throw new IbacError("transaction-control", `a transaction inside \`db.as\` cannot be ${modes}`, {
        hint: "Set default_transaction_isolation for the login, or in the options of the pool.",
        cause,
      });
    });
  }

  async #rollBack(): Promise<void> {
    await this.#statements.control(`ROLLBACK TO ${SAVEPOINT}`);
    await this.#statements.control(`RELEASE ${SAVEPOINT}`);
    await this.#statements.recover();
    this.#holder = undefined;
  }
}
