-- A statement's new rows are labelled once for each distinct label that it gives. `label_row` notes what it made of
-- one in a setting, and later rows copy that. A subject can forge a setting, so what was stored is checked afterwards.

CREATE OR REPLACE FUNCTION ibac_private.note_key(target regclass, stored bigint, words text) RETURNS bigint
LANGUAGE sql STABLE
RETURN hashtextextended((coalesce(stored::text, '') || coalesce(':' || words, '')) COLLATE "C",
                        (date_part('epoch', statement_timestamp()) * 1e6::float8)::bigint + target::oid::bigint);

-- Empty if there is no such note.
CREATE OR REPLACE FUNCTION ibac_private.recall(key bigint) RETURNS text
LANGUAGE sql STABLE
RETURN coalesce(split_part(split_part(current_setting('ibac.notes' || (key & 255)::text, true), E'\n' || key::text || '=', 2), E'\n', 1), '');

CREATE OR REPLACE FUNCTION ibac_private.note(key bigint, content jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  name text := 'ibac.notes' || (key & 255);
  earlier text := current_setting(name, true);
BEGIN
  PERFORM set_config(name, concat(E'\n', key, '=', content, CASE WHEN octet_length(earlier) < 16000 THEN earlier END), true);
END $$;

-- The trigger's condition has just put the note in ibac.noted: a tag, or [tag, column, text] for a row with no marking.
-- A forged one must not undo the table's own triggers or relabel a row that moves. So a tag that is there stays, and only
-- one column is set: if that is not the marking column, the row is refused afterwards.
-- This runs for every row, so it sets no search path, and names nothing without its schema.
CREATE OR REPLACE FUNCTION ibac_private.copy_label() RETURNS trigger
LANGUAGE plpgsql AS $$
BEGIN
  IF pg_catalog.starts_with(pg_catalog.current_setting('ibac.noted'), '[') THEN
    DECLARE
      note pg_catalog.jsonb := pg_catalog.current_setting('ibac.noted');
    BEGIN
      RETURN pg_catalog.jsonb_populate_record(NEW, pg_catalog.jsonb_build_object(
        pg_catalog.jsonb_array_element_text(note, 1), note[2], 'sec_tag', coalesce(pg_catalog.to_jsonb(NEW.sec_tag), note[0])));
    END;
  END IF;
  NEW.sec_tag := coalesce(NEW.sec_tag, pg_catalog.current_setting('ibac.noted')::bigint);
  RETURN NEW;
END $$;

-- The key of a note that this subject may insert this label. Only the store can work it out.
CREATE OR REPLACE FUNCTION ibac_private.approval(stored bigint, words text, syntax text DEFAULT NULL) RETURNS bigint
LANGUAGE plpgsql STABLE AS $$
DECLARE
  known record;
BEGIN
  -- A login's mapping can change within a transaction.
  SELECT secret, policy_digest, (SELECT claims FROM ibac_private.mapped_logins() WHERE login = session_user) AS mapped
  INTO known FROM ibac_private.secret, ibac_private.store;
  RETURN ('x' || left(ibac_private.signature(known.secret,
    concat_ws('/', 'insert', ibac_private.this_transaction(), known.policy_digest, known.mapped),
    concat(to_json(current_setting('ibac.session', true)), '/', stored, concat(':', syntax, ':') || words)), 16))::bit(64)::bigint;
END $$;

CREATE OR REPLACE FUNCTION ibac_private.check_inserted(marking_column name, syntax text, stored bigint, words text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  approval bigint := ibac_private.approval(stored, words, syntax);
  tag ibac_private.tags;
BEGIN
  IF ibac_private.recall(approval) <> '' AND (words IS NULL) = (marking_column IS NULL) THEN
    RETURN;
  END IF;
  tag := ibac_private.resolve(stored);
  PERFORM ibac_private.require_writable(ibac_private.require_subject(), tag), ibac_private.register(tag);
  IF marking_column IS NOT NULL AND (ibac_private.read(words, syntax)).id IS DISTINCT FROM stored THEN
    PERFORM ibac_private.reject('marking-disagrees', format('sec_tag is not the tag of %s', to_json(words)),
      'Set one of the two, and the other follows.');
  END IF;
END $$;

CREATE OR REPLACE FUNCTION ibac_private.guard_inserts() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  marking_column name := ibac_private.marking_column(TG_RELID);
  label record;
BEGIN
  IF TG_LEVEL = 'ROW' THEN
    PERFORM ibac_private.check_inserted(marking_column, TG_ARGV[0], NEW.sec_tag,
                                        (ibac_private.written_marking(marking_column, OLD, NEW)).words);
    RETURN NULL;
  END IF;
  FOR label IN EXECUTE format('SELECT DISTINCT sec_tag, %s::text COLLATE "C" AS words FROM changed',
                              coalesce(quote_ident(marking_column), 'NULL')) LOOP
    PERFORM ibac_private.check_inserted(marking_column, TG_ARGV[0], label.sec_tag, label.words COLLATE "default");
  END LOOP;
  RETURN NULL;
END $$;

-- Earlier releases leave a MERGE's rows out of a trigger's `changed` if the statement also writes the table in a WITH.
CREATE OR REPLACE FUNCTION ibac_private.lists_every_change() RETURNS boolean
LANGUAGE sql STABLE
RETURN NOT '{[150000,150016),[160000,160012),[170000,170008),[180000,180002)}'::int4multirange
           @> current_setting('server_version_num')::integer;

CREATE OR REPLACE FUNCTION ibac_private.insert_triggers(root regclass, target regclass, marking_column text)
RETURNS TABLE (name text, event text, rest text) LANGUAGE plpgsql STABLE AS $$
DECLARE
  -- A row that moves to another partition comes as an insert, but meets no policy or statement trigger for inserts.
  moves boolean := (SELECT relkind = 'p' OR relispartition FROM pg_class WHERE oid = target);
  key text := format('ibac_private.note_key(%L, NEW.sec_tag, %s::text)', root, coalesce('NEW.' || quote_ident(marking_column), 'NULL'));
  -- Where a subject gives the tag and there is no text to fill in, the policy and the later test are enough.
  needed text := CASE WHEN marking_column IS NULL AND NOT moves THEN '(NEW.sec_tag IS NULL OR ibac_private.exempt()) AND' END;
  unmarked text := coalesce('NEW.' || quote_ident(marking_column) || '::text IS NULL', 'false');
  note text := format($sql$set_config('ibac.noted', ibac_private.recall(%s), true)$sql$, key);
BEGIN
  RETURN QUERY VALUES
    ('~ibac_label_known', 'BEFORE INSERT', format($sql$FOR EACH ROW
      WHEN (%s NOT ibac_private.loading() AND CASE WHEN %s THEN %3$s <> '' ELSE ascii(%3$s) NOT IN (0, ascii('[')) END)
      EXECUTE FUNCTION ibac_private.copy_label()$sql$, needed, unmarked, note)),
    ('~ibac_label_new', 'BEFORE INSERT', format($sql$FOR EACH ROW
      WHEN (%s current_setting('ibac.noted', true) = '' AND NOT ibac_private.loading() AND set_config('ibac.note_key', %s::text, true) <> '')
      EXECUTE FUNCTION ibac_private.label_row()$sql$, needed, key)),
    ('ibac_insert', 'AFTER INSERT',
      CASE WHEN moves OR NOT ibac_private.lists_every_change() THEN 'FOR EACH ROW' ELSE 'REFERENCING NEW TABLE changed' END
      || ' WHEN (NOT ibac_private.exempt()) EXECUTE FUNCTION ibac_private.guard_inserts()');
END $$;
