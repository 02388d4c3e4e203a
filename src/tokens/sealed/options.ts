import { IbacError } from "../../errors.ts";

/** A misspelt or null option must not quietly drop a `context`. */
export function requireTexts(given: unknown, required: readonly string[], optional: readonly string[]): void {
  const fields: Readonly<Record<string, unknown>> = Object(given);
  const names = [...required, ...optional];
  const isText = (name: string): boolean =>
    typeof fields[name] === "string" || (fields[name] === undefined && optional.includes(name));
  if (Object.keys(fields).every((name) => names.includes(name)) && names.every(isText)) return;
  throw new IbacError("bad-option", "a key is unknown or missing, or its value is not text", {
    hint: `Pass { ${names.join(", ")} } with text values, and leave out those that do not apply.`,
  });
}
