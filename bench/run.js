// Measures the figures in docs/performance.md. Run it alone on the machine. Arguments choose parts.
import { rmSync } from "node:fs";
import { cpus, totalmem } from "node:os";
import { parseArgs } from "node:util";
import { figures } from "./figures.js";
import { folder } from "./support.js";

/** Each is the name of a file here, and of its function. */
const USUAL = [
  "queries",
  "load",
  "decisions",
  "paper",
  "start",
  "broker",
  "service",
  "pages",
  "policies",
  "embedded",
  "ranking",
  "recall",
  "text",
];
const LONG = ["growth", "crowd", "bigload", "scale"];

function print(part, rows) {
  const cells = rows.map(({ name, value, unit, atMost, atLeast, aim, met, of }) => [
    name,
    unit === "x" ? `${value}x` : `${value} ${unit}`,
    met === undefined
      ? ""
      : `${met ? "met" : "MISSED"}: ${atMost === undefined ? `≥ ${atLeast}` : `≤ ${atMost}`}`,
    aim === undefined ? "" : `aim ${aim}`,
    of ?? "",
  ]);
  const width = (column) => Math.max(...cells.map((row) => row[column].length));
  const lines = cells.map((row) => row.map((cell, column) => cell.padEnd(width(column))).join("  "));
  console.log(`\n${part}\n${lines.map((line) => `  ${line.trimEnd()}`).join("\n")}`);
}

try {
  const { values, positionals } = parseArgs({
    options: { json: { type: "boolean" } },
    allowPositionals: true,
  });
  const unknown = positionals.find((name) => ![...USUAL, ...LONG].includes(name));
  if (unknown) throw new Error(`there is no part ${unknown}; choose from ${[...USUAL, ...LONG].join(", ")}`);
  const machine = `${cpus().length} x ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GB, Node.js ${process.version}`;
  if (!values.json) console.log(machine);
  const parts = {};
  for (const name of positionals.length > 0 ? positionals : USUAL) {
    await (await import(`./${name}.js`))[name]();
    parts[name] = figures.splice(0);
    if (!values.json) print(name, parts[name]);
  }
  if (values.json) console.log(JSON.stringify({ version: 1, machine, parts }, null, 2));
} finally {
  rmSync(folder, { recursive: true });
}
