import { existsSync } from "node:fs";
import { copyFile, mkdir, readdir } from "node:fs/promises";
import { createRequire } from "node:module";
import { basename, dirname, join, relative } from "node:path";
import { IbacError } from "../../../errors.ts";
import { loadLocked } from "../../../policy/files.ts";
import type { NamedSubject } from "../../../policy/named-subject.ts";
import type { CompiledPolicy } from "../../../policy/policy.ts";
import { StoreDatabase, sessionOptions } from "../../../stores/postgres/database.ts";
import { loadFile } from "../../../stores/postgres/load/load.ts";
import { buildIndex } from "../../../stores/postgres/search/build.ts";
import { tableLines } from "../../results.ts";
import { withCurrentStore } from "../../store.ts";
import { say } from "../../terminal.ts";
import { arithmetic } from "../check/arithmetic.ts";

const QUERY = "SELECT id, title, marking FROM records ORDER BY id";
const SEARCH = "millions in revenue";
const AGENT: NamedSubject = { user: "maya", via: "assistant" };
const CAST: readonly (readonly [NamedSubject, string])[] = [
  [{ user: "maya" }, "chief executive"],
  [{ user: "omar" }, "head of people"],
  [{ user: "lena" }, "engineer"],
  [AGENT, "maya's AI assistant"],
];

interface CompanyRecord {
  readonly id: number;
  readonly title: string;
  readonly marking: string;
}

/** Always uses its own folder and embedded store, whatever --policy and --db say. */
export async function runDemo(wanted: string | undefined): Promise<void> {
  const folder = await prepareFolder(wanted);
  const policyPath = join(folder, "ibac.yaml");
  const policy = await loadLocked(policyPath);
  say(
    "Fernwick Instruments, a fictional company, keeps HR, finance, legal and",
    "engineering records in one table.",
    "",
  );
  await withCurrentStore({ policy: policyPath }, async (store) => {
    const path = join(folder, "records.csv");
    const { rows } = await loadFile(store.pool, {
      path,
      table: "records",
      key: "id",
      labelling: { column: "marking" },
    });
    const db = new StoreDatabase(store, await sessionOptions(store));
    say(
      `1. ${rows} records are loaded into PostgreSQL. Each gets one integer, its tag.`,
      "   These four will ask for them:",
      "",
    );
    await showCast(policy);
    say("", "2. All four run the same query. The database decides what comes back.", "", `   ${QUERY}`, "");
    await showRows(db, policy);
    say("", "3. Why does lena not get the salary bands? Her clearance must divide by the tag.", "");
    showDenial(policy);
    say("", `4. They search for "${SEARCH}". Hidden records change neither hits nor scores.`, "");
    await buildIndex(store.pool, { table: "records", columns: ["title", "body"] });
    await showSearch(db);
    say("", "5. A prompt injection tells the assistant to copy the budget into a public row.", "");
    await showWriteDown(db);
  });
  sayWhatNext(folder);
}

async function prepareFolder(wanted: string | undefined): Promise<string> {
  let folder = wanted ?? "ibac-demo";
  for (let n = 2; wanted === undefined && existsSync(folder); n++) folder = `ibac-demo-${n}`;
  await mkdir(folder, { recursive: true });
  if ((await readdir(folder)).length > 0) {
    throw new IbacError("already-exists", "the folder is not empty", {
      place: folder,
      hint: "Name a new one.",
    });
  }
  const source = join(
    dirname(createRequire(import.meta.url).resolve("ibac/package.json")),
    "examples",
    "company",
  );
  for (const name of ["ibac.yaml", "ibac.lock", "records.csv"])
    await copyFile(join(source, name), join(folder, name));
  return folder;
}

function nameOf({ user, via }: NamedSubject): string {
  return via === undefined ? user : "AI";
}

async function showTable(names: readonly string[], rows: string[][]): Promise<void> {
  const columns = names.map((name) => ({ name, numeric: name === "tag" }));
  say(...(await tableLines({ columns, rows }, 3)).map((line) => `   ${line}`));
}

function showCast(policy: CompiledPolicy): Promise<void> {
  const rows = CAST.map(([subject, job]) => {
    return [nameOf(subject), job, policy.marking(policy.subject(subject.user, subject).ownTag)];
  });
  return showTable(["who", "is", "holds"], rows);
}

async function showRows(db: StoreDatabase, policy: CompiledPolicy): Promise<void> {
  const answers: CompanyRecord[][] = [];
  for (const [subject] of CAST)
    answers.push((await db.as(subject, (tx) => tx.query<CompanyRecord>(QUERY))).rows);
  const returned = [...new Map(answers.flat().map((record) => [record.id, record])).values()];
  const rows = returned
    .sort((a, b) => a.id - b.id)
    .map(({ id, title, marking }) => {
      const marks = answers.map((answer) => (answer.some((record) => record.id === id) ? "✓" : "·"));
      return [title, marking, String(policy.tag(marking)), ...marks];
    });
  const totals = ["rows returned", "", "", ...answers.map((answer) => String(answer.length))];
  await showTable(
    ["title", "marking", "tag", ...CAST.map(([subject]) => nameOf(subject))],
    [...rows, totals],
  );
}

function showDenial(policy: CompiledPolicy): void {
  const [lena, tag] = [policy.subject("lena"), policy.tag("Confidential, HR")];
  const { allowed, reason } = lena.explain(tag);
  say(
    ...arithmetic(policy, lena, tag, 5).map((line) => ` ${line}`),
    `   ${allowed ? "allowed" : "denied"}: ${reason}`,
  );
}

async function showSearch(db: StoreDatabase): Promise<void> {
  const rows: string[][] = [];
  for (const [subject] of CAST) {
    const { marking, hits } = await db.as(subject, (tx) => tx.search({ table: "records", text: SEARCH }));
    const titles = hits.map((hit) => hit.text.split("\n")[0]);
    rows.push([nameOf(subject), titles.join("; ") || "(nothing)", marking ?? ""]);
  }
  await showTable(["who", "finds", "an answer from it is"], rows);
}

async function showWriteDown(db: StoreDatabase): Promise<void> {
  const lines = [
    "INSERT INTO records (id, title, body, marking)",
    "SELECT 99, title, body, 'Public' FROM records WHERE id = 6",
  ];
  say(...lines.map((line) => `   ${line}`));
  try {
    await db.as(AGENT, (tx) => tx.query(lines.join(" ")));
  } catch (error) {
    if (!(error instanceof IbacError) || error.code !== "write-down") throw error;
    say(`   refused: ${error.message.split(":")[0]}`);
    return;
  }
  throw new IbacError("failed", "the store accepted a write down", { kind: "system" });
}

function sayWhatNext(folder: string): void {
  const word = (text: string): string =>
    /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
  const script = process.argv[1] ?? "ibac";
  const ibac = basename(script) === "cli.js" ? `node ${word(relative(folder, script))}` : "ibac";
  say(
    "",
    "It is all yours to play with. Edit ibac.yaml, and the next query follows it.",
    "",
    `   cd ${word(folder)}`,
    `   ${ibac} query --as omar "SELECT title, body FROM records"`,
    `   ${ibac} search --as lena records "sensor drift"`,
    `   ${ibac} check --as maya --via assistant "Secret, Legal"`,
    "",
    "To see it in a browser, run one of these there:",
    "",
    `   ${ibac} report --out report.html`,
    `   ${ibac} serve    # prints a link that opens the console`,
  );
}
