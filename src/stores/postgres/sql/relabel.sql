-- Changing a tag has its own test: the twin of `relabelNeeds` and `mayRelabel` in src/policy/rules.ts.

-- Whether every possible reader of `a` can read `b`, integrity aside.
CREATE OR REPLACE FUNCTION ibac_private.implies(a ibac_private.tags, b ibac_private.tags) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
DECLARE
  held numeric := ibac_private.held_by_every_reader(a);
BEGIN
  RETURN NOT EXISTS (
    SELECT FROM ibac_private.labels
    WHERE prime = ANY (b.primes) AND trust IS NULL AND b.product % prime = 0 AND held % prime <> 0
  ) AND NOT EXISTS (
    SELECT FROM unnest(b.clauses) wanted WHERE gcd(held, wanted) = 1 AND NOT EXISTS (
      SELECT FROM unnest(a.clauses) choice JOIN ibac_private.labels ON prime = ANY (a.primes) AND choice % prime = 0
      GROUP BY choice HAVING bool_and(gcd(expanded, wanted) > 1)));
END $$;

CREATE OR REPLACE FUNCTION ibac_private.relabel_needs(was ibac_private.tags, becomes ibac_private.tags) RETURNS text[]
LANGUAGE plpgsql STABLE AS $$
DECLARE
  rise integer := ibac_private.integrity_of(becomes) - ibac_private.integrity_of(was);
BEGIN
  RETURN array_remove(ARRAY[
    CASE WHEN rise < 0 OR NOT ibac_private.implies(was, becomes) THEN 'upgrade' END,
    CASE WHEN NOT ibac_private.implies(becomes, was) THEN 'downgrade' END,
    CASE WHEN rise > 0 THEN 'endorse' END], NULL);
END $$;

-- Whether more than the label differs, byte for byte. Generated columns are not yet filled in.
CREATE OR REPLACE FUNCTION ibac_private.is_edited(target regclass, was anyelement, becomes anyelement) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
DECLARE
  same boolean;
BEGIN
  EXECUTE (
    SELECT format('SELECT record_image_eq(ROW(%s), ROW(%s))',
                  string_agg(format('($1).%I', attname), ', '), string_agg(format('($2).%I', attname), ', '))
    FROM pg_attribute WHERE attrelid = target AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
      AND attname NOT IN ('sec_tag', coalesce(ibac_private.marking_column(target), 'sec_tag'))
  ) INTO same USING was, becomes;
  RETURN NOT same;
END $$;

-- A relabel must not carry an edit past the write test, which must hold under the new tag or the old.
CREATE OR REPLACE FUNCTION ibac_private.require_edit_with_relabel(
  target regclass, subject ibac_private.standing, was ibac_private.tags, becomes ibac_private.tags
) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  written ibac_private.tags := was;
BEGIN
  IF ibac_private.reads(subject, becomes) AND ibac_private.keeps_floor(subject, becomes)
     AND ibac_private.integrity_of(becomes) <= subject.writes_up_to THEN
    written := becomes;
  END IF;
  PERFORM ibac_private.require_writable(subject, written);
  IF ibac_private.writes_down(subject, written) THEN
    PERFORM ibac_private.log_write_down(target, 'UPDATE', written, 1);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION ibac_private.require_relabel(
  target regclass, subject ibac_private.standing, was ibac_private.tags, becomes ibac_private.tags, reason text
) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  needs text[];
  lacks text;
BEGIN
  IF NOT ibac_private.reads(subject, was) OR becomes.id IS NULL THEN
    PERFORM ibac_private.require_held(subject, NULL);
  END IF;
  PERFORM ibac_private.require_may_write(subject, becomes);
  needs := ibac_private.relabel_needs(was, becomes);
  lacks := (SELECT string_agg(need, ', ') FROM unnest(needs) need WHERE need <> ALL (subject.relabel));
  IF lacks IS NOT NULL THEN
    PERFORM ibac_private.deny('relabel', format('%s lacks the right to %s', ibac_private.describe(subject), lacks),
      format('To allow it, give %s `relabel: [%s]`.', ibac_private.grant_path(subject), lacks));
  ELSIF 'downgrade' = ANY (needs) AND reason IS NULL THEN
    PERFORM ibac_private.deny('reason-required', 'a downgrade needs a reason',
      'Give it with --reason, or SELECT ibac.set_reason(text) earlier in the transaction.');
  ELSIF needs = '{}' THEN
    -- A change that needs no right is an ordinary write, or it could signal downward.
    PERFORM ibac_private.require_edit_with_relabel(target, subject, was, was);
  END IF;
