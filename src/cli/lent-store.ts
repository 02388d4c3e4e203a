import { setTimeout as sleep } from "node:timers/promises";
import { policyStamp } from "../stores/postgres/follow.ts";
import { openStore, type Store } from "../stores/postgres/store.ts";
import { report } from "./failure.ts";
import { followFile, type Place, targetOf } from "./store.ts";
import { tell } from "./terminal.ts";

/** Opening it again takes a second or two, which a person would feel at every click. */
const IDLE_MS = 120_000;
const LOOK_MS = 200;
/** So that two busy processes do more than open and close it. */
const SHORTEST_TURN_MS = 2000;
/** Long enough for a waiting process to look again. */
const GIVE_WAY_MS = 150;

interface Held {
  readonly store: Store;
  readonly since: number;
  /** The policy file as it was last followed. */
  stamp?: string | undefined;
}

/** The store of a command that runs all day. An embedded one is given up when another process wants it. */
export class LentStore {
  readonly #place: Place;
  #held: Held | undefined;
  #last: Promise<unknown> = Promise.resolve();
  #idle: NodeJS.Timeout | undefined;

  constructor(place: Place) {
    this.#place = place;
  }

  /** Lends it to one `work` at a time, with the policy file's edits in force if it is embedded. */
  lend<T>(work: (store: Store) => Promise<T>): Promise<T> {
    return this.#inTurn(async () => {
      clearInterval(this.#idle);
      const held = await this.#hold();
      if (!held.store.embedded) return work(held.store);
      try {
        await this.#follow(held);
        return await work(held.store);
      } finally {
        const used = performance.now();
        this.#idle = setInterval(() => {
          if (held.store.embedded?.isWanted() || performance.now() - used > IDLE_MS)
            this.release().catch(report);
        }, LOOK_MS);
      }
    });
  }

  /** Closes the store once the work already asked for has ended. */
  release(): Promise<void> {
    return this.#inTurn(() => this.#close());
  }

  async #hold(): Promise<Held> {
    if (this.#held?.store.embedded?.isWanted() && performance.now() - this.#held.since > SHORTEST_TURN_MS)
      await this.#close();
    this.#held ??= {
      store: await openStore(targetOf(this.#place), { policy: this.#place.policy, tell }),
      since: performance.now(),
    };
    return this.#held;
  }

  async #follow(held: Held): Promise<void> {
    // Taken first, so that an edit made meanwhile is followed next time.
    const stamp = await policyStamp(this.#place.policy);
    if (stamp !== held.stamp) await followFile(held.store, this.#place.policy);
    held.stamp = stamp;
  }

  async #close(): Promise<void> {
    clearInterval(this.#idle);
    const held = this.#held;
    const wanted = held?.store.embedded?.isWanted();
    this.#held = undefined;
    await held?.store.close();
    if (wanted) await sleep(GIVE_WAY_MS);
  }

  #inTurn<T>(step: () => Promise<T>): Promise<T> {
    const next = this.#last.then(step);
    this.#last = next.catch(() => undefined);
    return next;
  }
}
