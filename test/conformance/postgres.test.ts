import { asIfManyTags } from "../stores/postgres/fixture.ts";
import { openWay, WAYS } from "../support/stores.ts";
import { conformance } from "./suite.ts";

const UNDO = new Error("undo");

/** A refusal is an answer. Any other failure is the test's. */
function refusal(answer) {
  return (error) => {
    if (error.kind !== "denied") throw error;
    return answer;
  };
}

// The three run the same SQL, so they share the random policies out.
const SEEDS = { embedded: [3], server: [1, 2, 4, 5, 6], "server, one login": [9] };

for (const way of WAYS) {
  let store: unknown;
  let policies = 0;
  conformance(
    `PostgreSQL, ${way}`,
    async (policyText, markings) => {
      store ??= await openWay(way);
      await store.reset(policyText);
      if (++policies % 2 === 0) await asIfManyTags(store);
      await store.load(
        "docs",
        markings.map((marking, id) => ({ id, marking, body: "" })),
      );
      const attempt = async (subject, sql, value) => {
        let done = false;
        await store.db
          .as(subject, async (tx) => {
            done = (await tx.query(sql, [value])).rowCount === 1;
            throw UNDO;
          })
          .catch((error) => error === UNDO || refusal()(error));
        return done;
      };
      return {
        read: (subject) => store.ids(subject).catch(refusal([])),
        async tryWrites(subject, tries) {
          const ticket = await store.db.ticket(subject).catch(refusal("refused"));
          const answers = [];
          for (const each of tries) {
            const [[verb, value]] = Object.entries(each);
            const sql = {
              insert: "INSERT INTO docs (id, marking) VALUES (-1, $1)",
              update: "UPDATE docs SET body = 'changed' WHERE id = $1",
              delete: "DELETE FROM docs WHERE id = $1",
            }[verb];
            answers.push(await attempt({ ticket }, sql, value));
          }
          return answers;
        },
        plant: (id, tag) =>
          store.root(`
          ALTER TABLE docs ALTER sec_tag DROP NOT NULL, DISABLE TRIGGER USER;
          INSERT INTO docs (id, sec_tag) VALUES (${id}, ${tag});
          ALTER TABLE docs ENABLE TRIGGER USER`),
        apply: store.apply,
      };
    },
    SEEDS[way],
  );
}
