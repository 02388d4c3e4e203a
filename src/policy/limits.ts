// What a policy, a lock or a directory's settings may hold. docs/limits.md states these.

export const MAX_FILE_BYTES = 16 * 1024 * 1024;
/** Names, signs and spaces. The parser needs some hundred bytes for each. */
export const MAX_TOKENS = 3_000_000;
export const MAX_NESTING = 32;
export const MAX_ALIAS_USES = 100_000;
/** In values, with 32 characters of text counting as one more. */
export const MAX_EXPANDED = 5_000_000;
export const MAX_LABELS = 50_000;
export const MAX_USERS = 200_000;

/** The code of every refusal for size. */
export const TOO_LARGE = "policy-too-large";
