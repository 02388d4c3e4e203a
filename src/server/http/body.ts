// Bodies on Node's own streams: a web stream costs more than a check.
import type { IncomingMessage, ServerResponse } from "node:http";
import { Refusal } from "./refusal.ts";

const UTF8 = new TextDecoder("utf-8", { fatal: true });

/** The request's JSON, or `{}` if it has no body. It may be a promise of that. */
export function readJson(request: IncomingMessage, mostBytes: number): unknown {
  const stated = Number(request.headers["content-length"]);
  // A small body comes with its headers, and listening for it would cost more than a check.
  if (stated > 0 && stated <= mostBytes && stated === request.readableLength)
    return parse(request, request.read());
  return readBytes(request, mostBytes, "Split it, or raise --max-body.").then((bytes) =>
    parse(request, bytes),
  );
}

/** `hint` is the way out for a body that is too large. */
export function readBytes(request: IncomingMessage, mostBytes: number, hint: string): Promise<Buffer> {
  const tooLarge = (): Refusal =>
    new Refusal(413, "too-large", `the request is over ${mostBytes} bytes`, hint);
  return new Promise<Buffer>((resolve, reject) => {
    if (Number(request.headers["content-length"]) > mostBytes) throw tooLarge();
    const chunks: Buffer[] = [];
    let size = 0;
    request.on("data", (chunk: Buffer) => {
      size += chunk.length;
      if (size <= mostBytes) chunks.push(chunk);
      else reject(tooLarge());
    });
    request.on("error", () => reject(new Refusal(400, "bad-request", "the request was cut off")));
    request.on("end", () => resolve(Buffer.concat(chunks)));
  });
}

function parse({ headers }: IncomingMessage, bytes: Buffer): unknown {
  if (bytes.length === 0) return {};
  if (!/^application\/json\s*(;|$)/i.test(headers["content-type"] ?? "")) {
    throw new Refusal(415, "not-json", "the body is not JSON", "Send `Content-Type: application/json`.");
  }
  try {
    return JSON.parse(UTF8.decode(bytes));
  } catch (error) {
    const message = `the body is not JSON in UTF-8: ${error instanceof Error && error.message}`;
    throw new Refusal(400, "bad-request", message, "Mend it, and send it again.");
  }
}

/** Calls `done` once, when the reply has left or its connection has closed. */
export function whenSent({ socket }: IncomingMessage, response: ServerResponse, done: () => void): void {
  if (response.writableFinished || socket.destroyed) {
    done();
  } else if (response.socket !== null) {
    response.once("close", done);
  } else {
    // A pipelined reply that waits for its turn is not told when the connection closes.
    const finish = (): void => {
      socket.off("close", finish);
      response.off("close", finish);
      done();
    };
    socket.on("close", finish);
    response.on("close", finish);
  }
}
