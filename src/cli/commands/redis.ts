import type { Command } from "commander";
import { syncPolicy } from "../../policy/files.ts";
import { type Applied, applyChange, type Request } from "../../stores/redis/apply.ts";
import { type Address, placeOf, readUrl } from "../../stores/redis/connection.ts";
import { LOGIN_PREFIX } from "../../stores/redis/layout.ts";
import { type Store, withRedis } from "../../stores/redis/nodes.ts";
import { readState } from "../../stores/redis/state.ts";
import { counted } from "../../words.ts";
import {
  addCommand,
  type Globals,
  onRun,
  recoverLockOption,
  repeated,
  type SubjectFlags,
  subjectOf,
  withStandingSubject,
} from "../options.ts";
import { printGrid, printResult } from "../results.ts";
import { tell } from "../terminal.ts";
import { noteTwoFactor } from "../two-factor.ts";

const DB = "--db redis://admin@localhost";

interface ApplyFlags {
  readonly marking?: readonly string[];
  readonly recoverLock?: boolean;
}

export function addRedis(program: Command): void {
  const redis = addCommand(program, "redis", "enforce the policy in Redis", `redis apply ${DB}`);
  const sub = (usage: string, description: string, example: string): Command =>
    addCommand(redis, usage, description, `redis ${example} ${DB}`);
  onRun<ApplyFlags>(
    sub("apply", "install the policy as ACLs on every node", 'apply --marking Public --marking "Secret, MI5"')
      .option(
        "--marking <marking>",
        "let documents be stored under this marking too; may be repeated",
        repeated,
      )
      .addOption(recoverLockOption()),
    apply,
  );
  onRun<SubjectFlags>(
    withStandingSubject(
      sub(
        "issue <login>",
        "make a login for a subject, or give it a new password, and print its URL",
        "issue ann-agent --as ann --via assistant",
      ),
    ),
    issue,
  );
  onRun(sub("revoke <login>", "delete a login, and end its connections", "revoke ann-agent"), revoke);
  onRun(sub("logins", "list the logins and their subjects", "logins"), logins);
}

function addressOf(flags: Globals): Address {
  const address = readUrl(flags.db);
  return { ...address, password: address.password || (process.env.REDISCLI_AUTH ?? "") };
}

async function change(store: Store, request: Request): Promise<Applied> {
  const applied = await applyChange(store, request);
  for (const warning of applied.warnings) tell(`warning: ${warning}`);
  noteTwoFactor(applied.state.policy, "Redis");
  return applied;
}

async function apply(flags: ApplyFlags & Globals): Promise<void> {
  await withRedis(addressOf(flags), async (store) => {
    let applied: Applied | undefined;
    await syncPolicy(flags.policy, {
      from: flags.recoverLock ? (await readState(store))?.policy.lock : undefined,
      accept: async (policy) => {
        applied = await change(store, { policy, markings: flags.marking });
      },
    });
    if (applied === undefined) return;
    const { policy, tags, logins } = applied.state;
    const nodes = store.nodes.map(({ address }) => placeOf(address));
    await printResult(
      flags.format,
      { nodes, markings: tags.map((tag) => policy.marking(tag)), logins: logins.size },
      `Applied ${flags.policy} to ${counted(nodes.length, "node")}: ${counted(tags.length, "marking")}, ${counted(logins.size, "login")}.`,
    );
  });
}

async function issue(flags: SubjectFlags & Globals, login: string): Promise<void> {
  const address = addressOf(flags);
  const request = { issue: new Map([[login, subjectOf(flags)]]) };
  const { issued } = await withRedis(address, (store) => change(store, request));
  for (const { username, password } of issued.values()) {
    const url = `${address.tls ? "rediss" : "redis"}://${username}:${password}@${placeOf(address)}`;
    await printResult(flags.format, { username, password, url }, url);
  }
}

async function revoke(flags: Globals, login: string): Promise<void> {
  await withRedis(addressOf(flags), (store) => change(store, { revoke: login }));
  await printResult(flags.format, { login }, `Revoked ${login}.`);
}

async function logins(flags: Globals): Promise<void> {
  const state = await withRedis(addressOf(flags), readState);
  const rows = Array.from(state?.logins ?? [], ([username, { user, via = null, at = null }]) => [
    username.slice(LOGIN_PREFIX.length),
    user,
    via,
    at,
  ]);
  const columns = ["login", "user", "via", "at"].map((name) => ({ name, numeric: false }));
  await printGrid({ columns, rows }, flags.format);
}
