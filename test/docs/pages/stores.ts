// The pages on the other stores, whose own tests run most of their samples.
import { expect, onTestFinished } from "vitest";
import { program } from "../../support/programs.ts";
import { startRedis } from "../../support/redis.ts";

export const STORES = {
  async "docs/redis.md"(reader, skip) {
    const { path, missing } = program("redis-server", "redis-server", "Redis's page");
    if (missing) skip();
    reader.policy("version: 1");
    reader.leaveTo("stores/redis/server", "ibac redis apply", "ann.put", "redis-cli");
    const node = await startRedis(path);
    onTestFinished(node.stop);
    reader.write(
      `${node.folder}/users.acl`,
      reader.take("user default off").text.replace("CHANGE-ME", "secret"),
    );
    await node.restart();
    reader.names["redis://admin:CHANGE-ME@localhost:6379"] = node.url;
    reader.env.IBAC_DB = node.url;
    await reader.run("ibac redis apply");
    const tags = () => node.admin("DUMP", "ibac:store");
    const before = await tags();
    await reader.program("addMarkings");
    expect(await tags()).not.toEqual(before);
  },

  "docs/mariadb.md": (reader) =>
    reader.leaveTo(
      "stores/mariadb/apply",
      "version: 1",
      "as root",
      "mariadb apply",
      "as ann_agent",
      "as bob",
      "mariadb remove",
    ),
  "docs/nats.md": (reader) =>
    reader.leaveTo("stores/nats/command", "ibac.yaml", "nats.conf", "nats apply", "news.mjs"),
  "docs/files.md": (reader) => reader.leaveTo("stores/files/sync", "version: 1", "files sync"),
  "docs/sealed.md": (reader) => reader.leaveTo("cli/sealed", "ibac seal", "ibac/sealed"),
  "docs/other-stores.md": (reader) =>
    reader.leaveTo("conformance/other-stores", "function labelled", "Pay review"),
};
