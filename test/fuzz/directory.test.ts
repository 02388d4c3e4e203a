import { once } from "node:events";
import { createServer } from "node:net";
import * as ldapts from "ldapts";
import { afterAll, expect, test } from "vitest";
import { Frames } from "../../src/directory/ldap/frames.ts";
import { Item } from "../../src/directory/ldap/item.ts";
import { allValues } from "../../src/directory/ldap/ranges.ts";
import { Wire } from "../../src/directory/ldap/wire.ts";
import { stateOf } from "../../src/directory/states.ts";
import { fuzz } from "./fuzz.ts";

const ber = (type, ...parts) => {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([Buffer.from([type, body.length]), body]);
};
const message = (body) => ber(0x30, ber(2, [1]), body);
const ANSWER = Buffer.concat([
  message(ber(0x64, ber(4, "cn=a"), ber(0x30, ber(0x30, ber(4, "member"), ber(0x31, ber(4, "cn=b")))))),
  message(ber(0x73, ber(4, "ldap://elsewhere.invalid"))),
  message(ber(0x65, ber(10, [0]), ber(4, ""), ber(4, ""))),
]);

let answer: Buffer;
const server = createServer((socket) => socket.on("error", () => {}).once("data", () => socket.end(answer)));
await once(server.listen(0, "127.0.0.1"), "listening");
afterAll(() => void server.close());

fuzz(
  "a directory's answer",
  [ANSWER],
  async (bytes) => {
    answer = bytes;
    const wire = new Wire(ldapts, {
      url: "test",
      host: "127.0.0.1",
      port: server.address().port,
      tls: "none",
      timeoutMs: 60_000,
    });
    try {
      const { parts } = await wire.send(() => ({ write: () => Buffer.from("?") }));
      for (const part of parts) if (part instanceof ldapts.SearchEntry) new Item(part).texts("member");
    } finally {
      wire.close();
    }
  },
  { runs: 50 },
);

/** From `name=value,value`. */
function item(text = "") {
  const [, type = "", values = ""] = /^(.*)=(.*)$/s.exec(text) ?? [];
  return new Item({
    name: "cn=a",
    attributes: [{ type, parsedBuffers: values.split(",").map((value) => Buffer.from(value)) }],
  });
}

fuzz(
  "an attribute in ranges",
  ["member;range=0-1=a,b member;range=2-2=c member;range=3-*=d"],
  async (text) => {
    const [first, ...rest] = text.split(" ");
    await allValues({ having() {}, read: async () => item(rest.shift()) }, item(first), "member");
  },
);

fuzz(
  "an account's state",
  ["pwdEndTime=20300101120000.5+0100", "accountExpires=133000000000000000", "userAccountControl=514"],
  (text) => expect(["active", "disabled", "expired"]).toContain(stateOf(item(text), 0)),
);

test("messages are whole wherever the stream is cut, and a length that overruns is refused", () => {
  for (let cut = 0; cut <= ANSWER.length; cut++) {
    const frames = new Frames();
    const messages = [...frames.take(ANSWER.subarray(0, cut)), ...frames.take(ANSWER.subarray(cut))];
    expect([messages.length, Buffer.concat(messages)]).toEqual([3, ANSWER]);
  }
  const overrun = message(ber(0x64, ber(4, "cn=a"), [0x30, 0x7f]));
  expect(() => [...new Frames().take(overrun)]).toThrow("malformed");
  expect(() => [...new Frames().take(Buffer.from("308410000001", "hex"))]).toThrow("256 MB");
});
