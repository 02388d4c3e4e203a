#!/usr/bin/env node
import { CommanderError } from "commander";
import { EXIT, report } from "./failure.ts";
import { programFor } from "./program.ts";

// Node 20 lacks this, and `pg` then loads all of `fetch` to learn where it runs.
if (!("navigator" in globalThis)) {
  Object.assign(globalThis, { navigator: { userAgent: "Node.js/20", platform: "", language: "en-US" } });
}

// A reader such as `head` may stop early.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") process.exitCode = report(error);
});

try {
  const program = await programFor(process.argv[2]);
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : EXIT.input;
  else process.exitCode = report(error);
}
