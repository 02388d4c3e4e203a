import { type Document, isMap, isScalar, isSeq, LineCounter, visit } from "yaml";
import { IbacError } from "../../errors.ts";
import { parseYaml, type Refuse } from "../../policy/yaml-syntax.ts";
import { fieldClues } from "./fields.ts";
import type { Clue } from "./types.ts";

interface FrontMatter {
  readonly clues: readonly Clue[];
  readonly title?: string | undefined;
  /** The text that follows it. */
  readonly rest: string;
}

const WHERE = "the front matter";
const YAML_BLOCK = /^\s*---[ \t]*\n((?:.*\n)*?)(?:---|\.\.\.)[ \t]*(?:\n|$)/;
const TOML_BLOCK = /^\s*\+\+\+[ \t]*\n((?:.*\n)*?)\+\+\+[ \t]*(?:\n|$)/;
const FIELD_LINE = /^[ \t]*["']?([\w .-]{1,60})["']?[ \t]*[:=](.*)$/gm;
/** Front matter is short; a rule far down a long document does not close it. */
const SEARCHED = 64 * 1024;

export function splitFrontMatter(text: string): FrontMatter {
  const head = text.slice(0, SEARCHED);
  const yaml = YAML_BLOCK.exec(head);
  const block = yaml ?? TOML_BLOCK.exec(head);
  if (block === null) {
    if (/^\s*(---|\+\+\+)[ \t]*\n/.test(head)) refuseIfMarked(head, "is not closed");
    return { clues: [], rest: text };
  }
  const [whole, inside = ""] = block;
  const fields = yaml ? yamlFields(inside) : tomlFields(inside);
  if (fields === undefined) {
    refuseIfMarked(inside, "is not valid YAML");
    // Two rules with a banner or prose between them.
    return { clues: [], rest: text };
  }
  return {
    clues: fields.flatMap(({ name, value }) => fieldClues(name, value, WHERE)),
    title: fields.find(({ name }) => name.toLowerCase() === "title")?.value,
    rest: text.slice(whole.length),
  };
}

interface Field {
  readonly name: string;
  readonly value: string;
}

/** Nested and repeated keys count too, so that no stated marking is lost. */
function yamlFields(block: string): Field[] | undefined {
  const document = parsed(block);
  if (document === undefined || !isMap(document.contents)) return undefined;
  const textOf = (node: unknown): string => {
    if (isSeq(node)) return node.items.map(textOf).join(", ");
    return isScalar(node) ? String(node.value ?? "") : String(node ?? "");
  };
  const fields: Field[] = [];
  visit(document, {
    Pair: (_, { key, value }) => void fields.push({ name: textOf(key), value: textOf(value) }),
  });
  return fields;
}

function parsed(block: string): Document | undefined {
  const refuse: Refuse = (_, message, hint, code) => {
    throw code === undefined
      ? new SyntaxError(message)
      : new IbacError("bad-front-matter", message, { hint });
  };
  try {
    return parseYaml(block, new LineCounter(), refuse, false);
  } catch (error) {
    if (error instanceof SyntaxError) return undefined;
    throw error;
  }
}

/** Only one-line strings are unquoted. Any other value stays as written, and so is no marking. */
function tomlFields(block: string): Field[] {
  return lineFields(block).map(({ name, value }) => ({
    name,
    value: /^(["'])([^"']*)\1\s*(?:#.*)?$/.exec(value)?.[2] ?? value,
  }));
}

function lineFields(block: string): Field[] {
  return Array.from(block.matchAll(FIELD_LINE), ([, name = "", value = ""]) => ({
    name: name.trim(),
    value: value.trim(),
  }));
}

function refuseIfMarked(block: string, problem: string): void {
  if (lineFields(block).every(({ name, value }) => fieldClues(name, value, WHERE).length === 0)) return;
  throw new IbacError("bad-front-matter", `the front matter has a marking, but ${problem}`, {
    hint: "Put front matter between two lines of ---, and quote a value that holds a colon.",
  });
}
