import { type Command, InvalidArgumentError, Option } from "commander";
import { addCommand, duration, type Globals, onRun, timeoutOption, withSubject } from "../options.ts";
import type * as ActionsModule from "./federation/actions.ts";
import type { ExportFlags, ImportFlags, SigningFlags } from "./federation/actions.ts";
import { paramOption, type QueryFlags } from "./query.ts";

type Actions = typeof ActionsModule;

const KEY = "--signing-key north.key";

export function addFederation(program: Command): void {
  const description = "vouch for users to a partner, receive its users as guests, and exchange records";
  const federation = addCommand(program, "federation", description, "federation keygen north.key");
  const add = <Flags>(
    command: Command,
    pick: (actions: Actions) => (flags: Flags & Globals, ...args: string[]) => Promise<void>,
  ): void => onRun<Flags>(command, async (...args) => pick(await import("./federation/actions.ts"))(...args));
  const sub = (usage: string, what: string, example: string): Command =>
    addCommand(federation, usage, what, `federation ${example}`);
  const signing = (command: Command, seconds: number, shown: string): Command =>
    withSubject(command)
      .requiredOption("--partner <name>", "whom it is for")
      .addOption(signingKeyOption().makeOptionMandatory())
      .addOption(new Option("--ttl <time>", "how long it lasts").argParser(duration).default(seconds, shown));

  add(
    sub("keygen <file>", "make a signing key, and print its public key", "keygen north.key"),
    (a) => a.keygen,
  );
  add(sub("public <file>", "print a signing key's public key", "public north.key"), (a) => a.printPublic);

  const assert = sub("assert", "print an assertion for a partner", `assert --as ann --partner south ${KEY}`);
  add<SigningFlags>(signing(assert, 300, "5m"), (a) => a.assert);
  const query = sub(
    "query <assertion> <sql>",
    "run a SELECT as a partner's guest",
    'query ann.jwt "TABLE records"',
  );
  add<QueryFlags>(query.addOption(paramOption()).addOption(timeoutOption()), (a) => a.query);
  add(sub("ticket <assertion>", "print a guest's ticket for ibac.enter", "ticket ann.jwt"), (a) => a.ticket);

  const example = `export records --as ann --partner south ${KEY} --out records.jwt`;
  add<ExportFlags>(
    signing(sub("export <table>", "sign a table's records for a partner", example), 7 * 86_400, "7d")
      .requiredOption("--out <file>", "the new private file to write")
      .option("--columns <names>", "only these, with commas")
      .option("--where <column=value>", "only the rows with this value; repeatable", condition),
    (a) => a.exportRecords,
  );
  add<ImportFlags>(
    sub(
      "import <file>",
      "verify a partner's records, and label them",
      "import records.jwt --table theirs --key id",
    )
      .requiredOption("--table <table>", "the table to make or add to")
      .option("--key <columns>", "update the rows with the same key instead of adding them")
      .option("--marking-column <column>", "the column for our markings", "marking")
      .option("--downgrade <reason>", "let it open stored rows to more readers; the reason is logged"),
    (a) => a.importRecords,
  );
}

function signingKeyOption(): Option {
  return new Option("--signing-key <file>", "the key that signs for partners").env("IBAC_SIGNING_KEY");
}

function condition(text: string, earlier: ExportFlags["where"] = []): NonNullable<ExportFlags["where"]> {
  const [, column, value = ""] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (column === undefined) throw new InvalidArgumentError("Write it like region=north.");
  return [...earlier, [column, value]];
}
