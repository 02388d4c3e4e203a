import { beforeAll, describe, expect, test } from "vitest";
import { openWay, SAME_SQL } from "../../support/stores.ts";
import { denied } from "./fixture.ts";

const POLICY = `version: 1
levels: [Public, Secret, Top Secret]
users: { cat: Top Secret, dan: Top Secret, eve: Top Secret, ann: Top Secret }
processes:
  printer:
    users:
      cat: { clearance: Top Secret, writes-down-to: Public }
      dan: Top Secret
      ann: { clearance: Secret, writes-down-to: Public }
`;

describe.each(SAME_SQL)("the printer: %s", (way) => {
  let store: unknown;
  beforeAll(async () => {
    store = await openWay(way);
    await store.reset(POLICY);
    await store.load(
      "docs",
      ["Public", "Secret", "Top Secret"].map((marking, id) => ({ id, marking })),
    );
    await store.admin.query(
      "CREATE TABLE tray (id int, sec_tag bigint NOT NULL); SELECT ibac_private.protect('tray')",
    );
  });
  const print = async (user, id, at) =>
    (
      await store.as(
        { user, via: "printer", at },
        "INSERT INTO tray SELECT id, sec_tag FROM docs WHERE id = $1",
        [id],
      )
    ).rowCount;
  const library = (user, marking, at) =>
    store.policy.subject(user, { via: "printer", at }).canWrite(store.policy.tag(marking));

  test("a Top Secret pair prints a Public document only with a grant to write down", async () => {
    expect([await print("cat", 0), library("cat", "Public")]).toEqual([1, true]);
    await expect(print("dan", 0)).rejects.toMatchObject(denied("write-down"));
    expect(library("dan", "Public")).toBe(false);
  });

  test("a user with no grant for the printer cannot use it at all", async () => {
    await expect(print("eve", 0)).rejects.toMatchObject(denied("no-grant"));
    expect(() => library("eve", "Public")).toThrow("no grant");
  });

  test("a Secret pair cannot take a Top Secret document", async () => {
    expect([await print("ann", 2), await print("ann", 1), library("ann", "Top Secret")]).toEqual([
      0,
      1,
      false,
    ]);
  });

  test("working at a lower marking reads less and writes lower", async () => {
    expect(await store.ids({ user: "dan", via: "printer", at: "Public" })).toEqual([0]);
    expect([await print("dan", 0, "Public"), library("dan", "Public", "Public")]).toEqual([1, true]);
    expect(await print("dan", 2, "Public")).toBe(0);
  });
});
