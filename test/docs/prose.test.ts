import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { programFor } from "../../src/cli/program.ts";
import { checkInstall, family, nameOf } from "./command-line.ts";
import { PAGES, PROJECT, proseOf, read } from "./manual.ts";

const program = await programFor();
const flagsOf = (command) => command.options.map(({ long }) => long);
const spansOf = (page) =>
  Array.from(proseOf(page).matchAll(/`([^`]+)`/g), ([, span]) => span.replace(/\s+/g, " "));

/** As GitHub makes them. */
const anchorsOf = (page) =>
  Array.from(proseOf(page).matchAll(/^#+ (.*)/gm), ([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-"),
  );

const linksOf = (page) =>
  Array.from(proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g), ([, path, anchor]) => ({
    path: path ? join(dirname(page), path) : page,
    anchor,
  }));

test.each(PAGES)("the links of %s lead to a file and a heading", (page) => {
  const leads = ({ path, anchor }) =>
    existsSync(join(PROJECT, path)) && (!anchor || anchorsOf(path).includes(anchor));
  expect(linksOf(page).filter((link) => !leads(link))).toEqual([]);
});

test("the README leads to every page", () => {
  const linked = linksOf("README.md").map(({ path }) => path);
  expect(PAGES.filter((page) => page !== "README.md" && !linked.includes(page))).toEqual([]);
});

test("the page on commands has them all", () => {
  const rows = read("docs/commands.md").match(/^\| `.*? \| /gm);
  const listed = (name) =>
    rows.some((row) => name.split(" ").every((word) => new RegExp(`[\` ]${word}[\` ]`).test(row)));
  const names = program.commands.flatMap(family).map((command) => nameOf(command).replace("ibac ", ""));
  expect(names.filter((name) => !listed(name))).toEqual([]);
});

/** Of pg_dump, pg_restore and mariadb-dump. */
const OTHERS = [
  "--jobs",
  "--routines",
  "--role",
  "--enable-row-security",
  "--no-owner",
  "--no-privileges",
  "--no-comments",
];

test.each(PAGES)("the commands, flags and packages that the text of %s names exist", (page) => {
  const unknown = [];
  for (const span of spansOf(page)) {
    if (span.startsWith("npm install ")) checkInstall(span);
    const words = span.replace(/^ibac /, "").split(" ");
    let command = program;
    for (const word of words) command = command.commands.find((each) => each.name() === word) ?? command;
    const named = program.commands.some((each) => each.name() === words[0]);
    if (/^ibac [a-z]/.test(span) && !named) unknown.push(span);
    if (!named && !/^--[a-z]/.test(span)) continue;
    // Without `ibac`, a name such as `apply` may be any layer's.
    const known = [program, ...family(span.startsWith("ibac ") ? command : program)].flatMap(flagsOf);
    const flags = span.match(/--[a-z][a-z-]*/g) ?? [];
    if (flags.some((flag) => ![...known, ...OTHERS, "--help"].includes(flag))) unknown.push(span);
  }
  expect(unknown).toEqual([]);
});
