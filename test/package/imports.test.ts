// The linter's rules for imports, on a made-up tree with the layout that docs/development.md gives.
import { spawnSync } from "node:child_process";
import { cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, relative, resolve } from "node:path";
import { expect, test } from "vitest";
import { scratch } from "../support/scratch.ts";

const LAYOUT = readFileSync("docs/development.md", "utf8")
  .match(/^\| `src\/[^|]*/gm)
  .flatMap((cell) => cell.match(/src\/[^`]*/g));

/** The names of the files that the linter refuses. */
function refused(files) {
  const folder = scratch({ ".gitignore": "dist" });
  for (const path of ["biome.json", ".ci"]) cpSync(path, join(folder, path), { recursive: true });
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), text);
  }
  const flags = ["lint", "--reporter=github", "--diagnostic-level=error", "--max-diagnostics=none"];
  const { stdout } = spawnSync(resolve("node_modules/.bin/biome"), flags, { cwd: folder, encoding: "utf8" });
  return [...new Set(Array.from(stdout.matchAll(/file=[^,]*?(src\/[^,]*)/g), (match) => match[1]))].sort();
}

test("a folder may import those above it in the layout, and no other; nor may a store import a store", () => {
  const files = {};
  const wrong = [];
  for (const [own, from] of LAYOUT.entries()) {
    for (const [other, to] of LAYOUT.entries()) {
      if (own === other) continue;
      const path = `${from.replace("*.ts", "")}to-${other}.ts`;
      const target = relative(dirname(path), `${to.replace("*.ts", "")}any.ts`);
      files[path] = `import "${target.startsWith(".") ? "" : "./"}${target}";`;
      if (other > own || (from + to).match(/stores/g)?.length === 2) wrong.push(path);
    }
  }
  expect(wrong.length).toBeGreaterThan(100);
  expect(refused(files)).toEqual(wrong.sort());
});

test("every way of importing counts, and so do cycles and folders that have no place", () => {
  const wrong = {
    "src/policy/type.ts": 'import type { T } from "../cli/any.ts"; export type U = T;',
    "src/policy/dynamic.ts": 'export const load = () => import("../cli/any.ts");',
    "src/policy/inline.ts": 'export type T = import("../cli/any.ts").T;',
    "src/policy/again.ts": 'export * from "../cli/any.ts";',
    "src/lattice/node.ts": 'import "node:crypto";',
    "src/unplaced/any.ts": 'import "../errors.ts";',
    "src/cli/hen.ts": 'import type { Egg } from "./egg.ts"; export type Hen = Egg[];',
    "src/cli/egg.ts": 'import type { Hen } from "./hen.ts"; export type Egg = Hen[];',
  };
  expect(refused({ ...wrong, "src/lattice/right.ts": 'import "./tag.ts";' })).toEqual(
    Object.keys(wrong).sort(),
  );
});
