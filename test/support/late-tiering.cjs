// V8 optimizes much of PGlite in the background, which a store that lives for seconds never earns back.
// The flag waits for the first worker, because any flag makes Node compile its own modules afresh.
process.once("worker", () =>
  require("node:v8").setFlagsFromString("--wasm-tiering-budget=2000000000 --wasm-lazy-validation"),
);
