import type { Command } from "commander";
import type * as KeyringsModule from "../../tokens/sealed/keyring.ts";
import type { KeyFile } from "../../tokens/sealed/keyring.ts";
import { addCommand, type Globals, onRun } from "../options.ts";
import { gridOf, printGrid, printResult } from "../results.ts";
import { say } from "../terminal.ts";
import { keyringOption } from "./seal/io.ts";

type Keyrings = typeof KeyringsModule;
type Flags = Globals & { readonly keyring: string };

export function addKeyring(program: Command): void {
  const example = (name: string): string => `keyring ${name} --keyring ~/keys`;
  const keyring = addCommand(
    program,
    "keyring",
    "make and rotate the keys of sealed values",
    example("init"),
  );
  const add = (
    name: string,
    description: string,
    run: (flags: Flags, keyrings: Keyrings) => Promise<void>,
  ): void =>
    onRun<Flags>(
      addCommand(keyring, name, description, example(name)).addOption(keyringOption().makeOptionMandatory()),
      async (flags) => run(flags, await import("../../tokens/sealed/keyring.ts")),
    );

  add("init", "make a keyring with its first key", async (flags, { createKeyring }) =>
    announce(flags, await createKeyring(flags.keyring)),
  );
  add("rotate", "add a key for new values; the old keys stay", async (flags, { rotateKeyring }) =>
    announce(flags, await rotateKeyring(flags.keyring), "Give each sealer the new `ibac keyring public`."),
  );
  add("list", "check and list the keys", async (flags, { listKeys }) => {
    const files = await listKeys(flags.keyring);
    const rows = files.map((each) => ({ file: each.path, key: each.key.kid, seals: each === files.at(-1) }));
    await printGrid(gridOf(rows, ["file", "key", "seals"]), flags.format);
  });
  add("public", "print the key that seals and cannot open", async (flags, { newestKey }) => {
    const { printKey, publicPart } = await import("../../tokens/sealed/key.ts");
    say(printKey(publicPart((await newestKey(flags.keyring)).key)));
  });
}

function announce({ format }: Globals, { path, key }: KeyFile, ...more: readonly string[]): Promise<void> {
  const sentence = `Wrote ${path}. Back it up now: nothing else opens what it seals.`;
  return printResult(format, { file: path, key: key.kid }, sentence, ...more);
}
