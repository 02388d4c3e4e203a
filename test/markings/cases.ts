// Shared by the library's parser and the one in SQL.
export const POLICY = String.raw`version: 1
levels: [Public, Secret, Top Secret, "TLP:AMBER+STRICT"]
compartments: [USA, GBR, MI5, Eyes Only, "R&D", 'say "no"\', Ab, aB, Case 1-12]
integrity: [Unverified, Reviewed]
aliases:
  TS: Top Secret
  Allies: USA | GBR
  Allied Secret: Secret, Allies
  "One; or two": Secret, MI5
  "GBR, MI5": Public
ignore: [Priority]
`;

/** Each with the marking that it prints as. */
export const GOOD = [
  ["Secret", "Secret"],
  ["  MI5 ,Secret\n", "Secret, MI5"],
  ["Secret; Eyes Only", "Secret, Eyes Only"],
  ["Secret&MI5/USA", "Secret, USA, MI5"],
  ["top_secret, EYES-ONLY, mi 5", "Top Secret, MI5, Eyes Only"],
  ["Secret,\u00a0MI5", "Secret, MI5"],
  ["case_1 12", "Case 1-12"],
  ["Secret, Secret, MI5, MI5", "Secret, MI5"],
  ["TS; Priority", "Top Secret"],
  ["TLP:AMBER+STRICT", "TLP:AMBER+STRICT"],
  ["Secret, (USA | GBR)", "Secret, (USA | GBR)"],
  ["GBR | USA; Secret", "Secret, (USA | GBR)"],
  ["Secret & (USA|GBR)", "Secret, (USA | GBR)"],
  ["allied secret", "Secret, (USA | GBR)"],
  ["Allies", "USA | GBR"],
  ["Allies, USA", "USA"],
  ["USA | USA", "USA"],
  ["Allies, (USA | GBR | MI5)", "USA | GBR"],
  ["(USA, GBR) | MI5", "(USA | MI5), (GBR | MI5)"],
  [Array(40).fill("(USA, GBR)").join(" | "), "USA, GBR"],
  ["One; or two", "Secret, MI5"],
  ["R&D", '"R&D"'],
  ['Secret, "R&D"', 'Secret, "R&D"'],
  [String.raw`Secret, "say \"no\"\\"`, String.raw`Secret, "say \"no\"\\"`],
  ["MI5, GBR", '"GBR", "MI5"'],
  ["aB", "aB"],
  ["Reviewed, Secret", "Secret, Reviewed"],
];

/** Each with its error's code. */
export const BAD = [
  ["Case 11-2", "unknown-label"],
  ["Case 112", "unknown-label"],
  ["", "empty-marking"],
  [" \t", "empty-marking"],
  ["Priority", "empty-marking"],
  ["Priority; priority", "empty-marking"],
  ["Secrt", "unknown-label"],
  ["Secret, MI7", "unknown-label"],
  ["Secret MI5", "unknown-label"],
  ["USA | FRA", "unknown-label"],
  ["Secret, R&D", "unknown-label"],
  ["-", "unknown-label"],
  ['""', "unknown-label"],
  ["__proto__", "unknown-label"],
  ["AB", "ambiguous-label"],
  ["Secret, Public", "two-levels"],
  ["TS | Secret", "two-levels"],
  ["Secret, Reviewed, Unverified", "two-levels"],
  ["Reviewed | USA", "malformed-marking"],
  ["Secret, (Priority | MI5)", "malformed-marking"],
  ["Secret,", "malformed-marking"],
  ["Secret,,MI5", "malformed-marking"],
  ["| USA", "malformed-marking"],
  ["()", "malformed-marking"],
  ["(Secret", "malformed-marking"],
  ["Secret)", "malformed-marking"],
  ["Secret (MI5)", "malformed-marking"],
  ['Secret, "MI5', "malformed-marking"],
  ['"Secret" "MI5"', "malformed-marking"],
  ["USA & GBR | MI5", "malformed-marking"],
  [`${"(".repeat(33)}Secret${")".repeat(33)}`, "marking-too-large"],
  [`(${Array(257).fill("USA").join(", ")}) | GBR`, "marking-too-large"],
];
