// Shared by the library's parsers and those in SQL.
const times = (count, make) => Array.from({ length: count }, (_, n) => make(n));

export const POLICY = `version: 1
levels: [S, s0]
compartments: [${times(64, (n) => `c${n}`)}]
aliases:
  Many: ${times(60, (n) => `c${n}`)}
  Any: ${times(60, (n) => `c${n}`).join("|")}
`;

const pairs = (count, from = 0) => times(count, (n) => `(c${from + 2 * n}&c${from + 2 * n + 1})`).join("|");
const nested = (depth) => `${"(".repeat(depth)}c0${")".repeat(depth)}`;

export const TOO_LARGE = [
  ...["native", "accumulo"].flatMap((syntax) => [
    { syntax, text: nested(33), limit: "nests more than 32 brackets" },
    { syntax, text: pairs(9), limit: "expands to more than 256 any-of clauses" },
    { syntax, text: pairs(32), limit: "expands to more than 256 any-of clauses" },
    {
      syntax,
      text: times(5, (n) => `(${pairs(8, n)})`).join("&"),
      limit: "has more than 1,024 any-of clauses in all",
    },
  ]),
  { syntax: "selinux", text: "s0:c0.c99999", limit: "holds more than 100,000 names" },
  {
    syntax: "oracle",
    text: `S:${times(100_000, () => "c0")}`,
    limit: "holds more than 100,000 names",
  },
  ...[
    ["banner", `S${"/Many".repeat(34_000)}`],
    ["oracle", `S::${times(34_000, () => "Any")}`],
    ["native", `${times(34_000, () => "Any")}`],
  ].map(([syntax, text]) => ({ syntax, text, limit: "takes more than 2,000,000 steps to normalise" })),
];

export const WITHIN = [
  { what: "32 brackets deep", syntax: "accumulo", text: nested(32), clauses: 0 },
  { what: "a choice of eight pairs", syntax: "accumulo", text: pairs(8), clauses: 256 },
  {
    what: "a long choice with a common part",
    syntax: "accumulo",
    text: times(60, (n) => `(c63&c${n})`).join("|"),
    clauses: 1,
  },
];
