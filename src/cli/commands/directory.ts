import type { Command } from "commander";
import { settingsPathOf } from "../../directory/settings.ts";
import { type Plan, takeTurn, withPlan } from "../../directory/sync.ts";
import { IbacError } from "../../errors.ts";
import { diffPolicies, type PolicyDiff } from "../../policy/diff/diff.ts";
import { counted } from "../../words.ts";
import { addCommand, type Format, type Globals, onRun, wholeNumber } from "../options.ts";
import { say, tell } from "../terminal.ts";
import { readStoredRows } from "./diff/inputs.ts";
import { printDiff } from "./diff/output.ts";

interface Flags extends Globals {
  readonly settings?: string;
  readonly dryRun?: boolean;
  readonly confirm?: number;
  readonly overwrite?: boolean;
}

const SETTINGS = `
Settings, with the password in IBAC_DIRECTORY_PASSWORD:
  version: 1
  url: ldaps://ldap.example.com
  bind: cn=ibac,dc=example,dc=com
  users:
    base: ou=people,dc=example,dc=com
    filter: (objectClass=person)
    name: uid
  groups:
    cn=finance,ou=groups,dc=example,dc=com: [accountant]`;

export function addDirectory(program: Command): void {
  const example = "directory sync --dry-run";
  const directory = addCommand(program, "directory", "take roles from LDAP or Active Directory", example);
  const command = addCommand(
    directory,
    "sync",
    "rewrite the users' roles in the policy from their groups",
    example,
  )
    .option("--settings <file>", "the server and its groups (default: ibac.directory.yaml for ibac.yaml)")
    .option("--dry-run", "say who would gain and lose, and change nothing")
    .option("--confirm <users>", "agree that up to this many users lose access", wholeNumber)
    .option("--overwrite", "replace whatever else the clearance attribute holds")
    .addHelpText("after", SETTINGS);
  onRun<Flags>(command, async (flags) => {
    const request = { ...flags, settings: flags.settings ?? settingsPathOf(flags.policy) };
    if (flags.dryRun) return withPlan(request, (plan) => preview(plan, flags));
    return takeTurn(flags.policy, () => withPlan(request, (plan) => carryOut(plan, flags)));
  });
}

async function preview(plan: Plan, flags: Flags): Promise<void> {
  await show(plan, diffPolicies(plan.before, plan.after, await readStoredRows(flags)), flags.format, false);
  if (plan.unconfirmed) tell(`note: this needs --confirm ${plan.revocations}, because ${plan.unconfirmed}`);
  tell("(a dry run: nothing was changed)");
}

async function carryOut(plan: Plan, flags: Flags): Promise<void> {
  const diff = diffPolicies(plan.before, plan.after);
  if (plan.unconfirmed) {
    await show(plan, diff, flags.format, false);
    const message = `${counted(plan.revocations, "user")} would lose access, and ${plan.unconfirmed}`;
    throw new IbacError("mass-revocation", message, {
      kind: "denied",
      hint: `Nothing was changed. If the directory is right, run it again with --confirm ${plan.revocations}.`,
    });
  }
  await plan.writePolicy();
  await show(plan, diff, flags.format, true);
  if (plan.roles.length === 0) tell(`${flags.policy} already agrees with the directory.`);
  else {
    const users = counted(plan.roles.length, "user");
    tell(`Changed the roles of ${users} in ${flags.policy}. Next, \`ibac apply\` gives them to a server.`);
  }
  await plan.writeClearances();
  if (plan.clearances.length > 0)
    tell(`Changed ${counted(plan.clearances.length, "clearance")} in the directory.`);
}

async function show(plan: Plan, diff: PolicyDiff, format: Format, written: boolean): Promise<void> {
  const { roles, clearances, warnings, revocations } = plan;
  if (format === "json") {
    const needsConfirming = plan.unconfirmed !== undefined;
    say(JSON.stringify({ ...diff, written, roles, clearances, revocations, needsConfirming, warnings }));
  } else await printDiff(diff, format);
  if (!written && roles.length + clearances.length > 0) {
    const integers =
      clearances.length > 0 ? `, and ${counted(clearances.length, "clearance")} in the directory` : "";
    tell(`This would change the roles of ${counted(roles.length, "user")}${integers}.`);
  }
  for (const { code, message } of warnings) tell(`warning[${code}]: ${message}`);
}
