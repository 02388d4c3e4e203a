// The English that sentences are put together from.

/** `toLocaleString` takes 20 ms to load its data, which a command with small numbers is spared. */
function grouped(count: number): string {
  return /^\d{1,3}$/.test(String(count)) ? String(count) : count.toLocaleString("en");
}

export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${grouped(count)} ${count === 1 ? noun : plural}`;
}

/** "a, b and c". More than `most` become "a, b and 7 others". */
export function listed(items: readonly string[], joint = "and", most = Number.POSITIVE_INFINITY): string {
  const kept = Math.max(1, most - 2);
  const shown =
    items.length > most ? [...items.slice(0, kept), counted(items.length - kept, "other")] : items;
  return shown.length > 1 ? `${shown.slice(0, -1).join(", ")} ${joint} ${shown.at(-1)}` : shown.join();
}

/** The first three of a list, and how many more. */
export function some(items: readonly string[]): string {
  return items.slice(0, 3).join(", ") + (items.length > 3 ? ` and ${grouped(items.length - 3)} more` : "");
}

/** The first 50 lines, and one that counts the rest. */
export function firstLines(lines: readonly string[]): string[] {
  const more = lines.length - 50;
  return [...lines.slice(0, 50), ...(more > 0 ? [`and ${grouped(more)} more`] : [])];
}
