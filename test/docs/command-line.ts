// Checks a command without running it.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { programFor } from "../../src/cli/program.ts";
import { PROJECT, read } from "./manual.ts";

const manifest = JSON.parse(read("package.json"));

/** A command and all below it. */
export const family = (command) => [command, ...command.commands.flatMap(family)];
export const nameOf = (command) => (command ? `${nameOf(command.parent)} ${command.name()}`.trim() : "");

/** A simple command's words, up to a comment or a redirection. */
export function wordsOf(line) {
  const words = line.match(/<\(.*?\)|(?:"[^"]*"|'[^']*'|\S)+/g);
  const end = words.findIndex((word) => /^[#>|]/.test(word));
  return words.slice(0, end === -1 ? undefined : end).map((word) => word.replace(/(["'])(.*?)\1/g, "$2"));
}

/** Gives `line` to the real parser, with every action taken out. Gives the command that would have run. */
export async function parsed(line) {
  const [, ...args] = wordsOf(line);
  const program = await programFor(args[0]);
  let reached: unknown;
  for (const command of family(program)) {
    command.configureOutput({ writeErr: () => undefined });
    // A mere group, such as `ibac files`, must go on asking for one of its commands.
    if (command._actionHandler === null) continue;
    command.action(() => {
      reached = command;
    });
  }
  await program.parseAsync(args, { from: "user" });
  return nameOf(reached);
}

/** `npm install` names optional peers, at versions that the package takes. */
export function checkInstall(line) {
  for (const word of wordsOf(line).slice(2)) {
    const [, name, version = ""] = /^(.[^@]*)(?:@(.*))?$/.exec(word);
    expect(manifest.peerDependencies[name], line).toMatch(new RegExp(`(^|\\s)[~^]${version}`));
  }
}

/** For what a test cannot run: installing, testing and measuring. */
export function checkUnrun(line) {
  for (const command of line.split(" && ")) {
    const [program, first, ...rest] = wordsOf(command.replace(/^(\w+=\S+ )*/, ""));
    if (program === "node") expect(existsSync(join(PROJECT, first)), line).toBe(true);
    else if (program !== "npm") throw new Error(`nothing checks this command: ${line}`);
    else if (first === "install") checkInstall(command);
    else if (first === "run") expect(manifest.scripts, line).toHaveProperty([rest[0]]);
    else expect(["ci", "test", "link"], line).toContain(first);
  }
}
