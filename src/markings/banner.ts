// Banner lines and portion marks.
import { type Expression, malformed } from "./expression.ts";

const HINT = "Write it like `SECRET//SI/TK//NOFORN` or `SECRET//REL TO USA, GBR`.";
const RELEASE = /^REL +TO +/i;

/** Reads `SECRET//SI/TK//REL TO USA, FVEY`, or the same in brackets. Another nation's begins with `//`. */
export function readBanner(text: string): Expression {
  const trimmed = text.trim();
  const inner = trimmed.startsWith("(") && trimmed.endsWith(")") ? trimmed.slice(1, -1).trim() : trimmed;
  const nameIn = (part: string): string => {
    if (part.trim() === "") throw malformed(text, "lacks a name beside a separator", HINT);
    return part.trim();
  };
  const parts = inner.replace(/^\/\//, "").split(/\/\/?/).map(nameIn);
  return {
    all: parts.map((name, place) => {
      if (place === 0) return { name, role: "level" };
      if (!RELEASE.test(name)) return { name };
      const listed = name.replace(RELEASE, "").split(/, ?and | and |,/i);
      return { any: listed.map((each) => ({ name: nameIn(each), role: "choice" })) };
    }),
  };
}
