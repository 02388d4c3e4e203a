import { buildIndex } from "../../src/stores/postgres/search/build.ts";
import { HOSTILE } from "./browser.ts";
import { openWay } from "./stores.ts";

export const OFFICE = `version: 1
levels: [Public, Secret, Top Secret]
compartments: [Ops, Zircon, Spare, ${JSON.stringify(HOSTILE.label)}]
projects: { fleet: [ships], ships: [tugs] }
two-factor: [Top Secret]
users:
  ann: { clearance: "Top Secret, Ops, fleet", writes-down-to: Public, relabel: [downgrade] }
  bob: Public
  ${JSON.stringify(HOSTILE.user)}: ${JSON.stringify(`Public, ${HOSTILE.label}`)}
processes:
  assistant: { users: { "*": Public, ann: Secret } }
  room: { users: { ann: { clearance: Top Secret, briefs: true }, bob: Public } }
  ${JSON.stringify(HOSTILE.process)}: { users: { bob: Public } }
`;

export const ROWS = [
  { id: "menu", body: "the harbour menu", marking: "Public" },
  { id: "tide", body: "the tide tables", marking: "Public" },
  { id: "plan", body: "the harbour plan", marking: "Secret" },
  { id: "mole", body: "the harbour mole", marking: "Top Secret" },
  { id: "tow", body: "the towing rota", marking: "Secret, (tugs | Zircon)" },
  { id: "lost", body: "the lost chart", marking: "Secret, Zircon" },
  { id: HOSTILE.text, body: HOSTILE.text, marking: `Public, ${HOSTILE.label}` },
];

/** A database on the real server, for the report and the console. */
export async function openOffice() {
  const store = await openWay("server");
  await store.reset(OFFICE);
  await store.load("docs", ROWS);
  await buildIndex(store.admin, { table: "docs", columns: ["body"] });
  return store;
}
