// The service's way to the store, and to the policy that the store enforces.
import type { Socket } from "node:net";
import pg from "pg";
import type { CompiledPolicy } from "../../policy/policy.ts";
import { StoreDatabase } from "../../stores/postgres/database.ts";
import { AppliedPolicy } from "../../stores/postgres/policy/applied-policy.ts";
import type { Store } from "../../stores/postgres/store.ts";
import { Decider } from "./decider.ts";
import { Gate } from "./gate.ts";
import { unavailable } from "./refusal.ts";

export interface BackendOptions {
  /** Lends the store for one call. Its login must be in ibac_issuer. */
  readonly lend: <T>(work: (store: Store) => Promise<T>) => Promise<T>;
  /** How many calls run at once, and how many more wait. */
  readonly running: number;
  readonly waiting: number;
  readonly timeoutMs: number;
  readonly readOnly: boolean;
  /** Gets the errors that are for the operator. */
  readonly onFault: (error: unknown) => void;
}

/** A check is decided by a policy that the store had no longer ago than this. */
const STALE_MS = 1000;
const NETWORK_MS = 5000;

/** A server's pool, with a connection to spare for the policy. A server that goes silent loses its connections. */
export function serverPool(url: string, concurrency: number, timeoutMs: number): pg.Pool {
  const pool = new pg.Pool({
    connectionString: url,
    fallback_application_name: "ibac serve",
    max: concurrency + 1,
    connectionTimeoutMillis: NETWORK_MS,
  });
  pool.on("error", () => undefined);
  return pool.on("connect", (client) => {
    const socket = Reflect.get(client, "connection").stream as Socket;
    socket.setTimeout(timeoutMs + NETWORK_MS, () =>
      socket.destroy(new Error("the database does not answer")),
    );
  });
}

export class Backend {
  readonly options: BackendOptions;
  readonly gate: Gate;
  readonly #applied = new AppliedPolicy();
  /** One for each opening of the store, so that tickets are reused. */
  readonly #databases = new WeakMap<Store, StoreDatabase>();
  #decider: Decider | undefined;
  #asked: { readonly at: number; settled: boolean; readonly answer: Promise<Decider> } | undefined;

  constructor(options: BackendOptions) {
    this.options = options;
    this.gate = new Gate(options.running, options.waiting);
  }

  /** Runs `work` when the account's turn comes. Its subjects' SQL runs in the sandbox. */
  use<T>(account: string, work: (db: StoreDatabase) => Promise<T>): Promise<T> {
    return this.gate.run(account, async () => {
      let lent = false;
      try {
        return await this.options.lend((store) => {
          lent = true;
          return work(this.#databaseOf(store));
        });
      } catch (error) {
        throw lent ? error : this.#fault(error);
      }
    });
  }

  /** Rejects unless the store has just confirmed its policy. A failure is not asked about again at once either. */
  decider(staleMs = STALE_MS): Promise<Decider> {
    const arrived = performance.now();
    return this.#asked && arrived - this.#asked.at <= staleMs
      ? this.#asked.answer
      : this.#renew(arrived, staleMs);
  }

  async #renew(arrived: number, staleMs: number): Promise<Decider> {
    while (this.#asked !== undefined && !this.#asked.settled && arrived - this.#asked.at > staleMs) {
      await this.#asked.answer;
    }
    if (this.#asked === undefined || arrived - this.#asked.at > staleMs) {
      const asked = {
        at: performance.now(),
        settled: false,
        answer: this.#ask().finally(() => {
          asked.settled = true;
        }),
      };
      this.#asked = asked;
    }
    return this.#asked.answer;
  }

  async #ask(): Promise<Decider> {
    const policy: CompiledPolicy = await this.options
      .lend(({ pool }) => this.#applied.read(pool))
      .catch((error: unknown) => {
        throw this.#fault(error);
      });
    if (this.#decider?.policy !== policy) this.#decider = new Decider(policy);
    return this.#decider;
  }

  #databaseOf(store: Store): StoreDatabase {
    const { timeoutMs, readOnly } = this.options;
    const session = { sandboxed: true, timeoutMs, readOnly, interrupt: store.embedded?.interrupt };
    const database = this.#databases.get(store) ?? new StoreDatabase(store, session);
    this.#databases.set(store, database);
    return database;
  }

  /** Such an error may quote the policy file. */
  #fault(error: unknown): Error {
    this.options.onFault(error);
    return unavailable();
  }
}
