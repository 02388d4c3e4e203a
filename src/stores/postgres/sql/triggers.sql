-- Triggers do what policies cannot: fill in a tag, compare a row with its old self, and bind cascades and TRUNCATE.
-- Those that read a marking are given the table's syntax, if it has one, as their argument.

CREATE OR REPLACE FUNCTION ibac_private.log_write_down(target regclass, command text, tag ibac_private.tags, count bigint)
RETURNS void LANGUAGE sql
RETURN ibac_private.log('write-down', ibac_private.session(),
  jsonb_build_object('table', target, 'command', command, 'marking', ibac_private.print(tag), 'rows', count));

-- Logs each use of `writes-down-to`, once for each statement and tag. A relabel logs its own.
CREATE OR REPLACE FUNCTION ibac_private.log_writes() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  written record;
  subject ibac_private.standing;
  tag ibac_private.tags;
BEGIN
  FOR written IN EXECUTE format('SELECT sec_tag, count(*) FROM (SELECT sec_tag FROM changed %s) tags GROUP BY 1 ORDER BY 1',
                                CASE TG_OP WHEN 'UPDATE' THEN 'INTERSECT ALL SELECT sec_tag FROM earlier' END) LOOP
    tag := ibac_private.resolve(written.sec_tag);
    IF subject.clearance IS NULL THEN
      subject := ibac_private.require_subject();
    END IF;
    -- Rows that swap their tags look the same here, and need no such right.
    IF ibac_private.writes_down(subject, tag) AND ibac_private.keeps_floor(subject, tag) THEN
      PERFORM ibac_private.log_write_down(TG_RELID, TG_OP, tag, written.count);
    END IF;
  END LOOP;
  RETURN NULL;
END $$;

CREATE OR REPLACE FUNCTION ibac_private.on_statement() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  -- One character for each write under way, as statements nest.
  writing text := coalesce(current_setting('ibac.writing', true), '');
BEGIN
  IF TG_OP <> 'TRUNCATE' THEN
    PERFORM set_config('ibac.writing', CASE TG_WHEN WHEN 'BEFORE' THEN writing || '+' ELSE substr(writing, 2) END, true);
  ELSIF NOT ibac_private.exempt() THEN
    PERFORM ibac_private.deny('truncate', format('TRUNCATE would remove hidden rows of %s', TG_RELID::regclass),
      'Use DELETE, or SET ROLE ibac_maintenance.');
  END IF;
  RETURN NULL;
END $$;

-- The marking column's text, and whether the statement has changed it. `was` is NULL for a new row.
CREATE OR REPLACE FUNCTION ibac_private.written_marking(
  marking_column name, was anyelement, becomes anyelement, OUT words text, OUT given boolean
) LANGUAGE plpgsql STABLE AS $$
DECLARE
  earlier text;
BEGIN
  IF marking_column IS NOT NULL THEN
    EXECUTE format('SELECT ($1).%1$I, ($2).%1$I', marking_column) INTO earlier, words USING was, becomes;
  END IF;
  given := words IS DISTINCT FROM earlier;
END $$;

-- Gives a row its tag, and keeps the marking column in agreement with it. It runs after the table's own triggers.
CREATE OR REPLACE FUNCTION ibac_private.label_row() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  marking_column name := ibac_private.marking_column(TG_RELID);
  written record := ibac_private.written_marking(marking_column, OLD, NEW);
  tag_given boolean := NEW.sec_tag IS DISTINCT FROM OLD.sec_tag;
  subject ibac_private.standing;
  tag ibac_private.tags;
  key bigint := CASE TG_OP WHEN 'INSERT' THEN current_setting('ibac.note_key') END;
  filled jsonb := '{}';
