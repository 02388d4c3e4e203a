// A subject's SQL must not end the transaction of `db.as`: what followed would have no subject, and a pooler would hand
// the connection on before it was clean. Only a statement's first words can end it, as one call takes one statement.
import { IbacError } from "../../../errors.ts";

export type Control =
  | { readonly verb: "begin"; readonly modes: string }
  | { readonly verb: "commit" | "rollback" | "savepoint" | "rollback to" | "other" };

const MOST_WORDS = 12;

/** Undefined for a statement that is not transaction control. */
export function controlIn(sql: string): Control | undefined {
  const [first, ...rest] = leadingWords(sql);
  if (rest[0] === "work" || (rest[0] === "transaction" && first !== "prepare")) rest.shift();
  switch (first) {
    case "begin":
    case "start":
      return { verb: "begin", modes: rest.join(" ") };
    case "commit":
    case "end":
      return { verb: rest.length === 0 ? "commit" : "other" };
    case "rollback":
    case "abort":
      return { verb: rest.length === 0 ? "rollback" : rest[0] === "to" ? "rollback to" : "other" };
    case "savepoint":
    case "release":
      return { verb: "savepoint" };
    default:
      return first === "prepare" && rest[0] === "transaction" ? { verb: "other" } : undefined;
  }
}

/** Savepoints pass. */
export function refuseEnding(sql: string): void {
  const verb = controlIn(sql)?.verb;
  if (verb !== undefined && verb !== "savepoint" && verb !== "rollback to") throw controlRefused();
}

export function controlRefused(message = "`db.as` begins and ends the transaction itself"): IbacError {
  return new IbacError("transaction-control", message, {
    hint: "Return to commit, and throw to roll back. For a part of it, use one transaction at a time on `tx.pool`.",
  });
}

/** In lower case, up to the first thing that is neither a word, a comma, a semicolon nor a comment. Comments nest. */
export function leadingWords(sql: string): string[] {
  const token = /[\s,;]+|--[^\n\r]*|(\/\*)|([a-z_][\w$]*)/iy;
  const bracket = /\/\*|\*\//g;
  const words: string[] = [];
  for (let found = token.exec(sql); found && words.length < MOST_WORDS; found = token.exec(sql)) {
    if (found[2]) words.push(found[2].toLowerCase());
    for (let depth = found[1] ? 1 : 0; depth > 0; token.lastIndex = bracket.lastIndex) {
      bracket.lastIndex = token.lastIndex;
      const next = bracket.exec(sql);
      if (next === null) return words;
      depth += next[0] === "/*" ? 1 : -1;
    }
  }
  return words;
}
