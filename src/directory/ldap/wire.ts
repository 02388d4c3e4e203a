import { connect, isIP, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import type { SearchResponse } from "ldapts";
import { codeOf, IbacError } from "../../errors.ts";
import type { Driver } from "./driver.ts";
import { Frames } from "./frames.ts";

export interface Server {
  readonly url: string;
  readonly host: string;
  readonly port: number;
  readonly tls: "ldaps" | "start-tls" | "none";
  readonly timeoutMs: number;
}

export type Result = Pick<SearchResponse, "status" | "errorMessage" | "controls">;

export interface Answer {
  readonly result: Result;
  /** The entries and references that came before the result. */
  readonly parts: readonly unknown[];
}

interface Pending {
  readonly parts: unknown[];
  readonly settle: (answer: Answer | IbacError) => void;
}

/**
 * One socket that carries ldapts's messages. Its `Client` will not do: after a dropped connection it carries on
 * unbound and without StartTLS, and it takes an empty page for the last. Either would pass for a whole directory.
 */
export class Wire {
  private readonly driver: Driver;
  private readonly server: Server;
  private readonly pending = new Map<number, Pending>();
  private socket: Socket;
  private lastId = 0;
  private broken: IbacError | undefined;

  constructor(driver: Driver, server: Server) {
    this.driver = driver;
    this.server = server;
    this.socket = this.listen(connect({ host: server.host, port: server.port, noDelay: true }));
  }

  /** Nothing more is sent until the certificate is verified, whatever NODE_TLS_REJECT_UNAUTHORIZED says. */
  async secure(ca: Buffer | undefined): Promise<void> {
    const { host } = this.server;
    const socket = this.socket.removeAllListeners("data");
    const servername = isIP(host) ? undefined : host;
    const secured = connectTls({ socket, host, servername, ca, rejectUnauthorized: true });
    secured.once("error", (cause) => {
      if (secured.authorized || socket.connecting) return;
      const hint =
        codeOf(cause) !== "ECONNRESET"
          ? "Name the host as its certificate does, and that certificate's authority in `ca-file`."
          : "The server may not speak TLS there. Use ldaps:// for port 636, and ldap:// for port 389.";
      this.fail(`TLS failed: ${cause.message}`, "directory-tls", hint);
    });
    this.socket = this.listen(secured);
    const id = ++this.lastId;
    const done = { result: { status: 0, errorMessage: "" }, parts: [] };
    secured.once("secureConnect", () => this.pending.get(id)?.settle(done));
    await this.awaitAnswer(id);
  }

  send(request: (messageId: number) => { write(): Buffer }): Promise<Answer> {
    const id = ++this.lastId;
    if (this.broken === undefined) this.socket.write(request(id).write());
    return this.awaitAnswer(id);
  }

  close(): void {
    if (this.broken === undefined) {
      this.socket.write(new this.driver.UnbindRequest({ messageId: ++this.lastId }).write());
    }
    this.fail("the connection is closed");
  }

  private awaitAnswer(id: number): Promise<Answer> {
    if (this.broken !== undefined) return Promise.reject(this.broken);
    const { timeoutMs } = this.server;
    const timer = setTimeout(() => this.fail(`no answer in ${timeoutMs / 1000} s`), timeoutMs);
    return new Promise((resolve, reject) => {
      const settle = (answer: Answer | IbacError): void => {
        clearTimeout(timer);
        this.pending.delete(id);
        if (answer instanceof IbacError) reject(answer);
        else resolve(answer);
      };
      this.pending.set(id, { parts: [], settle });
    });
  }

  private listen(socket: Socket): Socket {
    const { MessageParser, SearchEntry, SearchReference } = this.driver;
    const parser = new MessageParser();
    parser.on("error", (cause) => this.fail(`the answer is not LDAP (${cause.message})`));
    parser.on("message", (message) => {
      const pending = this.pending.get(message.messageId);
      const isPart: boolean = message instanceof SearchEntry || message instanceof SearchReference;
      if (isPart) pending?.parts.push(message);
      else pending?.settle({ result: message, parts: pending.parts });
    });
    const frames = new Frames();
    const read = (data: Buffer): void => {
      try {
        for (const message of frames.take(data)) parser.read(message, new Map());
      } catch (cause) {
        this.fail(`the answer is not LDAP (${cause instanceof Error && cause.message})`);
      }
    };
    return socket
      .on("data", read)
      .on("error", (cause) => this.fail(cause.message || String(Reflect.get(cause, "code"))))
      .on("close", () => this.fail("the server closed the connection"));
  }

  /** The first failure is final: nothing reconnects. */
  private fail(
    reason: string,
    code = "directory-unreachable",
    hint = "Check `url`, `timeout` and the server, and run it again.",
  ): void {
    const details = { kind: "system", place: this.server.url, hint } as const;
    this.broken ??= new IbacError(code, `cannot talk to the directory: ${reason}`, details);
    this.socket.destroy();
    for (const { settle } of this.pending.values()) settle(this.broken);
  }
}
