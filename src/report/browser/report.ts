// Search and paging in the report. It only hides what is there, and a printed copy has every match.

/** The elements of one item. A user's row is in each part of the matrix. */
interface Item {
  readonly text: string;
  readonly elements: HTMLElement[];
}

function itemsOf(list: string): Item[] {
  const items = new Map<unknown, Item>();
  for (const element of document.querySelectorAll<HTMLElement>(`[data-of="${list}"]`)) {
    const searched = element.querySelector(element.dataset.search ?? ":not(*)") ?? element;
    const key = element.dataset.key ?? element;
    const item = items.get(key) ?? { text: (searched.textContent ?? "").toLowerCase(), elements: [] };
    item.elements.push(element);
    items.set(key, item);
  }
  return [...items.values()];
}

function page(controls: HTMLElement): void {
  const { pages = "", noun, perPage } = controls.dataset;
  const [search, status] = [controls.querySelector("input"), controls.querySelector("output")];
  const [previous, next] = controls.querySelectorAll("button");
  if (!search || !status || !previous || !next) return;
  const [items, size] = [itemsOf(pages), Number(perPage)];
  const figure = (count: number): string => count.toLocaleString("en");
  let [first, found] = [0, items.length];
  const show = (from: number): void => {
    const wanted = search.value.trim().toLowerCase();
    [first, found] = [from, 0];
    for (const { text, elements } of items) {
      const place = text.includes(wanted) ? found++ : undefined;
      for (const element of elements) {
        element.hidden = place === undefined;
        element.classList.toggle("off-page", place !== undefined && (place < first || place >= first + size));
      }
    }
    const range =
      size === 1 ? figure(first + 1) : `${figure(first + 1)}–${figure(Math.min(found, first + size))}`;
    status.value = found === 0 ? `No ${noun} match` : `${range} of ${figure(found)} ${noun}`;
    controls.dataset.searched = wanted;
    // Not `disabled`, which would drop the keyboard's place.
    previous.ariaDisabled = String(first === 0);
    next.ariaDisabled = String(first + size >= found);
  };
  search.addEventListener("input", () => show(0));
  previous.addEventListener("click", () => show(Math.max(0, first - size)));
  next.addEventListener("click", () => first + size < found && show(first + size));
  show(0);
  controls.hidden = false;
}

// Laying out tens of thousands of rows, only to hide them, would take many seconds.
document.documentElement.classList.add("starting");
addEventListener("DOMContentLoaded", () => {
  document.querySelectorAll<HTMLElement>("[data-pages]").forEach(page);
  document.documentElement.classList.remove("starting");
});

let opened: HTMLDetailsElement[] = [];
addEventListener("beforeprint", () => {
  opened = [...document.querySelectorAll<HTMLDetailsElement>(":is(.more, #doctor .sums):not([open])")];
  for (const details of opened) details.open = true;
});
addEventListener("afterprint", () => {
  for (const details of opened) details.open = false;
});
