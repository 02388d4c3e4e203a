import { fileURLToPath } from "node:url";
import { defineConfig } from "tsdown";

const subpaths = {
  index: "src/index.ts",
  postgres: "src/stores/postgres/index.ts",
  redis: "src/stores/redis/index.ts",
  langchain: "src/langchain/index.ts",
  sealed: "src/tokens/sealed/index.ts",
  masks: "src/tokens/mask.ts",
  nats: "src/stores/nats/index.ts",
  hono: "src/server/middleware/hono.ts",
  express: "src/server/middleware/express.ts",
};

const bundled = ["yaml", "preact", "preact-render-to-string"];

const program = defineConfig({
  entry: {
    ...subpaths,
    cli: "src/cli/main.ts",
    "embedded-worker": "src/stores/postgres/embedded/worker.ts",
  },
  loader: { ".sql": "text" },
  // Installed, it is over 70 files that slow every start. Its ES modules build needs no `require` in a user's bundle.
  alias: { yaml: fileURLToPath(new URL("node_modules/yaml/browser/index.js", import.meta.url)) },
  deps: { onlyBundle: bundled },
  copy: bundled.map((name) => ({ from: `node_modules/${name}/LICENSE`, rename: `${name}.LICENSE` })),
  fixedExtension: false,
  // Each file's types are read from that file alone, which is several times quicker. Its exports need annotations.
  dts: { oxc: true, entry: Object.values(subpaths) },
  logLevel: "warn",
});

const pages = defineConfig({
  entry: { report: "src/report/browser/report.ts", console: "src/server/console/browser/console.ts" },
  platform: "browser",
  outDir: "dist/assets",
  copy: ["src/**/browser/*.{css,svg}"],
  dts: false,
  logLevel: "warn",
});

export default [program, pages];
