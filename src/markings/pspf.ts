// The email markings of Australia's Protective Security Policy Framework.
import { type IbacError, quote } from "../errors.ts";
import { type Expression, malformed } from "./expression.ts";
import { upperCase } from "./oracle.ts";

const HINT = "Write it like `[SEC=PROTECTED, CAVEAT=SH:CABINET, ACCESS=Legal-Privilege]`.";
/** A marking that expires keeps its level until someone relabels it. */
const UNRESTRICTING = new Set(["VER", "NS", "ORIGIN", "NOTE", "EXPIRES", "DOWNTO"]);
const RELEASE = /^RI:REL[ /]/i;
/** A note must not swallow a field, or a second marking. */
const SWALLOWED = /[[\]]|(?:SEC|DLM|CAVEAT|ACCESS) *=/i;

/** A caveat's type, which the policy's name for it may leave out. */
export const CAVEAT_TYPE = /^(?:C|FG|RI|SH):/i;

/** Reads `[SEC=PROTECTED, CAVEAT=SH:CABINET]`, or the same without brackets, as a header has it. */
export function readPspf(text: string): Expression {
  const refuse = (problem: string): IbacError => malformed(text, problem, HINT);
  const trimmed = text.trim();
  const inner = trimmed.startsWith("[") && trimmed.endsWith("]") ? trimmed.slice(1, -1) : trimmed;
  const levels: Expression[] = [];
  const rest: Expression[] = [];
  for (const field of inner.split(/(?<!\\),/)) {
    const equals = field.indexOf("=");
    const [key, name] = [upperCase(field.slice(0, equals).trim()), field.slice(equals + 1).trim()];
    if (equals < 0 || SWALLOWED.test(name)) throw refuse("has a part that is not one KEY=value");
    if (UNRESTRICTING.has(key)) continue;
    if (name === "") throw refuse(`has no value for ${quote(key)}`);
    if (key === "SEC") levels.push({ name, role: "level" });
    else if (key === "ACCESS" || key === "DLM") rest.push({ name });
    else if (key !== "CAVEAT") throw refuse(`has the unknown field ${quote(key)}`);
    else if (!RELEASE.test(name)) rest.push({ name, match: "caveat" });
    else {
      const countries = name.replace(RELEASE, "").split("/");
      if (countries.some((each) => each.trim() === "")) throw refuse('lacks a country beside "/"');
      rest.push({ any: countries.map((each) => ({ name: each.trim(), role: "choice" })) });
    }
  }
  if (levels.length !== 1) throw refuse("must have SEC exactly once");
  return { all: [...levels, ...rest] };
}
