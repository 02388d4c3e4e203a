// The pages on PostgreSQL.
import { expect } from "vitest";
import { replicaOf } from "../../support/own-server.ts";
import { afterQuickStart, database, dropLater, ORDERS, onServer, sql, withStarterFiles } from "../project.ts";

export const POSTGRES_PAGES = {
  async "docs/postgres.md"(reader) {
    await withStarterFiles(reader);
    const url = await onServer(reader, "template1");
    delete reader.env.IBAC_DB;
    await reader.shell("ibac apply");
    await reader.sql("CREATE ROLE web", url());
    dropLater(url, "web", "signin");
    const [{ ticket }] = await sql(url("signin"), "SELECT ibac.issue('bob') AS ticket");
    const [, , rows] = await reader.sql("ibac.enter", url("web"), { $1: `'${ticket}'` });
    expect(rows.map(({ title }) => title).sort()).toEqual(["Holidays", "Salary bands"]);
  },

  async "docs/adopting.md"(reader) {
    const url = await onServer(reader, "template1");
    delete reader.env.IBAC_DB;
    await sql(
      url(),
      `${ORDERS}; CREATE TABLE order_lines (id serial PRIMARY KEY, of integer REFERENCES orders)`,
    );
    expect((await reader.shell("ibac protect")).at(-1)).toMatch(/^ *2$/m);
  },

  async "docs/applications.md"(reader) {
    const url = await afterQuickStart(reader);
    await reader.program("pg.Pool");
    await reader.program("Kysely");
    expect((await reader.shell("ibac login map"))[2]).toMatch(/dashboard +bob +Internal/);
    dropLater(url, "dashboard");
    reader.names["postgres://web@replica/app"] = (await replicaOf(url))("app", url.database);
    await reader.program("@replica");
  },

  async "docs/columns.md"(reader) {
    const url = await afterQuickStart(reader);
    reader.write("staff.csv", "id,name,salary\n7,Sam,50000\n");
    await reader.run("ibac load staff.csv --table staff --marking Internal --key id");
    const [, bobs, alices] = await reader.shell("ibac column label");
    expect([bobs, alices].map((rows) => /Sam(.*)/.exec(rows)[1].includes("50000"))).toEqual([true, false]);
    reader.env.SQL = reader.take("UPDATE staff").text;
    await reader.run('ibac query --as bob "$SQL"');
    expect(await sql(url("postgres"), "SELECT salary FROM staff")).toEqual([{ salary: 55_000 }]);
  },

  async "docs/doctor.md"(reader) {
    const url = await afterQuickStart(reader);
    await sql(url(), "CREATE UNIQUE INDEX records_title_key ON records (title)");
    reader.write("ibac.accepted", "# none yet\n");
    expect(await reader.shell("--accept")).toEqual([expect.stringContaining("1 accepted")]);
    await sql(
      url("postgres"),
      `DROP INDEX records_title_key; ALTER TABLE records DROP CONSTRAINT records_pkey, ADD PRIMARY KEY (id, sec_tag);
      CREATE VIEW all_records AS TABLE records; GRANT SELECT ON all_records TO ibac_app`,
    );
    await reader.shell("$ ibac doctor", { exits: { doctor: 1 } });
  },

  async "docs/audit.md"(reader) {
    await afterQuickStart(reader);
    await reader.run("ibac query --as bob 'TABLE records'");
    const [entries, , verified] = await reader.shell("ibac audit");
    expect(entries).toContain("TABLE records");
    expect(verified).toMatch(/\d+:[0-9a-f]{64}/);
  },

  async "docs/search.md"(reader) {
    await afterQuickStart(reader);
    expect((await reader.shell("ibac index")).at(-1)).toContain("Confidential, Finance");
    const policy = reader.policy("embedder:", "version: 1\nlevels: [Internal]\nusers: { bob: Internal }\n");
    expect(policy.subject("bob", { via: "embedder" }).canRead(policy.tag("Internal"))).toBe(true);
  },

  async "docs/backups.md"(reader) {
    const url = await afterQuickStart(reader);
    reader.leaveTo("stores/postgres/backups", "GRANT SELECT ON ALL", "CREATE ROLE ibac_app");
    await reader.shell("pg_dump");
    await reader.run("pg_restore --file=app.sql app.dump");
    const rows = (each) => sql(each("postgres"), "TABLE records ORDER BY id");
    for (const program of ["pg_restore", "psql"]) {
      const copy = await database("template1");
      reader.names["postgres://owner@host/restored"] = copy();
      await reader.shell(program);
      expect(await rows(copy)).toEqual(await rows(url));
    }
  },

  async "docs/shards.md"(reader) {
    await withStarterFiles(reader);
    const [hub, one, two] = [await database(), await database(), await database()];
    for (const [host, url] of Object.entries({ hub, one, two }))
      reader.names[`postgres://admin@${host}/app`] = url();
    await reader.sql("CREATE EXTENSION", hub("postgres"));
    await reader.shell("shards apply");
    await reader.sql("CREATE ROLE link", one(), { "'…'": "'test'" });
    await reader.sql("CREATE SERVER", hub(), {
      "host 'one', dbname 'app'": `host '127.0.0.1', port '${new URL(one()).port}', dbname '${one.database}'`,
      "'…'": "'test'",
    });
    await sql(one(), "INSERT INTO records VALUES (1, 'Internal', 'menu'), (2, 'Secret', 'plan')");
    await reader.shell("shards protect");
    reader.env.IBAC_DB = hub();
    expect(await reader.run("ibac query --as bob 'SELECT body FROM records' --format csv")).toMatch(
      /^body\s+menu\s+$/,
    );
  },
};
