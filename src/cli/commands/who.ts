import type { Command } from "commander";
import { quote } from "../../errors.ts";
import { draftPolicy } from "../../policy/files.ts";
import type { MarkingOptions } from "../../policy/policy.ts";
import { partnersReading, type Reader, readersOf } from "../../policy/who.ts";
import { counted } from "../../words.ts";
import { addCommand, onRun, syntaxOption } from "../options.ts";
import { gridOf, printGrid } from "../results.ts";
import { say, tell } from "../terminal.ts";

export function addWho(program: Command): void {
  const description = "list who can read a marking, and who can also write it";
  const command = addCommand(program, "who <marking>", description, 'who "Secret, HR"').addOption(
    syntaxOption(),
  );
  onRun<MarkingOptions>(command, async (flags, text = "") => {
    const { policy } = await draftPolicy(flags.policy);
    const tag = policy.tag(text, flags);
    const readers = readersOf(policy, tag);
    const partners = partnersReading(policy, tag);
    const headline = summary(readers, quote(policy.marking(tag)), partners);
    if (flags.format !== "table") {
      const all = [
        ...readers.map((reader) => ({ twoFactor: false, ...reader })),
        ...partners.map((partner) => ({ partner, write: false, twoFactor: false })),
      ];
      if (all.length === 0) tell(headline);
      const columns = ["user", "via", "write"];
      if (policy.labels.guarded.length > 0) columns.push("twoFactor");
      if (policy.partners.size > 0) columns.push("partner");
      return printGrid(gridOf(all, columns), flags.format);
    }
    if (readers.length === 0) return say(headline);
    say(headline, "");
    const rows = readers.map(({ user, via, write, twoFactor }) => [
      user,
      via,
      `${write ? "read and write" : "read"}${twoFactor ? ", with two-factor" : ""}`,
    ]);
    await printGrid({ columns: [{ name: "user" }, { name: "via" }, { name: "can" }], rows }, flags.format);
  });
}

function summary(readers: readonly Reader[], marking: string, partners: readonly string[]): string {
  const users = (some: readonly Reader[]): number => new Set(some.map(({ user }) => user)).size;
  const guests = `guests from ${partners.join(" and ")}`;
  if (readers.length === 0)
    return `${partners.length > 0 ? `Only ${guests}` : "Nobody"} can read ${marking}.`;
  const writers = users(readers.filter(({ write }) => write));
  const also = `${writers === 0 ? "none" : writers.toLocaleString("en")} can also write it without --at`;
  return `${counted(users(readers), "user")} can read ${marking}, and ${also}.${partners.length > 0 ? ` It is also open to ${guests}.` : ""}`;
}
