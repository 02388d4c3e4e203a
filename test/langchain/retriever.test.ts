import { inspect } from "node:util";
import { StringOutputParser } from "@langchain/core/output_parsers";
import { PromptTemplate } from "@langchain/core/prompts";
import { BaseRetriever } from "@langchain/core/retrievers";
import { RunnablePassthrough, RunnableSequence } from "@langchain/core/runnables";
import { FakeLLM } from "@langchain/core/utils/testing";
import { beforeAll, describe, expect, test } from "vitest";
import * as exported from "../../dist/langchain.js";
import { buildIndex } from "../../src/stores/postgres/search/build.ts";
import { openWay, SAME_SQL } from "../support/stores.ts";

const { IbacRetriever } = exported;
const POLICY = `version: 1
levels: [Public, Secret]
compartments: [Ops]
users: { ann: "Secret, Ops", bob: Public }
`;

test("the subpath exports one class", () => {
  expect(Object.keys(exported)).toEqual(["IbacRetriever"]);
});

describe.each(SAME_SQL)("%s", (way) => {
  let store: unknown;
  const retriever = (subject, more) => new IbacRetriever({ db: store.db, subject, table: "docs", ...more });
  const keys = (documents) => documents.map((document) => document.metadata.key).sort();
  beforeAll(async () => {
    store = await openWay(way);
    await store.reset(POLICY);
    await store.load("docs", [
      { id: "menu", body: "harbour menu", marking: "Public" },
      { id: "plan", body: "harbour raid", marking: "Secret" },
      { id: "rota", body: "harbour rota", marking: "Public, Ops" },
    ]);
    await buildIndex(store.admin, { table: "docs", columns: ["body"] });
  });

  test("each passage has its own marking, and the join of all", async () => {
    const ann = retriever({ user: "ann" });
    expect(ann).toBeInstanceOf(BaseRetriever);
    const documents = await ann.invoke("harbour");
    expect(keys(documents)).toEqual(["menu", "plan", "rota"]);
    expect(documents.find((document) => document.pageContent === "harbour menu").metadata).toEqual({
      key: "menu",
      passage: 1,
      score: expect.any(Number),
      marking: "Public",
      joinedMarking: "Secret, Ops",
    });
    expect(await retriever({ user: "ann" }, { k: 2 }).invoke("harbour")).toHaveLength(2);
    expect(await ann.invoke("nothing")).toEqual([]);
    await expect(retriever({ user: "ann" }, { mode: "vector" }).invoke("harbour")).rejects.toMatchObject({
      code: expect.stringMatching(/^no-/),
    });
  });

  test("a chain's model is shown only what the subject may read", async () => {
    const chain = (user) =>
      RunnableSequence.from([
        {
          context: retriever({ user }).pipe((found) => found.map((each) => each.pageContent).join()),
          question: new RunnablePassthrough(),
        },
        PromptTemplate.fromTemplate("{question}: {context}"),
        new FakeLLM({}),
        new StringOutputParser(),
      ]);
    expect(await Promise.all([chain("ann").invoke("raid"), chain("bob").batch(["raid", "harbour"])])).toEqual(
      ["raid: harbour raid", ["raid: ", "harbour: harbour menu"]],
    );
  });

  test("nothing changes the subject afterwards, and its ticket is not on show", async () => {
    const subject = { ticket: await store.db.ticket({ user: "bob" }) };
    const bob = retriever(subject);
    subject.ticket = await store.db.ticket({ user: "ann" });
    bob.subject = { user: "ann" };
    expect(keys(await bob.invoke("harbour", { configurable: { subject } }))).toEqual(["menu"]);
    expect(JSON.stringify(bob) + inspect(bob, { depth: 9 })).not.toContain("ibac1.");
  });

  test("a revocation counts on the next retrieval", async () => {
    const [ann, bob] = [retriever({ user: "ann" }), retriever({ user: "bob" })];
    await store.apply(POLICY.replace('"Secret, Ops", bob: Public', "Public"));
    expect(keys(await ann.invoke("harbour"))).toEqual(["menu"]);
    await expect(bob.invoke("harbour")).rejects.toMatchObject({ code: "unknown-user" });
  });
});
