export const LEVELS = ["Public", "Internal", "Confidential", "Secret"];

/** 10,000 users and 1,500 labels: 4 levels, 1,000 compartments, and 496 projects in one tree. */
export function largePolicy() {
  const range = (length) => Array.from({ length }, (_, place) => place);
  const projects = range(99).map((n) => `  p${n}: [${range(5).map((child) => `p${5 * n + child + 1}`)}]`);
  const users = range(10_000).map(
    (n) => `  user${n}: "${LEVELS[n % 4]}, c${n % 997}, c${(7 * n) % 991}, p${n % 496}"`,
  );
  return `version: 1
levels: [${LEVELS}]
compartments: [${range(1000).map((n) => `c${n}`)}]
projects:
${projects.join("\n")}
users:
${users.join("\n")}
processes:
  assistant: { users: { "*": "Internal, p1" } }
`;
}
