// The console works without this. With it, a form replaces only its part of the page, and shows that it is waiting.
import { attachEditor } from "./editor.ts";
import { suggestUsers } from "./suggest.ts";
import { markOutdated, showWaiting, swap } from "./swap.ts";

addEventListener("submit", (event) => {
  const form = event.target;
  if (!(form instanceof HTMLFormElement) || form.dataset.swap === undefined) return;
  event.preventDefault();
  swap(form, event.submitter);
});

addEventListener("input", ({ target }) => {
  const form = target instanceof Element ? target.closest("form") : null;
  if (form !== null) markOutdated(form);
});

// A new page may take a while, and Back must not bring the waiting with it.
addEventListener("click", (event) => {
  const link = event.target instanceof Element ? event.target.closest("a") : null;
  if (link?.hash === "" && !event.ctrlKey && !event.metaKey && !event.shiftKey) showWaiting(true);
});
addEventListener("pageshow", ({ persisted }) => persisted && showWaiting(false));

document.querySelectorAll<HTMLInputElement>("input[list]").forEach(suggestUsers);
document.querySelectorAll<HTMLFormElement>("form[data-editor]").forEach(attachEditor);
for (const form of document.querySelectorAll<HTMLFormElement>("form[data-at-once]")) swap(form, null);
