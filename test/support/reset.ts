// Installing IBAC's schema takes longer than most tests do, so a store is emptied instead wherever that comes to the same.
import { SCHEMA } from "../../src/stores/postgres/schema.ts";

const OWN = "(SELECT oid FROM pg_namespace WHERE nspname IN ('ibac', 'ibac_private', 'ibac_runner'))";
const RELATIONS = `(SELECT oid FROM pg_class WHERE relnamespace IN ${OWN})`;
const CATALOGS = {
  pg_namespace: `oid IN ${OWN}`,
  pg_proc: `pronamespace IN ${OWN}`,
  pg_class: `relnamespace IN ${OWN}`,
  pg_type: `typnamespace IN ${OWN}`,
  pg_constraint: `connamespace IN ${OWN}`,
  pg_attribute: `attrelid IN ${RELATIONS}`,
  pg_index: `indrelid IN ${RELATIONS}`,
  pg_trigger: `tgrelid IN ${RELATIONS}`,
  pg_policy: `polrelid IN ${RELATIONS}`,
  pg_rewrite: `ev_class IN ${RELATIONS}`,
  pg_default_acl: "true",
};

const DEFINITIONS = `SELECT concat_ws(' ', ${Object.entries(CATALOGS).map(
  ([catalog, own]) => `(SELECT count(*) || ':' || sum(xmin::text::bigint) FROM ${catalog} WHERE ${own})`,
)}) AS print`;

const KEPT_ROWS = `SELECT concat_ws(' ',
  (SELECT (schema_version, functions_digest, sound_upserts) FROM ibac_private.store),
  (SELECT xmin FROM ibac_private.backup_check)) AS print`;

/** The installation's own statements for a new ticket key and the head of an empty log. */
const FIRST_ROWS = SCHEMA.migrations.join("\n").match(/^(WITH|INSERT INTO (?!ibac_private\.store ))[^;]+;/gm);

const EMPTY_TABLES = `DO $$
DECLARE
  own record;
BEGIN
  SET LOCAL session_replication_role = replica;
  FOR own IN SELECT oid::regclass AS name, relkind FROM pg_class
    WHERE relnamespace = 'ibac_private'::regnamespace AND relkind IN ('r', 'S')
      AND relname NOT IN ('store', 'backup_check') LOOP
    IF own.relkind = 'S' THEN PERFORM setval(own.name, 1, false); ELSE EXECUTE format('DELETE FROM %s', own.name); END IF;
  END LOOP;
  UPDATE ibac_private.store SET policy_digest = NULL, policy_text = NULL, lock_text = NULL;
  ${FIRST_ROWS.join("\n")}
END $$`;

const NEW_PUBLIC = "DROP SCHEMA IF EXISTS public CASCADE; CREATE SCHEMA public";
const UNINSTALL = `DROP SCHEMA IF EXISTS ibac, ibac_private CASCADE; ${NEW_PUBLIC}`;
const KEEP_LOG = `
  ${NEW_PUBLIC}; SELECT ibac_private.drop_unused_indexes();
  ALTER SEQUENCE ibac_private.search_index_ids RESTART; DELETE FROM ibac_private.tags; DELETE FROM ibac_private.briefings;
  UPDATE ibac_private.store SET policy_digest = NULL, policy_text = NULL, lock_text = NULL`;

/** Gives a function that empties a store and then calls its argument, which must apply a policy. */
export async function resetter(admin, root, keepSchema) {
  const print = async (sql) => (await root.query(sql)).rows[0].print;
  const prints = async () => ({ definitions: await print(DEFINITIONS), rows: await print(KEPT_ROWS) });
  // A copy of a template has the schema already.
  let installed = (await print("SELECT to_regnamespace('ibac_private') AS print")) && (await prints());
  let first = true;

  /** False if a test has changed the schema itself. */
  async function emptied() {
    const { rows } = await root.query("SELECT to_regproc('ibac_private.drop_unused_indexes') AS tidy");
    await admin.query(NEW_PUBLIC);
    if (rows[0].tidy) await root.query("SELECT ibac_private.drop_unused_indexes()");
    if ((await print(DEFINITIONS)) !== installed.definitions) return false;
    if ((await print(KEPT_ROWS)) !== installed.rows) return false;
    await root.query(EMPTY_TABLES);
    return true;
  }

  return async (apply) => {
    const keep = keepSchema && !first;
    first = false;
    if (keep) return admin.query(KEEP_LOG).then(apply);
    if (installed && (await emptied())) return apply();
    await admin.query(UNINSTALL);
    await apply();
    installed = await prints();
  };
}
