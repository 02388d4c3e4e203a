// The console's way to the store. Its login is an administrator's, and subjects' SQL runs read-only in the sandbox.
import type { ClientBase } from "pg";
import { IbacError } from "../../errors.ts";
import type { NamedSubject } from "../../policy/named-subject.ts";
import type { CompiledPolicy } from "../../policy/policy.ts";
import { Overview } from "../../report/overview.ts";
import { People } from "../../report/people.ts";
import { asAdministrator } from "../../stores/postgres/administrator.ts";
import { asIbacError } from "../../stores/postgres/any-error.ts";
import { withAudit } from "../../stores/postgres/audit/read.ts";
import { LONGEST_TEXT, recordUse } from "../../stores/postgres/audit/record.ts";
import { takeCensus } from "../../stores/postgres/census.ts";
import { StoreDatabase } from "../../stores/postgres/database.ts";
import { AppliedPolicy } from "../../stores/postgres/policy/applied-policy.ts";
import type { SubjectTransaction } from "../../stores/postgres/session/session.ts";
import type { Store } from "../../stores/postgres/store.ts";
import { counted } from "../../words.ts";
import type { BackendOptions } from "../http/backend.ts";
import { newSecret } from "../secrets.ts";
import type { Administrator } from "./sessions.ts";

export interface ConsoleStoreOptions extends Pick<BackendOptions, "lend" | "timeoutMs"> {
  /** The policy file, if `doctor` should compare the store with it. */
  readonly file: (store: Store) => Promise<CompiledPolicy | undefined>;
}

export interface Count {
  readonly overview: Overview;
  /** Tells one count from another. */
  readonly id: string;
  /** Why it has the policy alone. */
  readonly failure: IbacError | undefined;
  /** Why `doctor` could not compare the store with the policy file. */
  readonly fileFailure: IbacError | undefined;
}

/** Counting reads every table, so turning a page uses the last count. */
const KEPT_MS = 300_000;

export class ConsoleStore {
  readonly #options: ConsoleStoreOptions;
  readonly #applied = new AppliedPolicy();
  #people: People | undefined;
  #last: (Count & { readonly until: number }) | undefined;
  #counting: Promise<Count> | undefined;

  constructor(options: ConsoleStoreOptions) {
    this.#options = options;
  }

  /** By the policy in force now. */
  async people(): Promise<People> {
    const policy = await this.#options.lend(({ pool }) => this.#applied.read(pool));
    if (this.#people?.policy !== policy) this.#people = new People(policy);
    return this.#people;
  }

  /** For suggestions, which come too often to ask the store for each. */
  async recentPeople(): Promise<People> {
    return this.#people ?? this.people();
  }

  async count({ afresh }: { afresh: boolean }): Promise<Count> {
    const last = this.#last;
    if (!afresh && last && last.until > Date.now() && last.overview.people === (await this.people()))
      return last;
    this.#counting ??= this.#count().finally(() => {
      this.#counting = undefined;
    });
    return this.#counting;
  }

  administer<T>(work: (client: ClientBase) => Promise<T>): Promise<T> {
    return this.#options.lend(({ pool }) => asAdministrator(pool, work, this.#options.timeoutMs));
  }

  withLog<T>(work: (client: ClientBase) => Promise<T>): Promise<T> {
    return this.#options.lend(({ pool }) => withAudit(pool, work));
  }

  /** Throws if the entry cannot be kept. */
  logSignIn(name: string, admitted: boolean): Promise<void> {
    const details = admitted ? { administrator: name } : { refused: name };
    return this.#options.lend(({ pool }) => recordUse(pool, "console", {}, details));
  }

  /** It is logged first and whole, so that nothing runs unlogged, whatever then fails. */
  async viewAs<T>(
    who: Administrator,
    subject: NamedSubject,
    request: Readonly<Record<string, string>>,
    work: (tx: SubjectTransaction) => Promise<T>,
  ): Promise<T> {
    if (Object.values(request).some(({ length }) => length > LONGEST_TEXT)) {
      const hint = `The log keeps ${counted(LONGEST_TEXT, "character")}. Shorten it.`;
      throw new IbacError("too-long", "this is too long to be logged whole", { hint });
    }
    const { lend, timeoutMs } = this.#options;
    return lend(async (store) => {
      const session = { sandboxed: true, readOnly: true, timeoutMs, interrupt: store.embedded?.interrupt };
      const db = new StoreDatabase(store, session);
      await db.record("view-as", subject, { administrator: who.name, ...request });
      return db.as(subject, work);
    });
  }

  async #count(): Promise<Count> {
    const { lend, file, timeoutMs } = this.#options;
    let fileFailure: IbacError | undefined;
    // A file that is being edited must not take the overview down.
    const withoutFile = (error: unknown): undefined => {
      fileFailure = asIbacError(error);
    };
    const { census, failure } = await lend(async (store) =>
      takeCensus(store.pool, { file: await file(store).catch(withoutFile), timeoutMs }),
    ).then(
      (census) => ({ census, failure: undefined }),
      (error: unknown) => ({ census: undefined, failure: asIbacError(error) }),
    );
    // After the rows: a lock only grows, so this policy knows every prime that was counted.
    const overview = new Overview(await this.people(), census);
    this.#last = { overview, id: newSecret(6), failure, fileFailure, until: Date.now() + KEPT_MS };
    return this.#last;
  }
}
