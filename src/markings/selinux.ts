// The security levels of SELinux's multi-level policies.
import { type Expression, malformed, type Word } from "./expression.ts";
import { requireWithin } from "./limits.ts";

const HINT = "Write one level like `s2:c0.c5,c9`, without a user, role, type or range of levels.";
const CATEGORIES = /^c(0|[1-9]\d{0,8})(?:\.c(0|[1-9]\d{0,8}))?$/i;

/** Reads `s2:c0.c5,c9`. A dot is an inclusive run. */
export function readSelinux(text: string): Expression {
  const [level = "", categories, extra] = text.trim().split(":", 3);
  if (!/^s\d+$/i.test(level) || extra !== undefined) throw malformed(text, "is not one SELinux level", HINT);
  const all: Word[] = [{ name: level, role: "level" }];
  for (const run of categories?.split(",") ?? []) {
    const [, first, last = first] = CATEGORIES.exec(run.trim()) ?? [];
    if (first === undefined) throw malformed(text, "has a part that is no category", HINT);
    if (Number(last) < Number(first)) throw malformed(text, "has a run that goes backwards", HINT);
    requireWithin("names", all.length + Number(last) - Number(first) + 1);
    for (let number = Number(first); number <= Number(last); number++) all.push({ name: `c${number}` });
  }
  return { all };
}
