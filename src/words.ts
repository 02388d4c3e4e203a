// The English that sentences are put together from.

export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${count.toLocaleString("en")} ${count === 1 ? noun : plural}`;
}

/** "a, b and c". More than `most` become "a, b and 7 others". */
export function listed(items: readonly string[], joint = "and", most = Number.POSITIVE_INFINITY): string {
  const kept = Math.max(1, most - 2);
  const shown =
    items.length > most ? [...items.slice(0, kept), counted(items.length - kept, "other")] : items;
  return shown.length > 1 ? `${shown.slice(0, -1).join(", ")} ${joint} ${shown.at(-1)}` : shown.join();
}
