import { defineConfig } from "vitest/config";
import { POSTGRES } from "./test/support/servers.js";
import { SlowestFirst } from "./test/support/slowest-first.ts";

export default defineConfig({
  plugins: [
    {
      name: "sql-as-text",
      transform: (text, id) => (id.endsWith(".sql") ? `export default ${JSON.stringify(text)}` : undefined),
    },
  ],
  test: {
    include: ["test/**/*.test.ts"],
    globalSetup: "test/support/global-setup.ts",
    setupFiles: "test/support/each-file.ts",
    runner: POSTGRES ? undefined : "test/support/without-postgres.ts",
    execArgv: [
      "--min-semi-space-size=32",
      "--max-semi-space-size=64",
      "--require",
      "./test/support/late-tiering.cjs",
    ],
    isolate: false,
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // One more than CI has cores, because tests wait for locks and timeouts.
    maxWorkers: 3,
    sequence: { sequencer: SlowestFirst },
  },
});
