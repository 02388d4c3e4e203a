import { chromium } from "playwright-core";
import { expect, onTestFinished } from "vitest";
import { program } from "./programs.ts";
import { closeLater } from "./stores.ts";

export const CHROMIUM = program("chromium", "chromium", "the browser's tests");
export const PHONE = { width: 360, height: 740 };

/** Text that would show, run or reorder a line if it were ever taken for markup. */
export const HOSTILE = {
  user: "<img src=x onerror=alert(1)>",
  label: "<i>'x'-->\u202egnp",
  process: "</textarea></script><script>alert(2)</script>",
  text: '"><svg onload=alert(3)>&amp;',
};

let launched: unknown;

/** A page with cookies of its own. The test fails if a script throws, opens a dialog or meets the content security policy. */
export async function newPage(options = {}) {
  launched ??= chromium.launch({ executablePath: CHROMIUM.path, args: ["--disable-gpu"] }).then((browser) => {
    closeLater(() => browser.close());
    return browser;
  });
  const page = await (await (await launched).newContext(options)).newPage();
  const trouble = [];
  page.setDefaultTimeout(60_000);
  page.on("pageerror", (error) => trouble.push(error.message));
  page.on("dialog", (dialog) => trouble.push(dialog.message()) && dialog.dismiss());
  page.on(
    "console",
    (message) => /Content Security Policy|Trusted/.test(message.text()) && trouble.push(message.text()),
  );
  onTestFinished(async () => {
    await page.context().close();
    expect(trouble).toEqual([]);
  });
  return page;
}

/** The text of each element that shows, with its white space made single. */
export function texts(page, selector) {
  return page.$$eval(selector, (all) =>
    // biome-ignore lint/performance/useDomNodeTextContent: it is what a reader sees
    all.filter((each) => each.checkVisibility()).map((each) => each.innerText.replace(/\s+/g, " ").trim()),
  );
}

/** Nothing that `HOSTILE` holds has become an element, and the page does not scroll sideways. */
export async function expectTidy(page) {
  expect(
    await page.evaluate(() => ({
      planted: document.querySelectorAll("img, [onload], body script, i:not(.quiet)").length,
      reordered: document.body.textContent
        .replace(document.querySelector("textarea")?.textContent, "")
        .includes("\u202e"),
      overflow: document.documentElement.scrollWidth - innerWidth,
    })),
  ).toEqual({ planted: 0, reordered: false, overflow: 0 });
}