END $$;

-- Runs after the row is final. The maintenance role needs no right, but is logged too.
CREATE OR REPLACE FUNCTION ibac_private.guard_relabel() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  was ibac_private.tags := ibac_private.resolve(OLD.sec_tag);
  becomes ibac_private.tags := ibac_private.resolve(NEW.sec_tag);
  reason text := nullif(ibac_private.trimmed(current_setting('ibac.reason', true)), '');
  key jsonb;
BEGIN
  IF NOT ibac_private.exempt() THEN
    PERFORM ibac_private.require_relabel(TG_RELID, ibac_private.require_subject(), was, becomes, reason);
  END IF;
  EXECUTE format('SELECT to_jsonb(parts.*) FROM (SELECT %s) parts',
                 (SELECT string_agg(format('($1).%I', name), ', ') FROM ibac.key_parts(TG_RELID))) INTO key USING OLD;
  PERFORM ibac_private.log('relabel', ibac_private.session(), jsonb_strip_nulls(jsonb_build_object(
    'table', coalesce(pg_partition_root(TG_RELID), TG_RELID), 'key', ibac_private.exact_json(TG_RELID, key),
    'from', coalesce(nullif(ibac_private.print(was), ''), OLD.sec_tag::text), 'to', ibac_private.print(becomes),
    'rights', CASE WHEN was.id <> 0 AND becomes.id <> 0 THEN ibac_private.relabel_needs(was, becomes) END,
    'reason', reason)));
  RETURN NEW;
END $$;

-- For the rest of the transaction.
CREATE OR REPLACE FUNCTION ibac.set_reason(reason text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM set_config('ibac.reason', coalesce(reason, ''), true);
END $$;

-- As ibac.tag, but whoever may upgrade may also name labels that they lack.
CREATE OR REPLACE FUNCTION ibac.relabel_target(marking text, syntax text DEFAULT NULL) RETURNS bigint
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  tag ibac_private.tags := ibac_private.read(marking, syntax);
BEGIN
  IF NOT ibac_private.exempt() THEN
    PERFORM ibac_private.require_nameable(ibac_private.require_subject(), tag, true);
  END IF;
  RETURN ibac_private.register(tag);
END $$;

-- Relabels one row with the caller's own rights. It goes through a cursor because PostgreSQL refuses an
-- UPDATE … WHERE whose result the subject cannot read, and an upgrade may go beyond the subject's clearance.
CREATE OR REPLACE FUNCTION ibac.relabel(target regclass, key text, marking text, reason text DEFAULT NULL)
RETURNS boolean LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  earlier text := current_setting('ibac.reason', true);
  becomes bigint := ibac.relabel_target(marking);
  was bigint;
  changed bigint;
  one_row refcursor;
BEGIN
  OPEN one_row FOR EXECUTE format('SELECT sec_tag FROM %s WHERE %s FOR UPDATE', target, ibac.key_condition(target, key));
  FETCH one_row INTO was;
  IF was IS NULL THEN
    RAISE insufficient_privilege USING CONSTRAINT = 'ibac:no-such-row', HINT = 'Check the key.',
      MESSAGE = format('%s has no row with that key which the subject can read', target);
  ELSIF was <> becomes THEN
    PERFORM ibac.set_reason(coalesce(reason, earlier));
    EXECUTE format('UPDATE %s SET sec_tag = $1 WHERE CURRENT OF %I', target, one_row) USING becomes;
    GET DIAGNOSTICS changed = ROW_COUNT;
    IF changed = 0 THEN
      RAISE invalid_parameter_value USING CONSTRAINT = 'ibac:not-relabelled', HINT = 'The row keeps its marking. Look at the trigger.',
        MESSAGE = format('a trigger of %s skipped the update', target);
    END IF;
    PERFORM ibac.set_reason(earlier);
  END IF;
  CLOSE one_row;
  RETURN was <> becomes;
END $$;
