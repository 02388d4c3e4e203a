/** Offers the users whose names match what is typed. There may be too many to send them all. */
export function suggestUsers(input: HTMLInputElement): void {
  let last: AbortController | undefined;
  input.addEventListener("input", async () => {
    last?.abort();
    last = new AbortController();
    // Without suggestions, a name can still be typed.
    const names: unknown = await fetch(`users?${new URLSearchParams({ q: input.value })}`, {
      signal: last.signal,
    })
      .then((reply) => reply.json())
      .catch(() => undefined);
    if (Array.isArray(names))
      input.list?.replaceChildren(...names.map((name) => new Option("", String(name))));
  });
}
