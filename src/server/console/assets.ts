// The console's scripts and styles. They hold nothing of the policy, so anyone may fetch them.
import { asset } from "../../report/html/render.ts";
import type { Reply } from "./page.ts";

export const ASSET_PATH = "/console/assets/";

const TYPES = {
  "report.css": "text/css",
  "console.css": "text/css",
  "console.js": "text/javascript",
  "icon.svg": "image/svg+xml",
};

/** By path. */
export function readAssets(): ReadonlyMap<string, Reply> {
  return new Map(
    Object.entries(TYPES).map(([name, type]) => [
      ASSET_PATH + name,
      { status: 200, body: asset(name), headers: { "content-type": `${type}; charset=utf-8` } },
    ]),
  );
}
