import { IbacError, quote } from "../errors.ts";
import type { Tag } from "../lattice/tag.ts";
import type { CompiledPolicy, MarkingOptions } from "../policy/policy.ts";

/** Refuses a cell whose lines read as rows with these `markings`, if the `tag` of its row would open one of them. */
export function requireCovered(
  markings: readonly string[],
  tag: Tag,
  policy: CompiledPolicy,
  options: MarkingOptions,
  place: string,
): void {
  const opened = uncovered(markings, tag, policy, options);
  if (opened === undefined) return;
  const message = `nothing was loaded: a quoted cell holds what looks like a row marked ${quote(opened)}`;
  throw new IbacError("merged-rows", `${message}, which would be stored as ${quote(policy.marking(tag))}`, {
    place,
    hint:
      'If its quotes belong to two rows, quote each of those cells and write the quote twice: "5"" disk".\n' +
      "If it is one cell, raise the row's marking, or load the row from JSON.",
  });
}

/** The first of these texts that is a marking, and restricts more than `tag`. */
function uncovered(
  texts: readonly string[],
  tag: Tag,
  policy: CompiledPolicy,
  options: MarkingOptions,
): string | undefined {
  return texts.find((text) => {
    try {
      return !policy.labels.implies(tag, policy.tag(text, options));
    } catch (error) {
      if (error instanceof IbacError) return false;
      throw error;
    }
  });
}
