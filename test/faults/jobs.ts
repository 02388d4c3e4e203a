// The commands that are interrupted, each with the state that it starts from.

export const POLICY = `version: 1
levels: [Public, Secret]
compartments: [A, B]
users:
  high: "Secret, A, B"
  mid: "Secret, A"
  low: Public
processes:
  embedder: { users: { "*": Secret } }
`;

/** Half of it would let `mid` read "Secret, A, B", as neither policy does. */
const CHANGED = POLICY.replace("[A, B]", "[A, B, C]").replace('mid: "Secret, A"', 'mid: "Secret, B, C"');

const MARKINGS = ["Public", "Secret", "Secret, A", "Secret, B", "Secret, A, B"];
const ANIMALS = ["cat", "dog", "ship"];

export function csv(count, marking = (id) => MARKINGS[id % 5], edition = "first") {
  const line = (_, id) => `${id},"${marking(id)}",${edition} report ${id} of a ${ANIMALS[id % 3]}\n`;
  return `id,marking,body\n${Array.from({ length: count }, line).join("")}`;
}

const ROWS = 60;
export const FILES = {
  "ibac.yaml": POLICY,
  "docs.csv": csv(ROWS),
  // Some public rows become secret as their text changes, and there is a new tag.
  "again.csv": csv(ROWS + 20, (id) => (id % 10 === 0 ? "Secret, A | B" : MARKINGS[id % 5]), "second"),
};

export const load = (file) => ["load", file, "--table", "docs", "--marking-column", "marking", "--key", "id"];

const rows = `SELECT id, (ARRAY['${MARKINGS.join("', '")}'])[id % 5 + 1], repeat('x', 400) FROM generate_series(0, ${ROWS}) id`;
const NOTES = `CREATE TABLE notes (id int PRIMARY KEY, marking text, body text); INSERT INTO notes ${rows}`;
const LINES = `CREATE TABLE lines (id int, doc bigint REFERENCES docs (id), body text) PARTITION BY RANGE (id);
  CREATE TABLE early PARTITION OF lines FOR VALUES FROM (0) TO (30); CREATE TABLE late PARTITION OF lines DEFAULT;
  INSERT INTO lines SELECT id, id, repeat('x', 400) FROM generate_series(0, ${ROWS - 1}) id`;

/**
 * `from` is the job whose result this one starts from, and `sql` and `files` are laid over that.
 * The work lies between the first step that matches `begins` and the last that matches `ends`.
 * A job that is `stepwise` commits as it goes; the others leave the state before or the state after.
 */
export const JOBS = {
  "the first apply": {
    args: () => ["apply"],
    begins: /pg_advisory_xact_lock|^mkdirSync/,
    ends: /retire_tags/,
  },
  "load of a new table": {
    from: "the first apply",
    args: () => load("docs.csv"),
    begins: /^CREATE TABLE/,
    ends: /^ANALYZE/,
  },
  "index of text": {
    from: "load of a new table",
    args: () => ["index", "docs", "--columns", "body"],
    begins: /^INSERT INTO ibac_private.search_indexes/,
    ends: /FROM ibac_private.search_totals/,
  },
  "index of vectors": {
    from: "index of text",
    args: (url) => ["index", "docs", "--embedder", url, "--model", "small", "--batch-size", "8"],
    begins: /^SELECT key, place, text/,
    ends: /^UPDATE ibac_private.search_indexes SET dimensions/,
    stepwise: true,
  },
  "a second load": {
    from: "index of vectors",
    args: () => load("again.csv"),
    begins: /^LOCK TABLE/,
    ends: /^ANALYZE/,
  },
  "apply of a change": {
    from: "index of vectors",
    files: { "ibac.yaml": CHANGED },
    args: () => ["apply"],
    begins: /^DELETE FROM ibac_private/,
    ends: /retire_tags/,
  },
  "apply of a change, around its commit": {
    from: "index of vectors",
    files: { "ibac.yaml": CHANGED },
    args: () => ["apply"],
    begins: /retire_tags/,
    ends: /^rename ibac\.lock\.new/,
  },
  protect: {
    from: "load of a new table",
    sql: NOTES,
    args: () => ["protect", "notes", "--marking-column", "marking", "--batch-size", "20"],
    begins: /^UPDATE ONLY/,
    ends: /VALIDATE CONSTRAINT/,
    stepwise: true,
  },
  "protect of partitions by their parent": {
    from: "load of a new table",
    sql: LINES,
    args: () => ["protect", "lines", "--parent", "docs", "--batch-size", "20"],
    begins: /INDEX CONCURRENTLY/,
    ends: /VALIDATE CONSTRAINT/,
    stepwise: true,
  },
};
