// Shared by the library's parsers and those in SQL.
import { chooser } from "../model/generate.ts";

export const POLICY = String.raw`version: 1
levels: [OFFICIAL, "OFFICIAL:Sensitive", C, S, PROTECTED, SECRET, TOP SECRET, HS, "TLP:AMBER+STRICT", s0, s2]
compartments: [ALPHA, FIN, CHEM, SI, TK, SI-G, NOFORN, CABINET, USA, GBR, AUS, Legal-Privilege, "RI:AUSTEO",
  a, b, c, x, X, a/b, two words, 'q"\', c0, c1, c2, c3, c4, c5, c9]
projects: { WEST: [WR_AP, WR_AR, WRAP], EAST: [Finance group, South] }
integrity: [Unverified, Reviewed]
aliases:
  TS: TOP SECRET
  NF: NOFORN
  FVEY: USA | GBR | AUS
  Both: USA, GBR
  "::FIN": Finance group
  "::S": South
  "1310": S, FIN
ignore: [Priority]
`;

/** By syntax: each text with the native marking of its tag. */
export const GOOD = {
  native: [
    ["S; FVEY, Priority", "S, (USA | GBR | AUS)"],
    ['(S & "a/b") / (a | (b, c))', 'S, "a/b", (a | b), (a | c)'],
    [String.raw`top_secret, "q\"\\"`, String.raw`TOP SECRET, "q\"\\"`],
  ],
  oracle: [
    ["S", "S"],
    ["C:ALPHA:", "C, ALPHA"],
    ["S::", "S"],
    ["S:FIN,CHEM:EAST,WEST", "S, FIN, CHEM, (WEST | EAST)"],
    ["HS::WR_AP, WR_AR", "HS, (WR_AP | WR_AR)"],
    [" hs : : wr_ap ", "HS, WR_AP"],
    ["hs::wrap", "HS, WRAP"],
    ["S:FIN:FIN", "S, FIN, Finance group"],
    ["s::fin,s", "S, (Finance group | South)"],
    ["S:Priority", "S"],
    ["1310", "S, FIN"],
    ["OFFICIAL:Sensitive", "OFFICIAL:Sensitive"],
    ["TLP:AMBER+STRICT", "TLP:AMBER+STRICT"],
    ["native: S, WEST, EAST", "S, WEST, EAST"],
  ],
  banner: [
    ["SECRET//SI/TK//NOFORN", "SECRET, SI, TK, NOFORN"],
    ["(TS//SI-G//NF)", "TOP SECRET, SI-G, NOFORN"],
    ["SECRET//REL TO USA, FVEY", "SECRET, (USA | GBR | AUS)"],
    ["Secret//rel to USA, GBR and AUS/SI", "SECRET, SI, (USA | GBR | AUS)"],
    ["SECRET//REL TO USA", "SECRET, USA"],
    ["PROTECTED//CABINET", "PROTECTED, CABINET"],
    ["//SECRET//Priority", "SECRET"],
    ["OFFICIAL:Sensitive//Legal Privilege", "OFFICIAL:Sensitive, Legal-Privilege"],
  ],
  accumulo: [
    ["a&(b|c)", "a, (b | c)"],
    ["(a&b)|c", "(a | c), (b | c)"],
    ['"two words"&x', "x, two words"],
    ["x|X", "x | X"],
    [
      "((a&b)|c|x|(X&c0)|c1)&c2",
      "c2, (a | c | x | X | c1), (b | c | x | X | c1), (a | c | x | c0 | c1), (b | c | x | c0 | c1)",
    ],
    ["c|a/b", 'c | "a/b"'],
    [String.raw`"q\"\\"&((a))`, String.raw`a, "q\"\\"`],
    ["OFFICIAL:Sensitive", "OFFICIAL:Sensitive"],
  ],
  selinux: [
    ["s0", "s0"],
    ["s2:c0.c5,c9", "s2, c0, c1, c2, c3, c4, c5, c9"],
    ["s2:c9,c1", "s2, c1, c9"],
  ],
  pspf: [
    ["[SEC=OFFICIAL:Sensitive]", "OFFICIAL:Sensitive"],
    ["[SEC=PROTECTED, CAVEAT=SH:CABINET, ACCESS=Legal-Privilege]", "PROTECTED, CABINET, Legal-Privilege"],
    [
      "VER=2018.4, NS=gov.au, SEC=TOP-SECRET, CAVEAT=RI:AUSTEO, ORIGIN=a@example.org",
      "TOP SECRET, RI:AUSTEO",
    ],
    [String.raw`[sec=SECRET, NOTE=one\, two, CAVEAT=RI:REL AUS/GBR]`, "SECRET, (GBR | AUS)"],
    ["[SEC=SECRET, EXPIRES=2001-01-01, DOWNTO=OFFICIAL]", "SECRET"],
  ],
};

const each = (code, ...texts) => texts.map((text) => [text, code]);

