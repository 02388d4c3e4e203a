// The draft's editor: line numbers, checking as one types, and the line of a mistake.

const PAUSE_MS = 600;
/** A longer draft takes the server a while, so it is checked only on request. */
const LONGEST_AS_TYPED = 100_000;

export function attachEditor(form: HTMLFormElement): void {
  const [area, numbers] = [form.querySelector("textarea"), form.querySelector("pre")];
  if (area === null || numbers === null) return;
  const mistake = (): DOMStringMap => document.querySelector<HTMLElement>("[data-line]")?.dataset ?? {};
  const lineHeight = (): number => Number.parseFloat(getComputedStyle(area).lineHeight);
  let timer: number | undefined;

  const number = (): void => {
    numbers.textContent = area.value
      .split("\n")
      .map((_, place) => place + 1)
      .join("\n");
    numbers.scrollTop = area.scrollTop;
  };
  const mark = (): void => {
    const { line } = mistake();
    area.ariaInvalid = String(line !== undefined);
    area.style.setProperty("--line-at-fault", String(Number(line) - 1));
  };
  const goToMistake = (): void => {
    const [line, column] = [Number(mistake().line) - 1, Number(mistake().column) - 1];
    const at = area.value.split("\n", line).reduce((length, each) => length + each.length + 1, column);
    area.focus();
    area.setSelectionRange(at, at);
    area.scrollTop = line * lineHeight() - area.clientHeight / 2;
  };

  area.addEventListener("scroll", () => {
    numbers.scrollTop = area.scrollTop;
  });
  area.addEventListener("input", () => {
    number();
    clearTimeout(timer);
    if (area.value.length <= LONGEST_AS_TYPED) timer = setTimeout(() => form.requestSubmit(), PAUSE_MS);
  });
  // After Back, the browser puts in what was typed, and the answer is about another text.
  addEventListener("pageshow", () => {
    if (area.value !== area.defaultValue) area.dispatchEvent(new Event("input", { bubbles: true }));
  });
  form.addEventListener("submit", () => clearTimeout(timer));
  document.addEventListener("swapped", mark);
  addEventListener(
    "click",
    ({ target }) => target instanceof Element && target.matches("[data-line]") && goToMistake(),
  );
  number();
  mark();
}
