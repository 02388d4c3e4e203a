// V8 optimizes much of PGlite in the background, which a store that lives for seconds never earns back. A command's is
// shortest. The flags wait for the first worker, because any flag makes Node compile its own modules afresh.
const budget = process.send === undefined ? 2e9 : 2e8;
process.once("worker", () =>
  require("node:v8").setFlagsFromString(`--wasm-tiering-budget=${budget} --wasm-lazy-validation`),
);
