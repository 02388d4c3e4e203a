import { type Command, Option } from "commander";
import { IbacError } from "../../errors.ts";
import { syncPolicy } from "../../policy/files.ts";
import type { Installed } from "../../stores/mariadb/apply.ts";
import type { Store } from "../../stores/mariadb/connection.ts";
import type { TableRequest } from "../../stores/mariadb/tables.ts";
import { counted } from "../../words.ts";
import {
  addCommand,
  type Globals,
  onRun,
  recoverLockOption,
  type SubjectFlags,
  syntaxOption,
  withStandingSubject,
} from "../options.ts";
import { printResult } from "../results.ts";
import { tell } from "../terminal.ts";
import { noteTwoFactor } from "../two-factor.ts";

const DB = "--db mariadb://admin@localhost/app";

interface ApplyFlags extends Partial<TableRequest> {
  readonly recoverLock?: boolean;
}

export function addMariadb(program: Command): void {
  const mariadb = addCommand(program, "mariadb", "enforce the policy in MariaDB", `mariadb apply ${DB}`);
  const sub = (usage: string, description: string, example: string): Command =>
    addCommand(mariadb, usage, description, `mariadb ${example} ${DB}`);
  onRun<ApplyFlags>(
    sub(
      "apply",
      "install the policy, and serve each table through views",
      "apply --table docs --marking-column marking",
    )
      .option("--table <table>", "also protect this table")
      .addOption(new Option("--marking-column <column>", "its column of markings").conflicts("marking"))
      .option("--marking <marking>", "one marking for all of its rows")
      .addOption(syntaxOption())
      .addOption(recoverLockOption()),
    apply,
  );
  onRun<SubjectFlags>(
    withStandingSubject(
      sub("map <login>", "make a login stand for a subject", "map ann_agent --as ann --via assistant"),
    ),
    (flags, login) => map(flags, login, flags),
  );
  onRun(sub("unmap <login>", "forget a login's mapping", "unmap ann_agent"), (flags, login) =>
    map(flags, login),
  );
  onRun(
    sub("remove <table>", "stop protecting a table, and keep its rows and markings", "remove docs"),
    remove,
  );
}

async function withStore(flags: Globals, work: (store: Store) => Promise<void>): Promise<void> {
  const { withMariadb } = await import("../../stores/mariadb/connection.ts");
  return withMariadb(flags.db, work);
}

async function apply(flags: ApplyFlags & Globals): Promise<void> {
  const { table, markingColumn, marking, syntax } = flags;
  if (
    table === undefined
      ? (markingColumn ?? marking ?? syntax) !== undefined
      : (markingColumn ?? marking) === undefined
  ) {
    throw new IbacError("missing-option", "--table goes with --marking-column or --marking", {
      hint: "Give both to protect a table, or neither to install only the policy.",
    });
  }
  const { installPolicy } = await import("../../stores/mariadb/apply.ts");
  const { readStore } = await import("../../stores/mariadb/schema.ts");
  const changes = { table: table === undefined ? table : { table, markingColumn, marking, syntax } };
  await withStore(flags, async (store) => {
    let installed: Installed | undefined;
    // The lock is written as soon as the store has its primes, even if a table fails after that.
    await syncPolicy(flags.policy, {
      from: flags.recoverLock ? (await readStore(store))?.policy.lock : undefined,
      accept: async (policy) => {
        installed = await installPolicy(store, policy, changes);
        noteTwoFactor(policy, "MariaDB");
      },
    });
    if (installed !== undefined) await serve(flags, store, installed, `Applied ${flags.policy}`);
  });
}

async function map(flags: Globals, login: string, who?: SubjectFlags): Promise<void> {
  const { mapLogin } = await import("../../stores/mariadb/logins.ts");
  await withStore(flags, async (store) => {
    const installed = await mapLogin(
      store,
      login,
      who && { user: who.as, via: who.via ?? null, at: who.at ?? null },
    );
    await serve(flags, store, installed, `${who ? "Mapped" : "Unmapped"} ${login}`);
  });
}

async function serve(flags: Globals, store: Store, installed: Installed, done: string): Promise<void> {
  const { serveTables } = await import("../../stores/mariadb/apply.ts");
  for (const warning of installed.warnings) tell(`warning: ${warning}`);
  const revoked = await serveTables(store, installed).catch((error: unknown) => {
    tell("The policy is in force, but new tables and logins may not be served yet.");
    throw error;
  });
  for (const grant of revoked) tell(`revoked ${grant}`);
  const tables = installed.tables.map(({ name }) => name);
  const accounts = installed.accounts.map(({ user, host }) => `${user}@${host}`);
  await printResult(
    flags.format,
    { database: store.views, tables, accounts },
    `${done}: ${store.views} serves ${counted(tables.length, "table")} to ${counted(accounts.length, "account")}.`,
    ...tables.map((table) => `  ${table}`),
  );
}

async function remove(flags: Globals, table: string): Promise<void> {
  const { removeTable } = await import("../../stores/mariadb/remove.ts");
  await withStore(flags, async (store) => {
    const markingColumn = await removeTable(store, table);
    const sentence = `${table} is no longer protected. Its markings stay in the column ${markingColumn}.`;
    await printResult(flags.format, { table, markingColumn }, sentence);
  });
}
