import pg, { type ClientBase, type Connection, type QueryConfig } from "pg";

/** The driver's own query, with statements that take no parameters sent ahead of it in the same packet. */
class QueryAfter extends pg.Query {
  constructor(ahead: readonly string[], query: QueryConfig) {
    super(query);
    const submit = this.submit.bind(this);
    this.submit = (connection: Connection) => {
      connection.stream.cork();
      for (const text of ahead) {
        connection.parse({ name: "", text, types: [] }, true);
        connection.bind({}, true);
        connection.execute({}, true);
      }
      try {
        return submit(connection);
      } finally {
        connection.stream.uncork();
      }
    };
  }
}

/** Runs `ahead`, which return no rows, and then `query`: in one round trip, where the driver allows it. */
export async function inOneTrip(
  client: ClientBase,
  ahead: readonly string[],
  query: QueryConfig,
): Promise<void> {
  const native = !Reflect.get(client, "connection")?.stream?.cork;
  if (native || Reflect.get(client, "pipeline")) {
    await client.query(ahead.join("; "));
    await client.query(query);
    return;
  }
  await new Promise((resolve, reject) => {
    const callback = (error: Error | null) => (error ? reject(error) : resolve(undefined));
    client.query(Object.assign(new QueryAfter(ahead, query), { callback }));
  });
}
