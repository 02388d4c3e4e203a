import { programFor } from "../../../src/cli/program.ts";

function optionLine(option) {
  const facts = [
    option.mandatory && "required",
    option.argChoices?.join("|"),
    option.defaultValue !== undefined && `default ${JSON.stringify(option.defaultValue)}`,
    option.envVar,
  ].filter(Boolean);
  return `  ${option.flags}${facts.length > 0 ? ` (${facts.join(", ")})` : ""}`;
}

function linesOf(command, parents) {
  const path = [...parents, command.name()];
  const operands = command.registeredArguments.map((argument) => {
    const name = argument.name() + (argument.variadic ? "..." : "");
    return argument.required ? `<${name}>` : `[${name}]`;
  });
  return [
    [...path, ...operands].join(" "),
    ...command.options.map(optionLine).sort(),
    ...command.commands
      .toSorted((a, b) => (a.name() < b.name() ? -1 : 1))
      .flatMap((child) => linesOf(child, path)),
  ];
}

/** Every command and flag that the parser takes. */
export async function commandLines() {
  return linesOf(await programFor(), []);
}
