import { spawn } from "node:child_process";
import { once } from "node:events";
import { dirname, join, resolve } from "node:path";
import { type Command, Option } from "commander";
import { IbacError, quote } from "../../errors.ts";
import { syncPolicy } from "../../policy/files.ts";
import { parseLock } from "../../policy/lock.ts";
import { compileLocked } from "../../policy/policy.ts";
import type { Cluster, Target } from "../../stores/nats/apply.ts";
import type { Plan, State } from "../../stores/nats/state.ts";
import { counted } from "../../words.ts";
import {
  addCommand,
  duration,
  type Globals,
  onRun,
  recoverLockOption,
  repeated,
  type SubjectFlags,
  withStandingSubject,
} from "../options.ts";
import { printResult } from "../results.ts";
import { tell } from "../terminal.ts";
import { noteTwoFactor } from "../two-factor.ts";

const WHERE = '--servers localhost:4222 --reload "systemctl reload nats-server"';

interface Flags extends Globals {
  readonly dir?: string;
  readonly servers?: string;
  readonly reload?: string;
  readonly offline?: boolean;
  readonly wait: number;
}

interface ApplyFlags extends Flags {
  readonly marking?: readonly string[];
  readonly dropMarking?: readonly string[];
  readonly rotate?: readonly string[];
  readonly recoverLock?: boolean;
}

export function addNats(program: Command): void {
  const nats = addCommand(program, "nats", "enforce the policy in NATS", `nats apply ${WHERE}`);
  const sub = (usage: string, description: string, example: string): Command =>
    addCommand(nats, usage, description, `nats ${example} ${WHERE}`)
      .option("--dir <dir>", "where accounts and credentials go (default: ibac-nats beside the policy)")
      .addOption(new Option("--servers <urls>", "every server, with commas").env("IBAC_NATS_SERVERS"))
      .addOption(
        new Option("--reload <command>", "a shell command that reloads every server").env("IBAC_NATS_RELOAD"),
      )
      .addOption(
        new Option("--wait <time>", "how long the servers have to reload")
          .argParser(duration)
          .default(30, "30s"),
      )
      .option("--offline", "only write the files, for servers that are not running yet");
  onRun<ApplyFlags>(
    sub("apply", "install the policy, and check that every server has it", 'apply --marking "Secret, MI5"')
      .option("--marking <marking>", "also carry messages with this marking; repeatable", repeated)
      .option("--drop-marking <marking>", "stop carrying one; repeatable", repeated)
      .option("--rotate <login>", "give a login new credentials; repeatable", repeated)
      .addOption(recoverLockOption()),
    apply,
  );
  onRun<Flags & SubjectFlags>(
    withStandingSubject(
      sub("map <login>", "make a login for a subject", "map ann_agent --as ann --via assistant"),
    ),
    (flags, login) => map(flags, login, flags),
  );
  onRun<Flags>(sub("unmap <login>", "forget a login's mapping", "unmap ann_agent"), (flags, login) =>
    map(flags, login),
  );
}

async function apply(flags: ApplyFlags): Promise<void> {
  const { plan } = await import("../../stores/nats/plan.ts");
  const changes = { carry: flags.marking, drop: flags.dropMarking, rotate: flags.rotate };
  await change(flags, `Applied ${flags.policy}`, async (target, stored) => {
    // The lock is written before any server hears of its primes, so a failed reload cannot lose them.
    const policy = await syncPolicy(flags.policy, {
      from: flags.recoverLock && stored ? parseLock(stored.lock, "store.json") : undefined,
      accept: async (draft) => void plan(draft, stored, changes, () => undefined),
    });
    noteTwoFactor(policy, "NATS");
    return plan(policy, stored, changes, target.warn);
  });
}

async function map(flags: Flags, login: string, who?: SubjectFlags): Promise<void> {
  const { plan } = await import("../../stores/nats/plan.ts");
  await change(flags, `${who ? "Mapped" : "Unmapped"} ${login}`, async (target, stored) => {
    if (stored === undefined) {
      const hint = "Run `ibac nats apply` first.";
      throw new IbacError("no-policy", "no policy has been applied", { place: target.folder, hint });
    }
    // The stored policy may be the one that the unfinished change was replacing.
    if (stored.logins.some(({ suspended }) => suspended)) {
      throw new IbacError("unfinished-change", "the last change stopped part of the way", {
        place: target.folder,
        hint: "Run `ibac nats apply`, and then this command again.",
      });
    }
    const policy = compileLocked(stored.policy, stored.lock);
    const mappings = stored.mappings.filter((mapping) => mapping.login !== login);
    if (who !== undefined) {
      policy.subject(who.as, who);
      mappings.push({ login, user: who.as, via: who.via, at: who.at });
    } else if (mappings.length === stored.mappings.length) {
      throw new IbacError("unknown-login", `the login ${quote(login)} has no mapping`, {
        hint: "A user's own login goes when the policy drops that user. To finish a failed unmap, run `ibac nats apply`.",
      });
    }
    return plan(policy, stored, { mappings }, target.warn);
  });
}

async function change(
  flags: Flags,
  done: string,
  decide: (target: Target, stored: State | undefined) => Promise<Plan>,
): Promise<void> {
  const { configPath, loginPath, readState, withFolder } = await import("../../stores/nats/folder.ts");
  const { install } = await import("../../stores/nats/apply.ts");
  const folder = flags.dir ?? join(dirname(flags.policy), "ibac-nats");
  const cluster = flags.offline ? undefined : await clusterOf(flags);
  const target = { folder, cluster, warn: (warning: string) => tell(`warning: ${warning}`) };
  const { logins, tags } = await withFolder(folder, async () => {
    const stored = await readState(folder);
    const next = await decide(target, stored);
    await install(target, stored, next);
    return next;
  });
  const servers = cluster?.addresses.map(({ host }) => host) ?? [];
  const contents = `${counted(logins.length, "login")} and ${counted(tags.length, "marking")}`;
  await printResult(
    flags.format,
    {
      config: configPath(folder),
      servers,
      markings: tags.length,
      logins: logins.map(({ name }) => name),
      credentials: logins.map(({ name }) => loginPath(folder, name)),
    },
    cluster
      ? `${done}: ${contents} are in force on ${counted(servers.length, "server")}.`
      : `Wrote ${configPath(folder)} with ${contents}. No running server has been told.`,
    `Credentials are in ${join(folder, "logins")}.`,
  );
}

async function clusterOf({ servers, reload, wait }: Flags): Promise<Cluster> {
  if (!servers || !reload) {
    throw new IbacError("missing-option", "--servers and --reload are both needed", {
      hint: `Give them like ${WHERE}.\nBefore the servers first start, use --offline.`,
    });
  }
  const { parseServers } = await import("../../stores/nats/cluster.ts");
  return {
    addresses: parseServers(servers),
    waitMs: wait * 1000,
    async reload(config) {
      const env = { ...process.env, IBAC_NATS_CONFIG: resolve(config) };
      const [code, signal] = await once(
        spawn(reload, { shell: true, env, stdio: ["inherit", 2, 2] }),
        "exit",
      );
      if (code !== 0) throw new Error(`its command ended with ${code ?? signal}`);
    },
  };
}
