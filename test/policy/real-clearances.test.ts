import { describe, expect, test } from "vitest";
import { parsePolicy } from "../../src/index.ts";
import { ROLE_SETS, roleSet } from "../support/role-mining.js";
import { sharedData } from "../support/shared.ts";
import { openWay, SAME_SQL } from "../support/stores.ts";

const data = sharedData("hp-role-mining");

describe.skipIf(data.missing).each(ROLE_SETS)("HP Labs' %s", (name) => {
  test("every user reads exactly their own permissions", () => {
    const { users, permissions, text } = roleSet(data.path, name);
    const policy = parsePolicy(text);
    const tags = new Map(permissions.map((permission) => [permission, policy.tag(permission)]));
    for (const [user, held] of users) {
      const read = policy.subject(user).filter(permissions, (permission) => tags.get(permission));
      expect(read.sort(), user).toEqual(held.toSorted());
    }
  });

  test.each(name === "firewall1" ? SAME_SQL : ["server"])(
    "the widest user and a spread of others get those rows: %s",
    async (way) => {
      const { users, permissions, text } = roleSet(data.path, name);
      const store = await openWay(way);
      await store.reset(text);
      const widest = users.reduce((a, b) => (b[1].length > a[1].length ? b : a));
      const rows = permissions.map((marking) => ({ id: Number(marking), marking }));
      await store.load("docs", [...rows, { id: -1, marking: widest[1].join(", ") }]);
      for (const [user, held] of [
        widest,
        ...users.filter((_, index) => index % Math.ceil(users.length / 40) === 0),
      ]) {
        const all = widest[1].every((permission) => held.includes(permission)) ? [-1] : [];
        expect(await store.ids(user), user).toEqual([...all, ...held.map(Number).sort((a, b) => a - b)]);
      }
    },
  );
});
