import { codeOf, IbacError } from "../../errors.ts";
import { covers, join } from "../../lattice/products.ts";
import type { NamedSubject } from "../../policy/named-subject.ts";
import { asIbacError } from "../../stores/postgres/any-error.ts";
import { StoreDatabase, sessionOptions } from "../../stores/postgres/database.ts";
import type { SubjectTransaction } from "../../stores/postgres/session/session.ts";
import type { Store } from "../../stores/postgres/store.ts";

/** What an agent may remember. Over HTTP it outlasts the requests. */
export interface Memory {
  /** Every label that the agent has held. */
  held: bigint;
  /** How the user lets it write again after it has lost one. */
  readonly wayOut: string;
}

export interface AgentOptions {
  readonly subject: NamedSubject;
  readonly memory: Memory;
  /** Lends the store for one call. Its login must be in ibac_issuer. */
  readonly lend: <T>(work: (store: Store) => Promise<T>) => Promise<T>;
  readonly readOnly: boolean;
  readonly timeoutMs: number;
  /** Gets the errors that are for the operator, and not for the agent. */
  readonly onFault: (error: unknown) => void;
  /** Is told of a denial that two-factor would lift. */
  readonly onStepUp?: (denial: IbacError) => void;
}

export interface Call<T> {
  /** For the audit log. */
  readonly request: object;
  /** Whether it sends the agent's text to an embedder, which counts as a write. */
  readonly sendsText: boolean;
  readonly run: (tx: SubjectTransaction) => Promise<T>;
  readonly countRows: (value: T) => number;
}

/** `marking` is the subject's own, or null if that is not known. */
export type Outcome<T> = { readonly marking: string | null } & (
  | { readonly value: T }
  | { readonly error: IbacError }
);

const READ_ONLY_TRANSACTION = "25006";

/** One agent's way to the store: a fixed subject, with a new ticket and a sandboxed, audited transaction for each call. */
export class Agent {
  readonly subject: NamedSubject;
  readonly readOnly: boolean;
  readonly #options: AgentOptions;

  constructor(options: AgentOptions) {
    this.subject = Object.freeze({ ...options.subject });
    this.readOnly = options.readOnly;
    this.#options = options;
  }

  /** Never rejects. Its errors are fit for the agent to read. */
  async act<T>(call: Call<T>, cancelled: AbortSignal): Promise<Outcome<T>> {
    try {
      return await this.#options.lend((store) => this.#transact(store, call, cancelled));
    } catch (fault) {
      // The fault may quote the policy file.
      if (!cancelled.aborted) this.#options.onFault(fault);
      const error = new IbacError("store-unavailable", "the store is busy, down, or has a faulty policy", {
        kind: "system",
        hint: "Try again. If it lasts, ask the user to read this server's log.",
      });
      return { marking: null, error };
    }
  }

  async #transact<T>(store: Store, call: Call<T>, cancelled: AbortSignal): Promise<Outcome<T>> {
    cancelled.throwIfAborted();
    const options = await sessionOptions(store, this.#options.timeoutMs);
    const db = new StoreDatabase(store, { ...options, sandboxed: true, readOnly: this.readOnly });
    let marking: string | null = null;
    let wrote = true;
    const run = async (tx: SubjectTransaction): Promise<T> => {
      ({ marking } = await this.#stand(tx, call.sendsText));
      const value = await call.run(tx).catch((cause: unknown) => {
        if (codeOf(cause) !== READ_ONLY_TRANSACTION) throw cause;
        const hint = "To allow writes, the user starts it without --read-only.";
        throw tx.refusal(
          new IbacError("read-only", "this server only reads", { kind: "denied", hint, cause }),
        );
      });
      const after = await this.#stand(tx, false);
      wrote = after.wrote;
      // A server's policy can change during the call.
      if (after.marking !== marking) marking = null;
      return value;
    };
    return db
      .audited(this.subject, call.request, run, call.countRows, () => wrote)
      .then(
        (value) => ({ value, marking }),
        (thrown: unknown) => {
          const error = asIbacError(thrown);
          if (error.code === "step-up") this.#options.onStepUp?.(error);
          return { error, marking };
        },
      );
  }

  /** An agent remembers what it read, so after losing a label it may not write. */
  async #stand(
    tx: SubjectTransaction,
    sendsText: boolean,
  ): Promise<{ marking: string | null; wrote: boolean }> {
    const { rows } = await tx.query<{ marking: string; clearance: string; wrote: boolean }>(
      "SELECT *, pg_catalog.pg_current_xact_id_if_assigned() IS NOT NULL AS wrote FROM ibac.own_standing()",
    );
    const { marking = null, clearance = "1", wrote = true } = rows[0] ?? {};
    const { memory } = this.#options;
    memory.held = join(memory.held, BigInt(clearance));
    if (covers(BigInt(clearance), memory.held) || !(wrote || sendsText)) return { marking, wrote };
    throw tx.refusal(
      new IbacError(
        "clearance-fell",
        "the subject has lost labels that this agent held, so it no longer writes",
        {
          kind: "denied",
          hint: memory.wayOut,
        },
      ),
    );
  }
}
