import { renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { loadDocuments } from "../../../../src/stores/postgres/load/documents.ts";
import { POLICY, tree, write } from "../../../ingest/documents/support.ts";
import { scratch } from "../../../support/scratch.ts";
import { openWay, SAME_SQL } from "../../../support/stores.ts";

describe.each(SAME_SQL)("load documents: %s", (way) => {
  let store: unknown;
  let folder: string;
  beforeAll(async () => {
    store = await openWay(way);
  });
  const load = (path, options) => loadDocuments(store.admin, { path, table: "docs", ...options });
  const paths = async (user = "maya") =>
    (await store.as(user, "SELECT path FROM docs ORDER BY 1")).rows.map((row) => row.path);
  beforeEach(async () => {
    await store.reset(POLICY);
    folder = tree({
      "a.md": "PUBLIC\n\nOne",
      "hr/.ibac-marking": "Internal",
      "hr/b.md": "Two",
      "hr/c.md": "SECRET",
    });
    await load(folder);
  });

  test("each subject reads only the documents they are cleared for", async () => {
    expect([await paths("guest"), await paths("omar"), await paths()]).toEqual([
      ["a.md"],
      ["a.md", "hr/b.md"],
      ["a.md", "hr/b.md", "hr/c.md"],
    ]);
  });

  test("loading again follows a changed body, marking and folder rule", async () => {
    write(folder, { "a.md": "INTERNAL\n\nNew", "hr/.ibac-marking": "Secret, HR", "d.md": "PUBLIC" });
    expect(await load(folder)).toMatchObject({ inserted: 1, updated: 3, relabelled: 3 });
    expect(await paths("guest")).toEqual(["d.md"]);
    expect(
      (await store.as("omar", "SELECT title, marking, body FROM docs WHERE path <> 'd.md'")).rows,
    ).toEqual([{ title: "New", marking: "Internal", body: "INTERNAL\n\nNew" }]);
  });

  test("a document that becomes more open is named", async () => {
    write(folder, { "a.md": "SECRET", "hr/c.md": "Three" });
    expect((await load(folder)).notes).toEqual(["1 document became more open: hr/c.md"]);
  });

  test("one bad file stores nothing and prunes nothing", async () => {
    write(folder, { "new.md": "PUBLIC", "z.md": "Unmarked" });
    rmSync(join(folder, "a.md"));
    await expect(load(folder, { prune: true })).rejects.toMatchObject({ code: "unmarked-document" });
    expect(await paths("guest")).toEqual(["a.md"]);
  });

  test("a row whose file is gone stays until --prune", async () => {
    rmSync(join(folder, "hr/b.md"));
    expect((await load(folder)).notes.join()).toContain("kept 1 row whose file is gone");
    expect(await paths()).toHaveLength(3);
    expect(await load(folder, { prune: true })).toMatchObject({ pruned: 1 });
    expect(await paths()).toEqual(["a.md", "hr/c.md"]);
  });

  test("--prune spares excluded files, other folders and subjects' own rows", async () => {
    await load(tree({ "other.md": "PUBLIC" }));
    await store.as("maya", "INSERT INTO docs (path, marking) VALUES ('mine', 'Public')");
    expect(await load(folder, { prune: true, exclude: ["hr"] })).toMatchObject({ pruned: 0 });
    expect(await paths()).toHaveLength(5);
  });

  test("--prune refuses a folder that looks unmounted", async () => {
    for (const name of [".ibac-marking", "b.md", "c.md"]) rmSync(join(folder, "hr", name));
    await expect(load(folder, { prune: true })).rejects.toMatchObject({ code: "empty-folder", place: "hr" });
    rmSync(join(folder, "a.md"));
    await expect(load(folder, { prune: true })).rejects.toMatchObject({ code: "no-documents" });
    expect(await paths()).toHaveLength(3);
  });

  test("a second folder cannot overwrite the first, and fits under a prefix", async () => {
    const second = tree({ "a.md": "SECRET" });
    await expect(load(second)).rejects.toMatchObject({ code: "path-taken", place: "a.md" });
    await load(second, { prefix: "second", prune: true });
    expect([await paths("guest"), await paths()]).toEqual([
      ["a.md"],
      ["a.md", "hr/b.md", "hr/c.md", "second/a.md"],
    ]);
  });

  test("a folder that has moved takes its rows along", async () => {
    const moved = join(scratch(), "moved");
    renameSync(folder, moved);
    rmSync(join(moved, "hr/b.md"));
    expect(await load(moved, { moved: true, prune: true })).toMatchObject({ updated: 2, pruned: 1 });
    expect(await load(moved)).toMatchObject({ updated: 2, inserted: 0 });
  });

  test("loading part of a folder updates its rows, and prunes only within the part", async () => {
    write(folder, { "hr/b.md": "SECRET" });
    await load(join(folder, "hr/b.md"));
    expect(await paths("omar")).toEqual(["a.md"]);
    for (const name of ["a.md", "hr/c.md"]) rmSync(join(folder, name));
    await expect(load(join(folder, "hr/b.md"), { prune: true })).rejects.toMatchObject({
      code: "bad-option",
    });
    await load(join(folder, "hr"), { prune: true });
    expect(await paths()).toEqual(["a.md", "hr/b.md"]);
  });

  test("a table of other rows is refused", async () => {
    await store.load("records", [{ id: 1, marking: "Public" }]);
    await expect(load(folder, { table: "records" })).rejects.toMatchObject({ code: "not-a-document-table" });
  });
});
