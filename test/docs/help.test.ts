import { expect, test } from "vitest";
import { programFor } from "../../src/cli/program.ts";
import { family, nameOf, parsed } from "./command-line.ts";

function helpOf(command) {
  let help = "";
  command.configureOutput({
    writeOut(text) {
      help += text;
    },
  });
  command.outputHelp();
  return help;
}

test.each(family(await programFor()).map((command) => [nameOf(command), command]))(
  "%s --help has an example that its parser takes",
  async (name, command) => {
    const examples = /^Example:\n((?: {2}ibac .*\n)+)/m.exec(helpOf(command))?.[1].trim().split("\n");
    expect(examples).toBeDefined();
    for (const example of examples) expect(`${await parsed(example)} `).toMatch(new RegExp(`^${name} `));
  },
);

test.each([
  "ibac who",
  "ibac who A --nonsense",
  "ibac audit verify now",
  "ibac ticket --as a --ttl soon",
  "ibac files",
])("the parser, without its actions, still refuses %s", (line) =>
  expect(parsed(line)).rejects.toMatchObject({ name: "CommanderError" }),
);
