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

/** 10,000 users and 1,500 labels: 4 levels, 1,000 compartments, and 496 projects in one tree. */
export function largePolicy() {
  const range = (length) => Array.from({ length }, (_, place) => place);
  const levels = ["Public", "Internal", "Confidential", "Secret"];
  const projects = range(99).map((n) => `  p${n}: [${range(5).map((child) => `p${5 * n + child + 1}`)}]`);
  const users = range(10_000).map(
    (n) => `  user${n}: "${levels[n % 4]}, c${n % 997}, c${(7 * n) % 991}, p${n % 496}"`,
  );
  return `version: 1
levels: [${levels}]
compartments: [${range(1000).map((n) => `c${n}`)}]
projects:
${projects.join("\n")}
users:
${users.join("\n")}
processes:
  assistant: { users: { "*": "Internal, p1" } }
`;
}
