import { once } from "node:events";
import { createRequire } from "node:module";
import { Duplex } from "node:stream";
import { Worker } from "node:worker_threads";
import { diskFull, IbacError } from "../../../errors.ts";
import type { Message } from "./worker.ts";

const AUTHENTICATED_AND_READY = Buffer.from([82, 0, 0, 0, 8, 0, 0, 0, 0, 90, 0, 0, 0, 5, 73]);
const [QUERY, SYNC, TERMINATE, READY] = Buffer.from("QSXZ");

type Done = (error?: Error | null) => void;

/** What `pg` takes for a socket, with PGlite in a worker thread at the far end. One client serves both stores. */
export class EmbeddedSocket extends Duplex {
  /** Settles when the worker has let go of the folder. */
  readonly stopped: Promise<unknown> = new Promise((resolve) => this.once("close", resolve));
  private readonly folder: string;
  private readonly previous: Promise<unknown> | undefined;
  private worker: Worker | undefined;
  private greeted = false;
  private unsent = Buffer.alloc(0);

  /** `previous` is the last socket's `stopped`: two workers must never share a folder. */
  constructor(folder: string, previous: Promise<unknown> | undefined) {
    super();
    this.folder = folder;
    this.previous = previous;
  }

  setNoDelay(): void {}

  ref(): void {
    this.worker?.ref();
  }

  unref(): void {
    this.worker?.unref();
  }

  async connect(): Promise<void> {
    await this.previous;
    if (this.destroyed) return;
    const script = createRequire(import.meta.url).resolve("#embedded-worker");
    this.worker = new Worker(script, { workerData: this.folder, execArgv: [] });
    this.worker.on("error", (cause) => this.fail(cause));
    this.worker.on("exit", () => this.destroy());
    this.worker.on("message", (reply: Message) => {
      if (reply === null) this.emit("connect");
      else if ("reason" in reply && reply.diskFull) this.destroy(diskFull(this.folder));
      else if ("reason" in reply) this.fail(reply.reason);
      else if (reply.at(-6) === READY) this.push(reply);
      else this.fail("it gave half an answer");
    });
  }

  override _read(): void {}

  /** Holds messages back until they make a whole request, which must then be answered in full. */
  override _writev(chunks: { chunk: Buffer }[], done: Done): void {
    if (!this.greeted) {
      this.greeted = true;
      this.push(AUTHENTICATED_AND_READY);
      done();
      return;
    }
    this.unsent = Buffer.concat([this.unsent, ...chunks.map(({ chunk }) => chunk)]);
    for (let end = 0; end < this.unsent.length; ) {
      const type = this.unsent[end];
      end += 1 + this.unsent.readInt32BE(end + 1);
      if (type !== QUERY && type !== SYNC && type !== TERMINATE) continue;
      if (type !== TERMINATE) this.worker?.postMessage(new Uint8Array(this.unsent.subarray(0, end)));
      this.unsent = this.unsent.subarray(end);
      end = 0;
    }
    done();
  }

  override _final(done: Done): void {
    if (this.worker === undefined) {
      this.destroy();
      return;
    }
    this.worker.ref();
    this.worker.postMessage(null);
    once(this.worker, "exit").then(() => done(), done);
  }

  /** Ends the worker wherever it is. PostgreSQL recovers from its log on the next start. */
  override _destroy(error: Error | null, done: Done): void {
    Promise.all([this.previous, this.worker?.terminate()]).then(() => done(error), done);
  }

  private fail(cause: unknown): void {
    const reason = cause instanceof Error ? cause.message : String(cause);
    this.destroy(
      new IbacError("embedded-failed", `the embedded store stopped: ${reason}`, {
        kind: "system",
        place: this.folder,
        hint: "It restarts on the next use. If the statement was very large, simplify it.",
        cause,
      }),
    );
  }
}
