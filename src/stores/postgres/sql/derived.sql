-- Keeps a derived label up. These run with the writer's own rights and only propose a tag: the other triggers then
-- judge it as if the statement had given it.

CREATE OR REPLACE FUNCTION ibac_private.derive_from_row() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  marking text := ibac.label_of(NEW);
  wanted bigint;
BEGIN
  IF TG_OP = 'UPDATE' AND NEW.sec_tag = OLD.sec_tag AND marking = ibac.label_of(OLD) THEN
    RETURN NEW;
  END IF;
  wanted := ibac.relabel_target(marking, TG_ARGV[0]);
  IF NEW.sec_tag IS DISTINCT FROM OLD.sec_tag AND NEW.sec_tag <> wanted THEN
    RAISE invalid_parameter_value USING CONSTRAINT = 'ibac:derived-label',
      MESSAGE = format('the label of a row of %s follows from its columns', TG_RELID::regclass),
      HINT = 'Change those columns, and leave sec_tag out.';
  END IF;
  NEW.sec_tag := wanted;
  RETURN NEW;
END $$;

-- With no parent in sight the tag is left as it is, and the foreign key ibac_parent decides.
CREATE OR REPLACE FUNCTION ibac_private.derive_from_parent() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  wanted bigint := ibac.label_of(NEW);
BEGIN
  IF NEW.sec_tag IS DISTINCT FROM OLD.sec_tag AND NEW.sec_tag <> wanted THEN
    RAISE invalid_parameter_value USING CONSTRAINT = 'ibac:derived-label',
      MESSAGE = format('a row of %s has the label of its parent', TG_RELID::regclass),
      HINT = 'Relabel the parent, and leave sec_tag out.';
  END IF;
  NEW.sec_tag := coalesce(wanted, NEW.sec_tag);
  RETURN NEW;
END $$;
