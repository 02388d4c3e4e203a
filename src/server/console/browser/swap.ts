// Sends a form, and puts one region of the reply in the page. The browser parses the reply: no string becomes markup here.

const pending = new Map<string, XMLHttpRequest>();
/** The regions whose question has been edited since it was last sent. */
const edited = new Set<string>();

function announce(news: string, waiting: boolean): void {
  const status = document.getElementById("status");
  if (status === null) return;
  status.textContent = news;
  status.className = waiting ? "busy" : "unseen";
}

export function showWaiting(waiting: boolean): void {
  announce(waiting ? "Loading…" : "", waiting);
}

/** For a form that is answered in another region. The mark outlasts a reply that was already on its way. */
export function markOutdated(form: HTMLFormElement): void {
  const region = document.getElementById(form.dataset.swap ?? "");
  if (region === null) return;
  edited.add(region.id);
  region.classList.add("outdated");
}

function versionOf(page: Document): string | undefined {
  return page.querySelector<HTMLElement>("[data-version]")?.dataset.version;
}

export function swap(form: HTMLFormElement, submitter: HTMLElement | null): void {
  const region = document.getElementById(form.dataset.swap ?? "") ?? form.closest("[data-region]");
  if (region === null) return;
  edited.delete(form.dataset.swap ?? "");
  const fields = new URLSearchParams();
  for (const [name, value] of new FormData(form, submitter)) fields.append(name, String(value));
  // Attributes, because a field's name can hide a form's own properties.
  const posts = form.getAttribute("method") === "post";
  const address = posts ? location.pathname : `${location.pathname}?${fields}`;
  const request = new XMLHttpRequest();
  const earlier = pending.get(region.id);
  pending.set(region.id, request);
  earlier?.abort();
  request.open(posts ? "POST" : "GET", address);
  request.responseType = "document";
  request.addEventListener("loadend", () => {
    if (pending.get(region.id) !== request) return;
    pending.delete(region.id);
    const reply = request.responseXML;
    // The rest of the page is from an earlier count or policy, and must not stand beside the new one.
    if (reply && request.status === 200 && versionOf(reply) !== versionOf(document)) {
      history.replaceState(null, "", address);
      location.reload();
      return;
    }
    const fresh = reply?.getElementById(region.id);
    (fresh ?? region).classList.toggle("outdated", edited.has(region.id));
    const shown = fresh ? replace(region, fresh) : showFailure(region, reply);
    if (fresh && form.dataset.unlisted === undefined) history.replaceState(null, "", address);
    const news = shown.querySelectorAll("[data-announce], .empty, output");
    if (pending.size === 0) announce([...news].map((each) => each.textContent).join(" "), false);
    document.dispatchEvent(new Event("swapped"));
  });
  region.ariaBusy = "true";
  showWaiting(true);
  request.send(posts ? fields : null);
}

function replace(region: Element, fresh: Element): Element {
  const focused = region.contains(document.activeElement) ? document.activeElement : null;
  region.replaceWith(fresh);
  if (focused === null) return fresh;
  const twin = document.getElementById(focused.id) ?? fresh.querySelector("h2");
  twin?.closest("details")?.setAttribute("open", "");
  twin?.focus();
  if (twin instanceof HTMLInputElement) twin.setSelectionRange(twin.value.length, twin.value.length);
  return fresh;
}

/** What was typed stays. The region's old answer is faded, so that it is not taken for the new one. */
function showFailure(region: Element, reply: Document | null): Element {
  const notice = document.createElement("div");
  const said = reply?.getElementById("failure");
  notice.className = "failure";
  notice.role = "alert";
  if (said) notice.append(...said.children);
  else {
    notice.classList.add("notice", "bad");
    notice.textContent = "The service did not answer. Check that ibac serve is running, and try again.";
  }
  region.querySelector(".failure")?.remove();
  region.querySelector("h2")?.after(notice);
  region.ariaBusy = null;
  return notice;
}