/** By syntax: each text with its error's code. */
export const BAD = {
  native: each("unknown-label", "S:FIN", "native: S", "[SEC=S]"),
  oracle: [
    ...each("empty-marking", "", " "),
    ...each("malformed-marking", ":FIN", "::", "S:::", "S:FIN,", "S::,EAST", "S,HS", "S::EAST,Priority"),
    ...each("unknown-label", "Q", "S:FINN", "S::NORTH", "S::EAST|WEST"),
    ...each("misplaced-label", "FIN", "S::CHEM", "S:EAST", "S:HS", "S::HS", "S::Both", "S:Reviewed"),
    ...each("ambiguous-label", "S::WR AP"),
  ],
  banner: [
    ...each(
      "malformed-marking",
      "SECRET//",
      "SECRET///SI",
      "()",
      "SECRET//REL TO USA,",
      "S//REL TO USA, Priority",
    ),
    ...each(
      "unknown-label",
      "SECRET//XX",
      "SECRET//SI, TK",
      "SECRET//REL TO USA, FRA",
      "SECRET//REL TO",
      "(S//SI",
    ),
    ...each("misplaced-label", "NOFORN//SECRET", "SECRET//REL TO Both"),
    ...each("two-levels", "SECRET//TS"),
  ],
  accumulo: [
    ...each(
      "malformed-marking",
      "()",
      '""',
      "a&b|c",
      "a|b&c",
      "&a",
      "(a&b)|",
      "a &b",
      " a",
      "a,b",
      "é",
      "(a",
      "a)",
    ),
    ...each("malformed-marking", '"a', String.raw`"\a"`, 'a"b"', "a(b)", "a|Priority", "a\n"),
    ...each("unknown-label", "A", "B&c", "two_words", '"two words "', "secret"),
    ...each("empty-marking", " ", "Priority"),
    ...each("two-levels", "S|HS"),
  ],
  selinux: [
    ...each(
      "malformed-marking",
      "s0-s2:c0",
      "s2:",
      "s2:c5.c0",
      "s2:c0.c1.c2",
      "s2:c0,",
      "u:r:t:s0",
      "c0",
      "s2:c00",
    ),
    ...each("unknown-label", "s1", "s2:c5.c9"),
    ...each("marking-too-large", "s2:c0.c999999999"),
  ],
  pspf: [
    ...each(
      "malformed-marking",
      "[]",
      "[CAVEAT=SH:CABINET]",
      "[SEC=SECRET, SEC=SECRET]",
      "[SEC=SECRET, FOO=1]",
    ),
    ...each(
      "malformed-marking",
      "[SEC=SECRET, CABINET]",
      "[SEC=]",
      "[SEC=SECRET",
      "[SEC=S, CAVEAT=RI:REL AUS/]",
    ),
    ...each(
      "malformed-marking",
      "[SEC=OFFICIAL, NOTE=x] [SEC=SECRET]",
      "[SEC=OFFICIAL, NOTE=x CAVEAT=SH:CABINET]",
    ),
    ...each("unknown-label", "[SEC=SECRET, CAVEAT=SH:OTHER]", "[SEC=SECRET, ACCESS=SH:CABINET]"),
    ...each("unknown-label", "[SEC=SECRET, CAVEAT=FG:SECRET]"),
    ...each("misplaced-label", "[SEC=CABINET]"),
  ],
};

const PIECES = [
  ...':,;&|/()[]"\\=.- \u00a0\té',
  ...[
    "//",
    "::",
    "native: ",
    "REL TO ",
    " and ",
    "SEC=",
    ", CAVEAT=",
    "RI:REL ",
    ", NOTE=",
    ".c4",
    "__proto__",
  ],
  ...[
    "S",
    "HS",
    "FIN",
    "EAST",
    "wr_ap",
    "FVEY",
    "Both",
    "Priority",
    "Reviewed",
    "a",
    "X",
    "a/b",
    "c1",
    "USA",
  ],
];

/** By syntax: good markings, each with a few pieces put in, taken out or moved. */
export function mutants(count, seed) {
  const pick = chooser(seed);
  return Object.fromEntries(Object.keys(GOOD).map((syntax) => [syntax, mutantsOf(syntax, count, pick)]));
}

function mutantsOf(syntax, count, pick) {
  const good = [
    ...GOOD[syntax].map(([text]) => text),
    ...GOOD[syntax].map(([, native]) => native).slice(0, 2),
  ];
  const split = (text) => text.match(/\w+|./gs) ?? [];
  return Array.from({ length: count }, () => {
    const parts = split(pick.one(good));
    do {
      const place = pick.one([...parts.keys(), parts.length]);
      const added = pick.one([[], [pick.one(PIECES)], [pick.one(PIECES)], split(pick.one(good)).slice(-2)]);
      parts.splice(place, pick.one([0, 1, 1, 2]), ...added);
    } while (pick.chance(0.3));
    return parts.join("");
  });
}
