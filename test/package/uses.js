/** The subpaths that cannot be imported, or typed, without a peer. */
export const NEEDS = { "ibac/hono": "hono", "ibac/langchain": "@langchain/core" };

/** A use of each subpath, and a misuse, which would compile if a type had decayed to `any`. */
export const USES = {
  ibac: `import { IbacError, loadPolicy, type Tag } from "ibac";
    const policy = await loadPolicy();
    const tag: Tag = policy.tag("Secret");
    export const allowed: boolean = policy.subject("ann", { via: "assistant" }).canRead(tag);
    export const codeOf = (error: unknown) => error instanceof IbacError && error.code;
    // @ts-expect-error
    policy.subject("ann").canRead(85);`,
  "ibac/postgres": `import { connect } from "ibac/postgres";
    const db = await connect(".ibac");
    export const ids: number[] = await db.as({ user: "ann" }, async (tx) =>
      (await tx.query<{ id: number }>("SELECT id FROM docs")).rows.map((row) => row.id));
    // @ts-expect-error
    await connect(5432);`,
  "ibac/redis": `import { connect } from "ibac/redis";
    const documents = await connect("redis://host");
    export const marking: string | undefined = (await documents.get("notes", "1"))?.marking;
    // @ts-expect-error
    await documents.put("notes", "1", {}, 85);`,
  "ibac/nats": `import { parsePolicy } from "ibac";
    import { connect } from "ibac/nats";
    const broker = await connect({ servers: "nats://host", login: "ann", policy: parsePolicy("") });
    for await (const { topic, data } of await broker.subscribe("news")) await broker.publish(topic, data, "Secret");
    // @ts-expect-error
    await broker.publish("news", "text");`,
  "ibac/sealed": `import { parsePolicy } from "ibac";
    import { seal } from "ibac/sealed";
    export const sealed: string = await seal("text", { policy: parsePolicy(""), marking: "Secret", keyring: "keys" });
    // @ts-expect-error
    await seal("text", { policy: "ibac.yaml", marking: "Secret" });`,
  "ibac/masks": `import { mask } from "ibac/masks";
    export const masked: string = mask(85n, { kind: "divide", key: 7n });
    // @ts-expect-error
    mask(85n, { kind: "xor", key: 7n });`,
  "ibac/express": `import { authenticate } from "ibac/express";
    authenticate({ service: "https://host", token: (request) => request.headers.cookie });
    // @ts-expect-error
    authenticate({ service: "https://host", token: (request) => request.socket });`,
  "ibac/hono": `import { Hono } from "hono";
    import { authenticate } from "ibac/hono";
    const app = new Hono().use(authenticate({ service: "https://host" }));
    app.get("/", (c) => c.text(c.var.identity.user));
    // @ts-expect-error
    app.get("/", (c) => c.text(c.var.identity.clearance));`,
  "ibac/langchain": `import { IbacRetriever } from "ibac/langchain";
    import type { Database } from "ibac/postgres";
    declare const db: Database;
    const retriever: IbacRetriever = new IbacRetriever({ db, subject: { user: "ann" }, table: "docs" });
    const [first] = await retriever.invoke("budget");
    export const marking: string = first.metadata.joinedMarking;
    // @ts-expect-error
    first.metadata.clearance;`,
};