BEGIN
  IF TG_OP = 'UPDATE' AND NOT tag_given AND NOT written.given THEN
    RETURN NEW;
  END IF;

  IF NOT ibac_private.exempt() THEN
    subject := ibac_private.require_subject();
  END IF;
  IF written.given THEN
    tag := ibac_private.read(written.words, TG_ARGV[0]);
  ELSIF tag_given THEN
    tag := ibac_private.resolve(NEW.sec_tag);
  ELSIF subject.clearance IS NOT NULL THEN
    tag := ibac_private.own_tag(subject);
  END IF;
  IF subject.clearance IS NOT NULL THEN
    PERFORM ibac_private.require_nameable(subject, tag, TG_OP = 'UPDATE');
    IF TG_OP = 'INSERT' THEN
      PERFORM ibac_private.require_writable(subject, tag);
    END IF;
  END IF;
  IF tag_given AND written.given AND NEW.sec_tag IS DISTINCT FROM tag.id THEN
    PERFORM ibac_private.reject('marking-disagrees', format('sec_tag is not the tag of %s', to_json(written.words)),
      'Set one of the two, and the other follows.');
  END IF;

  IF NEW.sec_tag IS DISTINCT FROM ibac_private.register(tag) THEN
    filled := jsonb_build_object('sec_tag', tag.id);
  END IF;
  -- A relabel's text is spelt out, so that it carries nothing but the marking. An enum has only its own spellings.
  IF marking_column IS NOT NULL AND (NOT written.given OR tag.id <> OLD.sec_tag) THEN
    written.words := coalesce((
      SELECT enumlabel::text COLLATE "default" FROM pg_attribute JOIN pg_enum ON enumtypid = atttypid
      WHERE attrelid = TG_RELID AND attname = marking_column
        AND (ibac_private.read(enumlabel::text COLLATE "default", TG_ARGV[0])).id = tag.id
      ORDER BY enumsortorder LIMIT 1
    ), ibac_private.spell(tag, TG_ARGV[0]));
    filled := filled || jsonb_build_object(marking_column, written.words);
  END IF;
  IF TG_OP = 'INSERT' THEN
    PERFORM ibac_private.note(key, CASE
      WHEN filled ? marking_column THEN jsonb_build_array(tag.id, marking_column, written.words)
      WHEN filled = '{}' THEN '[]' ELSE to_jsonb(tag.id) END);
    PERFORM ibac_private.note(ibac_private.approval(tag.id, written.words, TG_ARGV[0]), 'true')
    WHERE subject.clearance IS NOT NULL;
  END IF;
  RETURN jsonb_populate_record(NEW, filled);
END $$;

-- The write test for an update or a delete. It runs before the table's own triggers, to see what the statement itself
-- changes, and because a cascade runs outside row-level security and must stop before an error can quote a hidden row.
-- It runs again afterwards if a new label was asked for and the tag has stayed.
CREATE OR REPLACE FUNCTION ibac_private.guard_row() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  subject ibac_private.standing := ibac_private.require_subject();
  was ibac_private.tags := ibac_private.resolve(OLD.sec_tag);
  becomes ibac_private.tags := was;
  written record;
BEGIN
  IF NOT ibac_private.reads(subject, was) THEN
    PERFORM ibac_private.deny('hidden-row',
      format('this would change a row of %s that %s cannot read', TG_RELID::regclass, ibac_private.describe(subject)),
      'Have a subject who can read the dependent rows remove them first.');
  END IF;
  IF TG_OP = 'UPDATE' AND TG_WHEN = 'BEFORE' THEN
    written := ibac_private.written_marking(ibac_private.marking_column(TG_RELID), OLD, NEW);
    becomes := CASE WHEN written.given THEN ibac_private.read(written.words, TG_ARGV[0])
                    WHEN NEW.sec_tag = OLD.sec_tag THEN was ELSE ibac_private.resolve(NEW.sec_tag) END;
  END IF;
  IF becomes.id = was.id THEN
    PERFORM ibac_private.require_writable(subject, was);
  ELSE
    PERFORM ibac_private.require_nameable(subject, becomes, true);
    IF ibac_private.is_edited(TG_RELID, OLD, NEW) THEN
      PERFORM ibac_private.require_edit_with_relabel(TG_RELID, subject, was, becomes);
    END IF;
  END IF;
  RETURN coalesce(NEW, OLD);
END $$;
