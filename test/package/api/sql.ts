import { readFileSync } from "node:fs";

const MANUAL = readFileSync(new URL("../../../docs/postgres.md", import.meta.url), "utf8");

/** The manual's table says which functions are public. */
export const DOCUMENTED = MANUAL.match(/^\| `ibac\.[^|]*/gm).flatMap((cell) => cell.match(/ibac\.\w+/g));

/** The functions of the schema `ibac` that a role has been granted, from the catalogue. */
export async function grantedFunctions(pool) {
  const { rows } = await pool.query(`
    SELECT 'ibac.' || proname AS name, pg_get_function_arguments(oid) AS takes, pg_get_function_result(oid) AS gives, roles
    FROM pg_proc, LATERAL (
      SELECT string_agg(role, ', ' ORDER BY role) AS roles
      FROM aclexplode(proacl), coalesce(nullif(grantee, 0)::regrole::text, 'PUBLIC') role WHERE grantee <> proowner) granted
    WHERE pronamespace = 'ibac'::regnamespace AND roles IS NOT NULL ORDER BY 1, 2`);
  return rows;
}

export function functionLines(functions) {
  return functions
    .filter(({ name }) => DOCUMENTED.includes(name))
    .flatMap(({ name, takes, gives, roles }) => [
      `${name}(${takes})`,
      `  returns ${gives}`,
      `  for ${roles}`,
    ]);
}

export function internalLines(functions) {
  return [
    ...new Set(
      functions
        .filter(({ name }) => !DOCUMENTED.includes(name))
        .map(({ name, roles }) => `${name} (${roles})`),
    ),
  ];
}
