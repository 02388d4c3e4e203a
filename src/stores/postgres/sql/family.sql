-- Which tables are protected, and what belongs to each. All is read from the catalog, so that it cannot fall out of
-- step with a table that is dropped, renamed or restored.

-- A table with its partitions and children, parents first.
CREATE OR REPLACE FUNCTION ibac_private.family(target regclass)
RETURNS TABLE (relation regclass, kind "char", is_partition boolean) LANGUAGE sql STABLE BEGIN ATOMIC
  WITH RECURSIVE member (id, depth) AS (
    SELECT target::oid, 0 UNION SELECT inhrelid, depth + 1 FROM member JOIN pg_inherits ON inhparent = id)
  SELECT id::regclass, relkind, relispartition AND id <> target FROM member JOIN pg_class ON oid = id
  GROUP BY id, relkind, relispartition ORDER BY max(depth), id;
END;

-- The second column of the trigger ibac_write, which PostgreSQL keeps by number, so that it may be renamed.
CREATE OR REPLACE FUNCTION ibac_private.marking_column(target regclass) RETURNS name
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT attname FROM pg_trigger JOIN pg_attribute ON attrelid = tgrelid AND attnum = tgattr[1]
          WHERE tgrelid = target AND tgname = 'ibac_write');
END $$;

-- The argument of its triggers. NULL if the form of each marking is recognised.
CREATE OR REPLACE FUNCTION ibac_private.marking_syntax(target regclass) RETURNS text
LANGUAGE sql STABLE
RETURN (SELECT min(encode(rtrim(tgargs, '\x00'::bytea), 'escape')) FROM pg_trigger JOIN pg_proc f ON f.oid = tgfoid
        WHERE tgrelid = target AND tgnargs = 1 AND pronamespace = 'ibac_private'::regnamespace
          AND proname IN ('label_row', 'guard_row', 'guard_inserts'));

-- The function that derives a row's label: its marking as text, or its parent's tag as bigint.
CREATE OR REPLACE FUNCTION ibac_private.rule_of(target regclass) RETURNS pg_proc
LANGUAGE sql STABLE
RETURN (SELECT p FROM pg_proc p JOIN pg_class c ON c.reltype = p.proargtypes[0]
        WHERE c.oid = target AND proname = 'label_of' AND pronamespace = 'ibac'::regnamespace);

-- What keeps a derived label up, where it has been dropped: 'rule' for the function, 'key' for the key to the parent.
CREATE OR REPLACE FUNCTION ibac_private.lost_derivation(root regclass) RETURNS SETOF text
LANGUAGE sql STABLE BEGIN ATOMIC
  SELECT 'rule' FROM ibac_private.adopted
  WHERE relation = root AND source ?| '{sql, parent}' AND (ibac_private.rule_of(root)).oid IS NULL
  UNION ALL
  SELECT 'key' FROM ibac_private.adopted WHERE relation = root AND source ? 'parent' AND EXISTS (
    SELECT FROM ibac_private.family(root) member WHERE NOT is_partition AND NOT EXISTS (
      SELECT FROM pg_constraint WHERE conrelid = member.relation AND conname = 'ibac_parent' AND convalidated));
END;
