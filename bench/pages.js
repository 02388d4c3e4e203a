// The report and the console, with 10,000 users, 1,500 labels and 20,000 markings.
import assert from "node:assert";
import { execSync, spawn } from "node:child_process";
import { once } from "node:events";
import { statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath, pathToFileURL } from "node:url";
import { chromium } from "playwright-core";
import { loadPolicy } from "../dist/index.js";
import { LEVELS, largePolicy } from "../test/support/large-policy.js";
import { figure, shown } from "./figures.js";
import { folder, ibac, seconds, withServer } from "./support.js";

const CLI = fileURLToPath(new URL("../dist/cli.js", import.meta.url));
const ROWS = 200_000;
const MARKINGS = 20_000;

export function pages() {
  return withServer(async (db) => {
    const place = ["--policy", "large.yaml", "--db", db];
    const marking = (n) => `${LEVELS[n % 4]}, c${n % 1000}, p${(7 * n) % 496}`;
    const rows = Array.from({ length: ROWS }, (_, id) => `${id},"${marking(id % MARKINGS)}"`);
    writeFileSync(join(folder, "large.yaml"), largePolicy());
    writeFileSync(join(folder, "large.csv"), `id,marking\n${rows.join("\n")}\n`);
    ibac("apply", ...place);
    ibac("load", "large.csv", "--table", "docs", "--marking-column", "marking", "--key", "id", ...place);
    const unit = await seconds(() => loadPolicy(join(folder, "large.yaml")), 3);
    const timed = async (name, work, repeats = 3) => {
      const time = await seconds(work, repeats);
      figure(name, time / unit, { of: `${shown(time)} against ${shown(unit)} for loadPolicy` });
    };

    await timed("ibac report", () => ibac("report", "--out", "large.html", ...place));
    figure("the report's size", statSync(join(folder, "large.html")).size / 1e6, { unit: "MB" });
    const child = spawn(process.execPath, [CLI, "serve", "--port", "0", "--format", "json", ...place], {
      cwd: folder,
      stdio: ["ignore", "pipe", "ignore"],
    });
    const browser = await chromium.launch({
      executablePath: execSync("command -v chromium", { encoding: "utf8" }).trim(),
    });
    try {
      const { console: link } = JSON.parse((await once(createInterface(child.stdout), "line"))[0]);
      const [report, page] = [await browser.newPage(), await browser.newPage()];
      await timed("opening the report", () => report.goto(pathToFileURL(join(folder, "large.html")).href));
      await report.close();
      await inConsole(page, link, timed);
    } finally {
      await browser.close();
      await (child.kill() && once(child, "exit"));
    }
  });
}

async function inConsole(page, link, timed) {
  const press = async (name) => {
    await page.locator(name).click();
    await page.waitForFunction(() => !document.querySelector("[aria-busy=true]"));
  };
  await timed("the first overview", () => page.goto(link).then(() => page.waitForSelector("#doctor")), 1);
  await timed("counting again", () => page.reload());
  await timed("turning a page", () => press('[id="what.page.Next"]'));
  assert.match(await page.textContent("#matrix"), /37–48 of 20,000 markings/);
  await page.goto(new URL("what-if", link).href);
  await page.locator("#policy").evaluate((area) => {
    area.value = area.value.replace("Internal, p1", "Confidential, p1");
  });
  await timed("what if, where 5,000 users gain", () => press("[data-editor] button"));
  assert.match(await page.textContent(".verdict"), /^5,000 users/);
}
