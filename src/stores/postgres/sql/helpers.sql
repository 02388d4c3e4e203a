-- For a subject's own SQL. None of these tells a subject about a label that it lacks.

-- The value for sec_tag. Volatile, because a digest must be registered before a row can carry it.
CREATE OR REPLACE FUNCTION ibac.tag(marking text) RETURNS bigint
LANGUAGE plpgsql STRICT SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  tag ibac_private.tags := ibac_private.read(marking, NULL);
BEGIN
  IF NOT ibac_private.exempt() THEN
    PERFORM ibac_private.require_held(ibac_private.require_subject(), tag);
  END IF;
  IF tag.id > 0 OR tag.id < 0 AND current_setting('transaction_read_only') = 'on' THEN
    RETURN tag.id;
  END IF;
  RETURN ibac_private.register(tag);
END $$;

-- NULL for a tag that the subject does not hold.
CREATE OR REPLACE FUNCTION ibac.marking(sec_tag bigint) RETURNS text
LANGUAGE plpgsql STRICT SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  tag ibac_private.tags := ibac_private.resolve(sec_tag);
  subject ibac_private.standing := ibac_private.subject();
BEGIN
  RETURN CASE
    WHEN tag.id IS NULL THEN NULL
    WHEN ibac_private.exempt() THEN ibac_private.print(tag)
    WHEN ibac_private.holds(subject, tag) THEN ibac_private.print(tag, subject.clearance)
  END;
END $$;

-- The subject's own marking, which covers all that it reads, and its clearance.
CREATE OR REPLACE FUNCTION ibac.own_standing(OUT marking text, OUT clearance numeric)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  subject ibac_private.standing := ibac_private.require_subject();
BEGIN
  marking := ibac_private.print(ibac_private.own_tag(subject));
  clearance := subject.clearance * subject.trusts;
END $$;
