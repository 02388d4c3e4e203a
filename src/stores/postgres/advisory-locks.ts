// IBAC's advisory locks take two keys. The first is "iba" and a letter in ASCII, to keep clear of an application's own.
//   x'69626163'  a transaction has entered (sql/tickets.sql)
//   x'69626164'  POLICY_LOCK, which sql/lists.sql shares too
//   x'69626165'  LOAD_LOCK
//   x'69626166'  the upkeep of one search index (sql/search/upkeep.sql)
//   x'69626167'  INDEX_LOCK
//   x'69626168'  a new round of arrivals (sql/lists.sql)
//   x'69626169'  one subject's list of tags (sql/lists.sql)

/** `apply` holds it alone. Whatever labels or indexes rows shares it. */
export const POLICY_LOCK = `${0x69626164}, 0`;

/** One load of a table at a time. The table's name is the statement's `$1`. */
export const LOAD_LOCK = `${0x69626165}, hashtext($1)`;

/** One change of any search index at a time. */
export const INDEX_LOCK = `${0x69626167}, 0`;
