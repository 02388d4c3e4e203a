import { counted } from "../words.ts";

type Progress = (stage: string, done?: number, fraction?: number) => void;

const ESCAPES: Readonly<Record<string, string>> = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };

/** Text that cannot move the cursor, change colours or reorder the line. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (control) => ESCAPES[control] ?? `\\u${control.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** Results, on stdout. */
export function say(...lines: readonly string[]): void {
  process.stdout.write(`${lines.map(printable).join("\n")}\n`);
}

/** Everything else, on stderr. */
export function tell(news: string): void {
  process.stderr.write(`${printable(news)}\n`);
}

/** One line that is redrawn on a terminal; elsewhere a line for each stage, and then one every few seconds. */
export function progressLine(noun = "row"): { update: Progress; clear: () => void } {
  const live = process.stderr.isTTY;
  const clear = (): void => void (live && process.stderr.write("\r\x1b[K"));
  let last = { stage: "", at: 0 };
  const update: Progress = (stage, rows, fraction = 0) => {
    if (stage === last.stage && performance.now() - last.at < (live ? 100 : 3000)) return;
    last = { stage, at: performance.now() };
    clear();
    const done = rows === undefined ? "…" : `: ${counted(rows, noun)}, ${Math.floor(fraction * 100)}%`;
    process.stderr.write(`${printable(stage)}${done}${live ? "" : "\n"}`);
  };
  return { update, clear };
}
