import { quote } from "../errors.ts";
import { freePrimes, isPrime } from "../lattice/primes.ts";
import { didYouMean } from "../markings/vocabulary.ts";
import type { Declaration, Declarations } from "./declarations.ts";
import { Entry, requireVersion } from "./yaml-entry.ts";

export interface LockEntry {
  readonly name: string;
  readonly prime: number;
  readonly position: number;
  /** Earlier names, which stay aliases. */
  readonly formerly: readonly string[];
  readonly retired: boolean;
}

/** In order of position. */
export type Lock = readonly LockEntry[];

export const RECOVER_LOCK =
  "Restore ibac.lock from version control, or rebuild it from the store with `ibac apply --recover-lock`.";

export function parseLock(text: string, file: string): Lock {
  const conflict = /^(<{7}|={7}|>{7})/m.exec(text);
  const root = Entry.parse(conflict === null ? text : "", file, "invalid-lock");
  if (conflict !== null) throw root.error("the lock holds an unresolved merge conflict", RECOVER_LOCK);
  requireVersion(root, 1);
  const seen = new Set<string>();
  const entries = (root.fields(["version", "labels"]).labels?.items() ?? []).map((item) => {
    const fields = item.fields(["name", "prime", "position", "formerly", "retired"]);
    if (!fields.name || !fields.prime || !fields.position) {
      throw item.error("a label needs a name, a prime and a position", RECOVER_LOCK);
    }
    const entry: LockEntry = {
      name: fields.name.name(),
      prime: fields.prime.integer(),
      position: fields.position.integer(),
      formerly: fields.formerly?.items().map((name) => name.name()) ?? [],
      retired: fields.retired?.flag() ?? false,
    };
    if (!isPrime(entry.prime)) throw fields.prime.error(`${entry.prime} is not a prime`, RECOVER_LOCK);
    const names = entry.retired ? [] : [entry.name, ...entry.formerly].map((name) => `name ${quote(name)}`);
    for (const claim of [`prime ${entry.prime}`, `position ${entry.position}`, ...names]) {
      if (seen.has(claim)) throw item.error(`two labels have the ${claim}`, RECOVER_LOCK);
      seen.add(claim);
    }
    return entry;
  });
  entries.sort((a, b) => a.position - b.position);
  // A deleted line would free its prime for reuse.
  const gap = entries.findIndex((entry, index) => entry.position !== index);
  if (gap >= 0) throw root.error(`the label at position ${gap} is missing`, RECOVER_LOCK);
  return entries;
}

export function printLock(lock: Lock): string {
  const lines = lock.map(({ name, prime, position, formerly, retired }) => {
    const history = formerly.length > 0 ? `, formerly: ${JSON.stringify(formerly)}` : "";
    const state = retired ? ", retired: true" : "";
    return `  - { name: ${JSON.stringify(name)}, prime: ${prime}, position: ${position}${history}${state} }\n`;
  });
  return `# Written by ibac. Commit it, and do not edit it: stored tags depend on these primes.
version: 1
labels:${lock.length === 0 ? " []" : ""}
${lines.join("")}`;
}

/** The lock that the declarations need. No prime or position in `lock` is moved or used again. */
export function updateLock(lock: Lock, labels: Declarations): Lock {
  const live = new Map(lock.filter((entry) => !entry.retired).map((entry) => [entry.name, entry]));
  const taken = new Set(lock.map((entry) => entry.prime));
  const kept = new Map<LockEntry, LockEntry>();
  const added: Declaration[] = [];
  for (const label of labels.values()) {
    const entry = findEntry(label, live, lock);
    const pin = label.pin?.integer();
    if (label.pin !== undefined && pin !== entry?.prime) {
      const holder = entry ?? lock.find((other) => other.prime === pin);
      if (holder !== undefined) {
        const message = `the lock gives ${quote(holder.name)} the prime ${holder.prime}, for life`;
        throw label.pin.error(message, "Remove this pin, or make it agree with the lock.", "lock-conflict");
      }
      taken.add(label.pin.integer());
    }
    if (entry === undefined) added.push(label);
    else kept.set(entry, { ...entry, name: label.name, formerly: formerNames(label, entry) });
  }

  const primes = freePrimes(taken);
  const fresh = added
    .map((label) => ({ label, prime: label.pin?.integer() ?? primes.next().value }))
    .sort((a, b) => a.prime - b.prime)
    .map(({ label, prime }, index) => {
      return {
        name: label.name,
        prime,
        position: lock.length + index,
        formerly: formerNames(label),
        retired: false,
      };
    });
  const next = [...lock.map((entry) => kept.get(entry) ?? { ...entry, retired: true }), ...fresh];
  refuseReusedNames(next, labels);
  return next;
}

function findEntry(
  label: Declaration,
  live: ReadonlyMap<string, LockEntry>,
  lock: Lock,
): LockEntry | undefined {
  const own = live.get(label.name);
  const [latest] = label.earlier;
  if (latest === undefined) return own;
  if (own !== undefined) {
    const separate = label.earlier.find(
      (old) => !own.formerly.includes(old.text()) && lock.some((entry) => entry.name === old.text()),
    );
    if (separate === undefined) return own;
    const message = `${quote(label.name)} and ${quote(separate.text())} already have different primes`;
    throw separate.error(message, RECOVER_LOCK, "lock-conflict");
  }
  const renamed = label.earlier.map((old) => live.get(old.text())).find((entry) => entry !== undefined);
  if (renamed !== undefined || lock.length === 0) return renamed;
  const hint = `${didYouMean(latest.text(), live.keys())}Write \`new name: old name\`.`;
  throw latest.error(`the lock has no label ${quote(latest.text())} to rename`, hint, "lock-conflict");
}

function formerNames(label: Declaration, entry?: LockEntry): string[] {
  const names = [
    ...(entry ? [...entry.formerly, entry.name] : []),
    ...label.earlier.map((old) => old.text()),
  ];
  return [...new Set(names)].filter((name) => name !== label.name);
}

/** Stored marking text may still use an old name, so it cannot come to mean another label. */
function refuseReusedNames(lock: Lock, labels: Declarations): void {
  const owners = new Map<string, string>();
  for (const entry of lock.filter(({ retired }) => !retired)) {
    for (const name of [entry.name, ...entry.formerly]) {
      const owner = owners.get(name);
      const label = labels.get(entry.name);
      if (owner !== undefined && label !== undefined) {
        const message = `${quote(name)} would name both ${quote(owner)} and ${quote(entry.name)}`;
        throw label.entry.error(
          message,
          "An old name stays an alias of its label. Choose another.",
          "lock-conflict",
        );
      }
      owners.set(name, entry.name);
    }
  }
}

/** Why `next` cannot follow `earlier`, or undefined if it only adds, renames and retires. */
export function contradiction(earlier: Lock, next: Lock): string | undefined {
  for (const old of earlier) {
    const entry = next[old.position];
    const fact = `${quote(old.name)} has the prime ${old.prime} at position ${old.position}`;
    if (entry === undefined) return `${fact}, which the lock lacks`;
    if (entry.prime !== old.prime || ![entry.name, ...entry.formerly].includes(old.name)) {
      return `${fact}, but the lock has ${quote(entry.name)} with the prime ${entry.prime}`;
    }
    if (old.retired && !entry.retired) return `${fact} and is retired, but the lock uses it`;
  }
  return undefined;
}
