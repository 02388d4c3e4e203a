import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join, resolve, sep } from "node:path";
import { expect, vi } from "vitest";

// Test files share a process, but each gets the tests' own modules afresh, with their hooks and their state.
// The source stays loaded and compiled, except for a file that mocks or spies, and the one after it.
const mocks = /\bvi\.(mock|doMock|spyOn|resetModules)\b/.test(
  readFileSync(expect.getState().testPath, "utf8"),
);
const modules = globalThis.__vitest_worker__.evaluatedModules.idToModuleMap;
const source = [...modules.values()].filter(({ id }) => id.startsWith(resolve("src") + sep));
const kept = mocks || globalThis.lastFileMocked ? [] : source.map((module) => [module, { ...module }]);
vi.resetModules();
for (const [module, state] of kept) Object.assign(module, state);
globalThis.lastFileMocked = mocks;

// While one copy of PGlite's code is held, V8 shares what it has compiled with every worker that loads it.
const pglite = createRequire(import.meta.url).resolve("@electric-sql/pglite");
globalThis.compiledPglite ??= new WebAssembly.Module(readFileSync(join(dirname(pglite), "pglite.wasm")));
