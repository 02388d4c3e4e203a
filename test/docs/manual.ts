// The manual as data: its pages, and their fenced blocks.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const PROJECT = fileURLToPath(new URL("../..", import.meta.url));
export const read = (path) => readFileSync(join(PROJECT, path), "utf8");

export const PAGES = [
  "README.md",
  "examples/README.md",
  ...readdirSync(join(PROJECT, "docs"))
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];

const FENCED = /^( *)(`{3,}|~{3,})(.*)\n([\s\S]*?)^ *\2$/gm;

export function blocksOf(page, markdown = read(page)) {
  return Array.from(markdown.matchAll(FENCED), ({ 1: indent, 3: language, 4: text, index }) => ({
    place: `${page}:${markdown.slice(0, index).split("\n").length}`,
    language: language.trim(),
    text: text.replace(new RegExp(`^${indent}`, "gm"), ""),
  }));
}

export const proseOf = (page) => read(page).replace(FENCED, "");

/** A shell block's commands. In a `console` block, each has the output that is shown under it. */
export function commandsOf({ language, text }) {
  if (language === "console") {
    return Array.from(text.matchAll(/^\$ (.*)\n((?:(?!\$ ).*\n)*)/gm), ([, line, shown]) => ({
      line,
      shown,
    }));
  }
  const lines = text.replaceAll("\\\n", "").split("\n");
  return lines.filter((line) => /^[^#]/.test(line)).map((line) => ({ line }));
}
