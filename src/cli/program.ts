import { Command, Option } from "commander";
import manifest from "../../package.json" with { type: "json" };
import { FORMATS } from "./options.ts";
import { printable } from "./terminal.ts";

/** In the order of the help. */
const COMMANDS: Readonly<Record<string, () => Promise<(program: Command) => void>>> = {
  init: async () => (await import("./commands/init.ts")).addInit,
  demo: async () => (await import("./commands/demo.ts")).addDemo,
  encode: async () => (await import("./commands/encode.ts")).addEncode,
  decode: async () => (await import("./commands/decode.ts")).addDecode,
  check: async () => (await import("./commands/check.ts")).addCheck,
  who: async () => (await import("./commands/who.ts")).addWho,
  diff: async () => (await import("./commands/diff.ts")).addDiff,
  report: async () => (await import("./commands/report.ts")).addReport,
  apply: async () => (await import("./commands/apply.ts")).addApply,
  load: async () => (await import("./commands/load.ts")).addLoad,
  protect: async () => (await import("./commands/protect.ts")).addProtect,
  unprotect: async () => (await import("./commands/unprotect.ts")).addUnprotect,
  column: async () => (await import("./commands/column.ts")).addColumn,
  doctor: async () => (await import("./commands/doctor.ts")).addDoctor,
  query: async () => (await import("./commands/query.ts")).addQuery,
  index: async () => (await import("./commands/index-table.ts")).addIndex,
  search: async () => (await import("./commands/search.ts")).addSearch,
  mcp: async () => (await import("./commands/mcp.ts")).addMcp,
  serve: async () => (await import("./commands/serve.ts")).addServe,
  relabel: async () => (await import("./commands/relabel.ts")).addRelabel,
  briefing: async () => (await import("./commands/briefing.ts")).addBriefing,
  ticket: async () => (await import("./commands/ticket.ts")).addTicket,
  login: async () => (await import("./commands/login.ts")).addLogin,
  audit: async () => (await import("./commands/audit.ts")).addAudit,
  seal: async () => (await import("./commands/seal.ts")).addSeal,
  unseal: async () => (await import("./commands/unseal.ts")).addUnseal,
  keyring: async () => (await import("./commands/keyring.ts")).addKeyring,
  federation: async () => (await import("./commands/federation.ts")).addFederation,
  mariadb: async () => (await import("./commands/mariadb.ts")).addMariadb,
  files: async () => (await import("./commands/files.ts")).addFiles,
  redis: async () => (await import("./commands/redis.ts")).addRedis,
  nats: async () => (await import("./commands/nats.ts")).addNats,
  shards: async () => (await import("./commands/shards.ts")).addShards,
  directory: async () => (await import("./commands/directory.ts")).addDirectory,
};

/** A command that comes `first` is loaded alone. Anything else may end in the help, which lists them all. */
export async function programFor(first?: string): Promise<Command> {
  const program = new Command("ibac")
    .description("One policy, one integer for each row, enforced by the store.")
    .version(manifest.version)
    .addOption(new Option("--policy <file>", "the policy").env("IBAC_POLICY").default("ibac.yaml"))
    .addOption(
      new Option("--db <url|dir>", "a server's URL, or a folder (default: .ibac beside the policy)").env(
        "IBAC_DB",
      ),
    )
    .addOption(new Option("--format <format>", "how results print").choices(FORMATS).default("table"))
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: (text, write) => write(text.replace(/[^\n]+/g, printable)) })
    .addHelpText("after", "\nExample:\n  ibac demo\n\nEach command has its own --help, with an example.")
    .showHelpAfterError("(add --help to see the options)")
    .exitOverride();
  const named = Object.entries(COMMANDS).find(([name]) => name === first);
  const loaders = named ? [named[1]] : Object.values(COMMANDS);
  for (const add of await Promise.all(loaders.map((load) => load()))) add(program);
  return program;
}
