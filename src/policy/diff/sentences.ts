import { quote } from "../../errors.ts";
import { counted, listed } from "../../words.ts";
import type { Change, ChangeKind, Effect, PolicyDiff } from "./change.ts";
import { aboutPartner } from "./partners.ts";

/** What is said of a subject, after one name and after several. */
type Predicate = readonly [one: string, many: string];

interface Group {
  readonly effect: Effect;
  readonly via: string | null;
  readonly predicate: Predicate;
  readonly users: string[];
}

/** A sentence about more users leaves names out. */
export const MOST_NAMES = 4;
const READING: ReadonlySet<ChangeKind> = new Set([
  "subject",
  "labels",
  "reads-integrity",
  "reads-unrated",
  "rows",
]);
const VERBS = { gain: ["gains", "gain"], loss: ["loses", "lose"], none: ["keeps", "keep"] } as const;

/** Labels and words first, then gains, then losses. Users of whom the same is said share a sentence. */
export function diffSentences({ changes }: PolicyDiff): string[] {
  const groups = new Map<string, Group>();
  for (const parts of bySentence(changes)) {
    const [{ effect, user, via }] = parts;
    const predicate = READING.has(parts[0].kind) ? aboutReading(parts) : aboutRight(parts[0]);
    const key = JSON.stringify([via, predicate[0]]);
    const group = groups.get(key) ?? { effect, via, predicate, users: [] };
    group.users.push(user ?? "");
    groups.set(key, group);
  }
  const ordered = (["gain", "loss", "none"] as const).flatMap((effect) =>
    [...groups.values()].filter((group) => group.effect === effect),
  );
  const general = changes.filter(({ user }) => user === null);
  return [...general.map(aboutPolicy), ...ordered.map(aboutGroup)].map((sentence) => `${sentence}.`);
}

/** All that a subject gains in reading is one sentence, because its rows are counted together. So for losses. */
function bySentence(changes: readonly Change[]): [Change, ...Change[]][] {
  const sentences: [Change, ...Change[]][] = [];
  for (const next of changes.filter(({ user }) => user !== null)) {
    const last = sentences.at(-1);
    const continues = ({ user, via, effect, kind }: Change): boolean =>
      user === next.user && via === next.via && effect === next.effect && READING.has(kind);
    if (last !== undefined && READING.has(next.kind) && continues(last[0])) last.push(next);
    else sentences.push([next]);
  }
  return sentences;
}

function aboutGroup({ users, via, predicate: [one, many] }: Group): string {
  if (users.length === 1) return `${users[0]}${via === null ? "" : ` via ${via}`} ${one}`;
  const names = listed(users, "and", MOST_NAMES);
  return `${names}${via === null ? "" : `, each via ${via},`} ${many}`;
}

function aboutReading(parts: readonly [Change, ...Change[]]): Predicate {
  const [{ effect, kind, via }] = parts;
  const things = parts.flatMap(({ kind, labels }) => {
    if (kind === "labels") return labels;
    if (kind === "reads-integrity") return `the right to read what is ${listed(labels, "or")}`;
    return kind === "reads-unrated" ? "the right to read what has no integrity label" : [];
  });
  const rows = parts.at(-1)?.rows ?? null;
  const phrase = (form: 0 | 1): string => {
    const arrival = effect === "loss" ? "removed" : via === null ? "added" : "newly allowed";
    const clauses = [
      ...(kind === "subject" ? [`${form === 0 ? "is" : "are"} ${arrival}`] : []),
      ...(things.length > 0 ? [`${VERBS[effect][form]} ${listed(things)}`] : []),
      ...(rows === null
        ? []
        : [`can ${effect === "gain" ? "newly" : "no longer"} read ${counted(rows, "row")}`]),
    ];
    return clauses.length > 1 ? `${clauses.slice(0, -1).join(", ")}, and ${clauses.at(-1)}` : clauses.join();
  };
  return [phrase(0), phrase(1)];
}

function aboutRight(change: Change): Predicate {
  const [one, many] = VERBS[change.effect];
  return [`${one} the right to ${rightInWords(change)}`, `${many} the right to ${rightInWords(change)}`];
}

/** What follows "the right to". */
export function rightInWords({ kind, labels, upTo }: Pick<Change, "kind" | "labels" | "upTo">): string {
  let action: string = kind;
  if (kind === "briefs") action = "brief others";
  if (kind === "writes-integrity") action = `write what is ${listed(labels, "or")}`;
  if (kind === "writes-down-to") {
    action = `declassify by writing down to ${labels.length > 0 ? marking(labels) : "any marking"}`;
  }
  let limit = "";
  if (upTo !== null) {
    limit = `, when working at ${upTo.length > 0 ? `${marking(upTo)} or lower` : "an integrity level alone"}`;
  }
  return action + limit;
}

function aboutPolicy(change: Change): string {
  const { effect, kind, name, labels, before, after } = change;
  const now = effect === "loss" ? "no longer" : "now";
  const gain = effect === "gain" ? ", which widens access" : "";
  const noun = (labelKind: string | null): string =>
    labelKind === "integrity" ? "integrity level" : `${labelKind}`;
  switch (kind) {
    case "label-added":
      return `The ${noun(after)} ${name} is added`;
    case "label-removed":
      return `The ${noun(before)} ${name} is removed`;
    case "label-renamed":
      return `${before} is renamed to ${after}`;
    case "label-kind":
      return `The ${noun(before)} ${name} becomes ${after === "integrity" ? "an" : "a"} ${noun(after)}`;
    case "includes":
      return `${name} ${now} includes ${listed(labels)}${gain}`;
    case "less-trusted":
      return `${name} is ${now} less trusted than ${listed(labels)}${gain}`;
    case "one-factor":
      return `${name} ${effect === "gain" ? "no longer" : "now"} needs two-factor${gain}`;
    default:
      return aboutPartner(change) ?? aboutWord(change);
  }
}

function aboutWord({ effect, name, before, after }: Change): string {
  const word = `In a marking, ${quote(name ?? "")}`;
  if (after === null) return `${word} is no longer accepted`;
  const is = after === "" ? "is now ignored" : `now means ${JSON.stringify(after)}`;
  if (before === null) return `${word} ${is}`;
  const was = before === "" ? "was ignored" : `meant ${JSON.stringify(before)}`;
  const readers = {
    gain: ", which opens it to more readers",
    loss: ", which leaves it fewer readers",
    none: "",
  };
  return `${word} ${was} and ${is}${readers[effect]}`;
}

function marking(labels: readonly string[]): string {
  return JSON.stringify(labels.join(", "));
}
