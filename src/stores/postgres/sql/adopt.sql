-- Taking over a table that exists, and giving it back. The functions in `ibac` are run by the table's owner, and
-- stand in the scripts that `ibac protect --dry-run` prints.

-- Until a table is protected, whatever is written to it waits for the backfill again.
CREATE OR REPLACE FUNCTION ibac_private.await_label() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  NEW.sec_tag := NULL;
  RETURN NEW;
END $$;

-- Notes what `unprotect` must put back, and lets the maintenance role fill in the tags.
CREATE OR REPLACE FUNCTION ibac.adopt(root regclass, source jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  member regclass;
BEGIN
  DELETE FROM ibac_private.adopted WHERE NOT EXISTS (SELECT FROM pg_class WHERE oid = relation);
  FOR member IN SELECT relation FROM ibac_private.family(root) LOOP
    -- A table that is adopted already has IBAC's own grants and settings.
    INSERT INTO ibac_private.adopted
    SELECT member, coalesce(source, (SELECT top.source FROM ibac_private.adopted top WHERE relation = root)),
           relforcerowsecurity, ARRAY(SELECT ibac_private.own_grants(member))
    FROM pg_class WHERE oid = member AND NOT EXISTS (SELECT FROM pg_policy WHERE polrelid = member AND polname = 'ibac_read')
    ON CONFLICT (relation) DO UPDATE SET source = excluded.source;
    PERFORM ibac_private.grant_access(member, 'ibac_maintenance'), ibac_private.admit_maintenance(member);
  END LOOP;
END $$;

-- Registers the products that rows carry, which are closed to everyone until then.
CREATE OR REPLACE FUNCTION ibac_private.register_all(stored bigint[]) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM ibac_private.register(tag) FROM unnest(stored) id, ibac_private.resolve(id.id) tag WHERE tag.id IS NOT NULL;
END $$;

CREATE OR REPLACE FUNCTION ibac.protect(root regclass, marking_column text DEFAULT NULL, syntax text DEFAULT NULL)
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  rule pg_proc := ibac_private.rule_of(root);
  member regclass;
BEGIN
  FOR member IN SELECT relation FROM ibac_private.family(root) WHERE NOT is_partition LOOP
    EXECUTE format('DROP TRIGGER IF EXISTS "~ibac_await" ON %s', member);
  END LOOP;
  IF rule.oid IS NOT NULL THEN
    EXECUTE format('ALTER FUNCTION %1$s OWNER TO ibac_admin; GRANT EXECUTE ON FUNCTION %1$s TO PUBLIC', rule.oid::regprocedure);
  END IF;
  -- A detached partition has lost its row triggers, and with them any column labels. With one back it counts as
  -- protected, and so is not granted to subjects as a new table would be.
  IF EXISTS (SELECT FROM pg_policy WHERE polrelid = root AND polname = 'ibac_read') THEN
    EXECUTE (SELECT format('CREATE OR REPLACE TRIGGER %I %s ON %s %s', name, event, root, rest)
             FROM ibac_private.triggers_for(root, root, marking_column) WHERE name = '!ibac_guard');
  END IF;
  PERFORM ibac_private.protect(root, marking_column, syntax);
  PERFORM ibac_private.log('protect', NULL, jsonb_build_object(
    'table', root, 'source', (SELECT source FROM ibac_private.adopted WHERE relation = root)));
END $$;

-- Takes off all but the column sec_tag, also from a table whose `protect` was interrupted.
CREATE OR REPLACE FUNCTION ibac.unprotect(root regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  members regclass[] := ARRAY(SELECT relation FROM ibac_private.family(root));
  parent_keys regclass[] := ARRAY(SELECT conindid FROM pg_constraint WHERE conrelid = root AND conname = 'ibac_parent');
  rule oid := (ibac_private.rule_of(root)).oid;
  member regclass;
  was ibac_private.adopted;
  step text;
BEGIN
  IF EXISTS (SELECT FROM ibac_private.labelled_columns WHERE relation = ANY (members)) THEN
    PERFORM ibac_private.reject('labelled-column', format('%s has labelled columns', root),
      'Use `ibac unprotect`, or `ibac column unlabel` them first.');
  END IF;
  FOREACH member IN ARRAY members LOOP
    DELETE FROM ibac_private.adopted WHERE relation = member RETURNING * INTO was;
    FOR step IN
      SELECT format('DROP TRIGGER %I ON %s', tgname, member) FROM pg_trigger JOIN pg_proc f ON f.oid = tgfoid
      WHERE tgrelid = member AND pronamespace = 'ibac_private'::regnamespace
      UNION ALL
      SELECT format('ALTER TABLE %s %s ROW LEVEL SECURITY', member, CASE polname WHEN 'ibac_allow' THEN 'DISABLE' ELSE 'NO FORCE' END)
      FROM pg_policy WHERE polrelid = member AND (polname = 'ibac_allow' OR polname = 'ibac_read' AND was.forced IS NOT TRUE)
      UNION ALL
      SELECT format('DROP POLICY %I ON %s', polname, member) FROM pg_policy
      WHERE polrelid = member AND polname IN ('ibac_allow', 'ibac_read', 'ibac_insert')
      UNION ALL
      SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', member, conname) FROM pg_constraint
      WHERE conrelid = member AND conname IN ('ibac_parent', 'ibac_labelled')
    LOOP
      EXECUTE step;
    END LOOP;
    PERFORM ibac_private.restore_own_policies(member), ibac_private.restore_access(member, coalesce(was.grants, '{}'));
  END LOOP;
  IF rule IS NOT NULL THEN
    EXECUTE format('DROP FUNCTION %s', rule::regprocedure);
  END IF;
  FOR member IN SELECT oid FROM pg_class WHERE oid = ANY (parent_keys) AND relname LIKE 'ibac\_key\_%'
                  AND NOT EXISTS (SELECT FROM pg_constraint WHERE conindid = pg_class.oid) LOOP
    EXECUTE format('DROP INDEX %s', member);
  END LOOP;
  PERFORM ibac_private.drop_unused_indexes(), ibac_private.log('unprotect', NULL, jsonb_build_object('table', root));
END $$;
