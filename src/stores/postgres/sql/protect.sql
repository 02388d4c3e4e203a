-- The policies and triggers of a protected table.

CREATE OR REPLACE VIEW ibac_private.protected_tables AS
WITH labelled AS (
  SELECT DISTINCT tgrelid FROM pg_trigger
  WHERE tgfoid IN ('ibac_private.label_row'::regproc, 'ibac_private.guard_row'::regproc))
SELECT tgrelid::regclass AS relation, ibac_private.marking_column(tgrelid)::text AS marking_column,
       ibac_private.marking_syntax(tgrelid) AS syntax
FROM labelled
WHERE NOT EXISTS (SELECT FROM pg_inherits WHERE inhrelid = tgrelid AND inhparent IN (TABLE labelled));

-- The triggers for `target`, which is `root` or one of its family. They run in the order of their names, so those
-- with ! and ~ go before and after the table's own.
CREATE OR REPLACE FUNCTION ibac_private.triggers_for(root regclass, target regclass, marking_column text)
RETURNS TABLE (name text, event text, rest text) LANGUAGE sql STABLE BEGIN ATOMIC
  VALUES
    ('ibac_begin', 'BEFORE INSERT OR UPDATE OR TRUNCATE', 'EXECUTE FUNCTION ibac_private.on_statement()'),
    ('ibac_end', 'AFTER INSERT OR UPDATE', 'EXECUTE FUNCTION ibac_private.on_statement()'),
    ('ibac_upsert', 'BEFORE INSERT', 'WHEN (NOT ibac_private.exempt()) EXECUTE FUNCTION ibac_private.guard_upsert()'),
    ('!ibac_guard', 'BEFORE UPDATE OR DELETE',
     'FOR EACH ROW WHEN (NOT ibac_private.exempt()) EXECUTE FUNCTION ibac_private.guard_row()'),
    ('~ibac_label', 'BEFORE UPDATE',
     'FOR EACH ROW WHEN (NOT ibac_private.loading()) EXECUTE FUNCTION ibac_private.label_row()'),
    ('ibac_write', concat_ws(', ', 'AFTER UPDATE OF sec_tag', quote_ident(marking_column)),
     'FOR EACH ROW WHEN (OLD.sec_tag = NEW.sec_tag AND NOT ibac_private.exempt()) EXECUTE FUNCTION ibac_private.guard_row()'),
    -- A row that moves to another partition fires no AFTER UPDATE trigger.
    ('~ibac_relabel', (SELECT CASE WHEN relkind = 'p' OR relispartition THEN 'BEFORE' ELSE 'AFTER' END || ' UPDATE'
                       FROM pg_class WHERE oid = target),
     'FOR EACH ROW WHEN (OLD.sec_tag IS DISTINCT FROM NEW.sec_tag AND NOT ibac_private.loading())
      EXECUTE FUNCTION ibac_private.guard_relabel()'),
    ('ibac_briefed_before', 'BEFORE INSERT OR UPDATE OR DELETE', 'EXECUTE FUNCTION ibac_private.guard_briefed()'),
    ('ibac_briefed_after', 'AFTER INSERT OR UPDATE OR DELETE', 'EXECUTE FUNCTION ibac_private.guard_briefed()'),
    ('ibac_log_insert', 'AFTER INSERT',
     'REFERENCING NEW TABLE changed WHEN (NOT ibac_private.exempt()) EXECUTE FUNCTION ibac_private.log_writes()'),
    ('ibac_log_update', 'AFTER UPDATE',
     'REFERENCING OLD TABLE earlier NEW TABLE changed WHEN (NOT ibac_private.exempt()) EXECUTE FUNCTION ibac_private.log_writes()'),
    ('ibac_log_delete', 'AFTER DELETE',
     'REFERENCING OLD TABLE changed WHEN (NOT ibac_private.exempt()) EXECUTE FUNCTION ibac_private.log_writes()')
  UNION ALL
  SELECT * FROM ibac_private.insert_triggers(root, target, marking_column)
  UNION ALL
  SELECT '~ibac_derive', 'BEFORE INSERT OR UPDATE', format('FOR EACH ROW EXECUTE FUNCTION ibac_private.derive_from_%s()',
    CASE prorettype WHEN 'text'::regtype THEN 'row' ELSE 'parent' END)
  FROM ibac_private.rule_of(root) WHERE oid IS NOT NULL;
END;

CREATE OR REPLACE FUNCTION ibac_private.add_policies(target regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  key text := (SELECT lower(attname) FROM pg_constraint JOIN pg_attribute ON attrelid = conrelid AND ARRAY[attnum] = conkey
               WHERE conrelid = target AND contype = 'p' AND attname ~* '^(?!true$)\w+$');
BEGIN
  -- A restrictive policy only narrows, so a table with no policies of its own needs one that allows.
  IF NOT (SELECT relrowsecurity FROM pg_class WHERE oid = target)
     AND NOT EXISTS (SELECT FROM pg_policy WHERE polrelid = target AND polname IN ('ibac_read', 'ibac_allow')) THEN
    -- Always true, but it cannot exist without IBAC's schema: a table restored alone stays shut.
    EXECUTE format('CREATE POLICY ibac_allow ON %s USING (%L::regclass IS NOT NULL)', target, 'ibac_private.tags');
  END IF;

  -- The read policy has three forms, of which planning keeps one. For one row: a walk along the list. For many tags: a hash
  -- of the list while that is current, or else a binary search. For a few: the index.
  -- What follows OR serves the maintenance role, and RETURNING for a row whose tag is newer than the list (an unstored
  -- row has no ctid yet). For a plain read its range is empty, which keeps the index usable.
  EXECUTE format($sql$
    ALTER TABLE %1$s ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;

    DROP POLICY IF EXISTS ibac_read ON %1$s;
    CREATE POLICY ibac_read ON %1$s AS RESTRICTIVE USING (
      CASE ibac_private.read_form(%2$L) WHEN 'key' THEN
        CASE WHEN sec_tag = ANY ((SELECT ibac_private.visible())::bigint[]) THEN true
             ELSE ibac_private.reads_all() OR ctid = '(4294967295,0)' AND ibac_private.may_read(sec_tag) END
      WHEN 'hash' THEN
        CASE WHEN (SELECT ibac_private.moment('epoch') = ibac_private.moment(now()) AND ibac_private.beyond_list() > 0)
             THEN sec_tag = ANY (ibac_private.planned_visible())
             ELSE (SELECT ibac_private.visible())[width_bucket(sec_tag, (SELECT ibac_private.visible()))] = sec_tag
                  OR (SELECT ibac_private.reads_all()) OR ctid = '(4294967295,0)' AND ibac_private.may_read(sec_tag) END
      ELSE sec_tag = ANY ((SELECT ibac_private.visible())::bigint[])
           OR sec_tag BETWEEN (SELECT ibac_private.beyond_list()) AND 9223372036854775807
              AND ((SELECT ibac_private.reads_all()) OR ctid = '(4294967295,0)' AND ibac_private.may_read(sec_tag)) END
    ) WITH CHECK (true);

    DROP POLICY IF EXISTS ibac_insert ON %1$s;
    CREATE POLICY ibac_insert ON %1$s AS RESTRICTIVE FOR INSERT
    WITH CHECK ((SELECT ibac_private.reads_all()) OR sec_tag IN (SELECT unnest(ibac_private.tested_later(%1$L)))
                OR ibac_private.may_insert(sec_tag))
  $sql$, target, key);
  PERFORM ibac_private.admit_maintenance(target);
END $$;

-- Puts a table whose `sec_tag` is filled and registered under the labels, with its partitions and children.
-- Run by its owner. Repeating it repairs, and leaves alone what subjects have been granted since.
CREATE OR REPLACE FUNCTION ibac_private.protect(root regclass, marking_column text DEFAULT NULL, syntax text DEFAULT NULL)
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  member record;
  wanted record;
BEGIN
  syntax := coalesce(syntax, ibac_private.marking_syntax(root));
  IF syntax NOT IN ('native', 'oracle', 'banner', 'accumulo', 'selinux', 'pspf') THEN
    PERFORM ibac_private.reject('unknown-syntax', format('%s is not a marking syntax', to_json(syntax)),
      'Use one of: native, oracle, banner, accumulo, selinux, pspf.');
  END IF;
  IF NOT EXISTS (SELECT FROM ibac_private.protected_tables WHERE relation = root) THEN
    PERFORM ibac_private.grant_access(root, 'ibac_app');
  END IF;
  FOR member IN SELECT * FROM ibac_private.family(root) LOOP
    PERFORM ibac_private.add_policies(member.relation), ibac_private.grant_access(member.relation, 'ibac_maintenance');
    -- PostgreSQL itself gives a partition its parent's row triggers.
    FOR wanted IN SELECT * FROM ibac_private.triggers_for(root, member.relation, marking_column)
                  WHERE NOT (member.is_partition AND rest LIKE 'FOR EACH ROW%') LOOP
      EXECUTE format('CREATE OR REPLACE TRIGGER %I %s ON %s %s', wanted.name, wanted.event, member.relation,
        regexp_replace(wanted.rest, '(label_row|guard_row|guard_inserts|derive_from_row)\(\)$', concat('\1(', quote_literal(syntax), ')')));
    END LOOP;
  END LOOP;
END $$;

-- What is missing from the protection of one table, partition or child. `ibac protect` puts it back.
CREATE OR REPLACE FUNCTION ibac_private.protection_gaps(target regclass) RETURNS SETOF text
LANGUAGE sql STABLE BEGIN ATOMIC
  SELECT CASE WHEN relrowsecurity THEN 'row-level security is not forced' ELSE 'row-level security is off' END
  FROM pg_class WHERE oid = target AND NOT (relrowsecurity AND relforcerowsecurity)
  UNION ALL
  SELECT format('the policy %s is missing or altered', name)
  FROM (VALUES ('ibac_read', 'ibac_private.visible'::regproc), ('ibac_insert', 'ibac_private.may_insert')) wanted (name, test)
  WHERE NOT EXISTS (
    SELECT FROM pg_policy p JOIN pg_depend ON classid = 'pg_policy'::regclass AND objid = p.oid AND refobjid = test
    WHERE polrelid = target AND polname = name AND NOT polpermissive AND polroles = '{0}')
  UNION ALL
  SELECT format('the trigger %I is missing or disabled', name) FROM ibac_private.triggers_for(target, target, NULL)
  WHERE NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = target AND tgname = name AND tgenabled IN ('O', 'A'))
  UNION ALL
  SELECT DISTINCT format('the policy %I hides rows from backups', name) FROM ibac_private.own_restrictions(target) WHERE NOT passed;
END;
