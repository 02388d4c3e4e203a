// The project hierarchy, cut into trees that each fit on a page.
import type { Label } from "../policy/labels.ts";

export interface Branch {
  readonly label: Label;
  readonly children: readonly Branch[];
  /** It has sub-projects, which are drawn in another place. */
  readonly continued: boolean;
}

export interface Family {
  readonly root: Branch;
  /** Whether the root is itself under another project, or has more children than one tree shows. */
  readonly isPart: boolean;
  readonly names: readonly string[];
}

const MOST_IN_TREE = 24;
const MOST_GENERATIONS = 4;

/** Every link from a project to a sub-project is in exactly one tree. */
export function projectFamilies(projects: readonly Label[]): Family[] {
  const children = new Set(projects.flatMap(({ below }) => below));
  const roots = projects.filter((project) => !children.has(project));
  const placed = new Set(roots);
  const families: Family[] = [];
  for (const top of roots) {
    const waiting = [top];
    for (const label of waiting) {
      const below = [...new Set(label.below)];
      for (let from = 0; from === 0 || from < below.length; from += MOST_IN_TREE) {
        const own = below.slice(from, from + MOST_IN_TREE);
        const names = [label.name, ...own.map(({ name }) => name)];
        const grow = (child: Label, generation: number): Branch => {
          const next = [...new Set(child.below)];
          const isFirst = !placed.has(child);
          const fits = generation < MOST_GENERATIONS && names.length + next.length <= MOST_IN_TREE + 1;
          placed.add(child);
          if (isFirst && !fits && next.length > 0) waiting.push(child);
          if (!isFirst || !fits) return { label: child, children: [], continued: next.length > 0 };
          names.push(...next.map(({ name }) => name));
          return { label: child, children: next.map((each) => grow(each, generation + 1)), continued: false };
        };
        const root = { label, children: own.map((child) => grow(child, 2)), continued: false };
        families.push({ root, isPart: label !== top || from > 0, names });
      }
    }
  }
  return families;
}
