import type { Command } from "commander";
import { addCommand, onRun } from "../options.ts";

export function addDemo(program: Command): void {
  const description = "label a small company's records and query them, in a new folder (default: ibac-demo)";
  onRun(addCommand(program, "demo [folder]", description, "demo"), async (_, folder) => {
    const { runDemo } = await import("./demo/story.ts");
    await runDemo(folder);
  });
}
