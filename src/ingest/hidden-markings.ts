// Markings that a file shows to a person, but that are in no cell's value.
import { IbacError, quote } from "../errors.ts";
import type { Tag } from "../lattice/tag.ts";
import type { CompiledPolicy } from "../policy/policy.ts";
import type { IgnoredOptions } from "./ignored-markings.ts";
import { uncovered } from "./merged-rows.ts";

/** A format can show 3 as `Secret`, and a spreadsheet turns the label `1-2` into a date. */
export function formattedMarking(value: string, place: string): IbacError {
  const message = `nothing was loaded: the cell's number format may show something other than ${quote(value)}`;
  return new IbacError("formatted-marking", message, {
    place,
    hint: "Give the column the format Text, and type the markings as they should read.",
  });
}

/** Refuses a banner above the header, if the one marking for all rows does not cover it. */
export function requireTitlesCovered(
  titles: readonly string[],
  given: Tag,
  policy: CompiledPolicy,
  options: IgnoredOptions,
  place: string,
): void {
  const banners = titles
    .filter((title) => !options.notMarkings?.includes(title))
    .map((title) => title.replace(/^\s*(?:classification|marking|sensitivity)\s*:/i, "").trim());
  const banner = uncovered(banners, given, policy, options);
  if (banner === undefined) return;
  const message = `nothing was loaded: a title says ${quote(banner)}, which --marking ${quote(policy.marking(given))} does not cover`;
  throw new IbacError("ignored-markings", message, {
    place,
    hint: "Raise --marking. If the title does not restrict the rows, give all of it to --not-marking.",
  });
}
