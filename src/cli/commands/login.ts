import type { Command } from "commander";
import type { Pool } from "pg";
import { IbacError, quote } from "../../errors.ts";
import type * as LoginsModule from "../../stores/postgres/logins.ts";
import {
  addCommand,
  type Globals,
  onRun,
  type SubjectFlags,
  subjectOf,
  withStandingSubject,
} from "../options.ts";
import { gridOf, printGrid, printResult } from "../results.ts";
import { tell } from "../terminal.ts";
import { noteTwoFactor } from "../two-factor.ts";

type Logins = typeof LoginsModule;

export function addLogin(program: Command): void {
  const login = addCommand(
    program,
    "login",
    "map a server's login to a user, for psql and BI tools",
    "login map ann_psql --as ann",
  );
  const add = (usage: string, description: string, example: string): Command =>
    addCommand(login, usage, description, `login ${example}`);

  onRun<SubjectFlags>(
    withStandingSubject(add("map <login>", "make a login one subject", "map dashboard --as ann --at Public")),
    map,
  );
  onRun(add("unmap <login>", "end a login's mapping", "unmap dashboard"), unmap);
  onRun(add("list", "list the mapped logins", "list"), list);
}

async function map(flags: SubjectFlags & Globals, login = ""): Promise<void> {
  const { AppliedPolicy } = await import("../../stores/postgres/policy/applied-policy.ts");
  const member = await onServer(flags, async (pool, { mapLogin }) => {
    const mapped = await mapLogin(pool, login, subjectOf(flags));
    noteTwoFactor(await new AppliedPolicy().read(pool), "a mapped login");
    return mapped;
  });
  const { as: user, via = null, at = null } = flags;
  const subject = [user, via && `via ${via}`, at && `at ${at}`].filter(Boolean).join(" ");
  await printResult(flags.format, { login, user, via, at }, `The login ${quote(login)} is now ${subject}.`);
  if (!member) tell("note: it is not in ibac_app, so it reaches only the tables that you grant it");
}

async function unmap(flags: Globals, login = ""): Promise<void> {
  const unmapped = await onServer(flags, (pool, { unmapLogin }) => unmapLogin(pool, login));
  const sentence = `The login ${quote(login)} ${unmapped ? "is no longer" : "was not"} mapped.`;
  await printResult(flags.format, { login, unmapped }, sentence);
}

async function list(flags: Globals): Promise<void> {
  const logins = await onServer(flags, (pool, { mappedLogins }) => mappedLogins(pool));
  if (logins.length === 0 && flags.format === "table") return tell("no mapped logins");
  await printGrid(gridOf(logins, ["login", "user", "via", "at", "problem"]), flags.format);
}

async function onServer<T>(flags: Globals, work: (pool: Pool, logins: Logins) => Promise<T>): Promise<T> {
  const { isServerUrl } = await import("../../stores/postgres/store.ts");
  const { targetOf, withExistingStore } = await import("../store.ts");
  if (!isServerUrl(targetOf(flags))) {
    const hint = "Name a server with --db postgres://…, or use `ibac query --as USER`.";
    throw new IbacError("not-a-server", "the embedded store has no logins", { hint });
  }
  const logins = await import("../../stores/postgres/logins.ts");
  return withExistingStore(flags, ({ pool }) => work(pool, logins));
}
