-- The other syntaxes: the twin of src/markings/syntaxes.ts. As in markings.sql, every failure is NULL.
-- All but Accumulo's are read into words. Those with one number are alternatives, and a NULL word is a fault.

CREATE OR REPLACE FUNCTION ibac_private.oracle_words(marking text)
RETURNS TABLE (number bigint, word text, role text) LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
  fields text[] := string_to_array(marking, ':');
BEGIN
  RETURN QUERY
  SELECT 0::bigint, CASE WHEN cardinality(fields) <= 3 AND strpos(fields[1], ',') = 0 THEN fields[1] END, 'level'
  UNION ALL
  SELECT place, name, 'compartment' FROM string_to_table(ibac_private.trimmed(fields[2]), ',') WITH ORDINALITY part (name, place)
  UNION ALL
  SELECT -1, name, 'group' FROM string_to_table(ibac_private.trimmed(fields[3]), ',') name;
END $$;

CREATE OR REPLACE FUNCTION ibac_private.banner_words(marking text)
RETURNS TABLE (number bigint, word text, role text) LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
  part text;
BEGIN
  IF marking LIKE '(%)' THEN
    marking := ibac_private.trimmed(substr(marking, 2, length(marking) - 2));
  END IF;
  number := 0;
  FOREACH part IN ARRAY regexp_split_to_array(regexp_replace(marking, '^//', ''), '//?') LOOP
    part := ibac_private.trimmed(part);
    IF number > 0 AND part COLLATE "C" ~* '^REL +TO +' THEN
      RETURN QUERY SELECT number, name COLLATE "default", 'choice'
      FROM regexp_split_to_table(regexp_replace(part COLLATE "C", '^REL +TO +', '', 'i'), ', ?and | and |,', 'i') name;
    ELSE
      word := part;
      role := CASE number WHEN 0 THEN 'level' END;
      RETURN NEXT;
    END IF;
    number := number + 1;
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION ibac_private.selinux_words(marking text)
RETURNS TABLE (number bigint, word text, role text) LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
  fields text[] := string_to_array(marking, ':');
  run text;
  ends integer[];
BEGIN
  RETURN QUERY VALUES (0::bigint, CASE WHEN fields[1] ~ '^[sS][0-9]+$' AND cardinality(fields) <= 2 AND fields[2] IS DISTINCT FROM ''
                                       THEN fields[1] END, 'level');
  number := 0;
  FOR run IN SELECT string_to_table(fields[2], ',') LOOP
    ends := regexp_match(ibac_private.trimmed(run), '^[cC](0|[1-9][0-9]{0,8})(?:\.[cC](0|[1-9][0-9]{0,8}))?$');
    IF (coalesce(ends[2], ends[1]) - ends[1] BETWEEN 0 AND 99998 - number) IS NOT TRUE THEN
      word := NULL;
      RETURN NEXT;
      RETURN;
    END IF;
    FOR category IN ends[1] .. coalesce(ends[2], ends[1]) LOOP
      number := number + 1;
      word := 'c' || category;
      RETURN NEXT;
    END LOOP;
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION ibac_private.pspf_words(marking text)
RETURNS TABLE (number bigint, word text, role text) LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
  field text;
  key text;
  levels integer := 0;
BEGIN
  IF marking LIKE '[%]' THEN
    marking := substr(marking, 2, length(marking) - 2);
  END IF;
  number := 0;
  -- No name holds the character that stands in for an escaped comma.
  FOR field IN SELECT string_to_table(replace(marking, '\,', chr(1)), ',') LOOP
    number := number + 1;
    key := upper(ibac_private.trimmed(split_part(field, '=', 1)) COLLATE "C");
    word := ibac_private.trimmed(substr(field, strpos(field, '=') + 1));
    role := CASE key WHEN 'SEC' THEN 'level' WHEN 'CAVEAT' THEN 'caveat' END;
    levels := levels + (key = 'SEC')::integer;
    IF strpos(field, '=') = 0 OR word COLLATE "C" ~* '[][]|(SEC|DLM|CAVEAT|ACCESS) *=' THEN
      word := NULL;
    ELSIF key IN ('VER', 'NS', 'ORIGIN', 'NOTE', 'EXPIRES', 'DOWNTO') THEN
      CONTINUE;
    ELSIF key NOT IN ('SEC', 'DLM', 'CAVEAT', 'ACCESS') THEN
      word := NULL;
    ELSIF key = 'CAVEAT' AND word COLLATE "C" ~* '^RI:REL[ /].' THEN
      RETURN QUERY SELECT number, name, 'choice' FROM string_to_table(substr(word, 8), '/') name;
      CONTINUE;
    END IF;
    RETURN NEXT;
  END LOOP;
  RETURN QUERY SELECT 0::bigint, NULL, NULL WHERE levels <> 1;
END $$;

CREATE OR REPLACE FUNCTION ibac_private.has_level(formula numeric[]) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN EXISTS (SELECT FROM unnest(formula) clause JOIN ibac_private.labels
                 ON prime = CASE WHEN clause <= 2147483647 THEN clause::integer END WHERE kind = 'level');
END $$;

-- With `fits`, the twin of src/markings/meaning.ts. `declared` says that an alias such as ::NAME gave the word its role.
CREATE OR REPLACE FUNCTION ibac_private.word_meaning(syntax text, word text, role text, OUT formula numeric[], OUT declared boolean)
LANGUAGE plpgsql STABLE AS $$
DECLARE
  prefix text := CASE role WHEN 'compartment' THEN ':' WHEN 'group' THEN '::' END;
  spellings text[] := ARRAY[prefix || word, prefix || upper(word COLLATE "C"), word, upper(word COLLATE "C")];
BEGIN
  IF syntax = 'oracle' THEN
    SELECT meaning, array_position(spellings, name) <= 2 INTO formula, declared
    FROM ibac_private.names WHERE name = ANY (spellings) ORDER BY array_position(spellings, name) LIMIT 1;
  ELSIF role = 'caveat' AND NOT ibac_private.is_name(word) THEN
    formula := ibac_private.meaning_of(regexp_replace(word COLLATE "C", '^(C|FG|RI|SH):', '', 'i') COLLATE "default");
    formula := CASE WHEN NOT ibac_private.has_level(formula) THEN formula END;
  END IF;
  formula := coalesce(formula, ibac_private.meaning_of(word));
  IF role = 'level' THEN
    formula := CASE WHEN ibac_private.has_level(formula) THEN formula END;
  ELSIF role IN ('group', 'choice') AND cardinality(formula) > 1 THEN
    formula := NULL;
  END IF;
END $$;

-- Whether all of the labels are of the wanted kind, or of the other if the policy has none of that.
CREATE OR REPLACE FUNCTION ibac_private.fits(formula numeric[], wanted text, other text) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
DECLARE
  primes integer[] := ibac_private.primes_of(formula);
BEGIN
  IF NOT EXISTS (SELECT FROM ibac_private.labels WHERE kind = wanted) THEN
    wanted := other;
  END IF;
  RETURN NOT EXISTS (SELECT FROM ibac_private.labels WHERE prime = ANY (primes) AND kind <> wanted);
END $$;

CREATE OR REPLACE FUNCTION ibac_private.formula_of_words(syntax text, marking text) RETURNS numeric[]
LANGUAGE plpgsql STABLE AS $$
DECLARE
  written record;
  part record;
  spelling text;
  meant record;
  clause numeric;
  choice numeric;
  formula numeric[] := '{}';
  -- Oracle's, whose kinds are checked once for all words.
  compartments numeric[] := '{}';
  groups numeric := 1;
BEGIN
  SELECT array_agg(number) AS numbers, array_agg(ibac_private.trimmed(word)) AS words, array_agg(role) AS roles INTO written FROM (
    SELECT * FROM ibac_private.oracle_words(marking) WHERE syntax = 'oracle'
    UNION ALL SELECT * FROM ibac_private.banner_words(marking) WHERE syntax = 'banner'
    UNION ALL SELECT * FROM ibac_private.selinux_words(marking) WHERE syntax = 'selinux'
    UNION ALL SELECT * FROM ibac_private.pspf_words(marking) WHERE syntax = 'pspf'
    LIMIT 100001
  ) words;
  IF cardinality(written.words) > 500 AND ibac_private.too_many(written.words) THEN
    RETURN NULL;
  END IF;
  FOR part IN
    SELECT DISTINCT min(role) AS role, array_agg(DISTINCT word) AS words, count(*) > 1 AS several
    FROM unnest(written.numbers, written.words, written.roles) words (number, word, role) GROUP BY number
  LOOP
    choice := 1;
    FOREACH spelling IN ARRAY part.words LOOP
      meant := ibac_private.word_meaning(syntax, spelling, part.role);
      IF (spelling <> '') IS NOT TRUE OR meant.formula IS NULL OR meant.formula = '{}' AND part.several THEN
        RETURN NULL;
      ELSIF part.several THEN
        choice := lcm(choice, meant.formula[1]);
      END IF;
      IF part.role = 'group' AND meant.declared IS NOT TRUE THEN
        groups := lcm(groups, coalesce(meant.formula[1], 1));
      END IF;
    END LOOP;
    FOREACH clause IN ARRAY CASE WHEN part.several THEN ARRAY[choice] ELSE meant.formula END LOOP
      IF part.role = 'compartment' AND meant.declared IS NOT TRUE THEN
        compartments := compartments || clause;
      ELSE
        formula := formula || clause;
      END IF;
    END LOOP;
    IF cardinality(formula) + cardinality(compartments) > 2000000 THEN
      RETURN NULL;
    END IF;
  END LOOP;
  IF compartments <> '{}' AND NOT ibac_private.fits(compartments, 'compartment', 'project')
    OR groups > 1 AND NOT ibac_private.fits(ARRAY[groups], 'project', 'compartment') THEN
    RETURN NULL;
  END IF;
  RETURN formula || compartments;
END $$;

CREATE OR REPLACE FUNCTION ibac_private.accumulo_formula(marking text) RETURNS numeric[]
LANGUAGE plpgsql STABLE AS $$
DECLARE
  token constant text := '"(?:[^"\\]|\\["\\])+"|[&|()]|[A-Za-z0-9_.:/-]+';
BEGIN
  IF marking COLLATE "C" !~ ('^(?:' || token || ')*$') THEN
    RETURN NULL;
  END IF;
  RETURN ibac_private.formula_of(ARRAY(
    SELECT CASE WHEN part[1] ~ '^["&|()]' THEN part[1] ELSE '"' || part[1] || '"' END COLLATE "default"
    FROM regexp_matches(marking COLLATE "C", token, 'g') part), true);
END $$;

CREATE OR REPLACE FUNCTION ibac_private.parse_in(syntax text, marking text) RETURNS ibac_private.tags
LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
  whole numeric[];
BEGIN
  IF syntax = 'native' OR length(marking) > 1000000 THEN
    RETURN ibac_private.parse(marking);
  ELSIF starts_with(marking, 'native: ') THEN
    RETURN ibac_private.parse(substr(marking, 9));
  ELSIF syntax = 'accumulo' AND marking = '' THEN
    RETURN ibac_private.make_tag(1, '{}', '{}');
  ELSIF syntax = 'accumulo' THEN
    RETURN ibac_private.tag_of(ibac_private.accumulo_formula(marking));
  END IF;
  marking := ibac_private.trimmed(marking);
  IF syntax = 'oracle' AND marking !~ '[:,]' THEN
    whole := (SELECT meaning FROM ibac_private.names WHERE name = marking);
  ELSIF ibac_private.is_name(marking) THEN
    whole := ibac_private.meaning_of(marking);
    IF whole IS NULL THEN
      RETURN NULL;
    END IF;
  END IF;
  RETURN ibac_private.tag_of(CASE WHEN ibac_private.has_level(whole) THEN whole ELSE ibac_private.formula_of_words(syntax, marking) END);
END $$;

-- A marking as users write it. With no syntax it is recognised, unless two syntaxes give it different tags.
CREATE OR REPLACE FUNCTION ibac_private.read(marking text, syntax text) RETURNS ibac_private.tags
LANGUAGE plpgsql STABLE AS $$
DECLARE
  tag ibac_private.tags;
  other ibac_private.tags;
BEGIN
  IF syntax IS NOT NULL THEN
    RETURN ibac_private.parse_in(syntax, marking);
  END IF;
  tag := ibac_private.parse(marking);
  FOREACH syntax IN ARRAY ARRAY[
    CASE WHEN strpos(marking, ':') > 0 THEN 'oracle' END,
    CASE WHEN marking ~ '/|^[\s\u00a0\ufeff]*\(' THEN 'banner' END,
    CASE WHEN marking ~ '^[^\s,;&|("]*[&|("]' THEN 'accumulo' END,
    CASE WHEN strpos(marking, ':') > 0 THEN 'selinux' END,
    CASE WHEN strpos(marking, '=') > 0 THEN 'pspf' END
  ] LOOP
    CONTINUE WHEN syntax IS NULL;
    other := ibac_private.parse_in(syntax, marking);
    IF tag.id IS NULL THEN
      tag := other;
    ELSIF (other.product, other.clauses) <> (tag.product, tag.clauses) THEN
      RETURN NULL;
    END IF;
  END LOOP;
  RETURN tag;
END $$;

-- The nearest text in a syntax other than the native one. Not every tag has one.
CREATE OR REPLACE FUNCTION ibac_private.print_in(syntax text, tag ibac_private.tags) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  -- For Oracle: the one clause, or else a lone project.
  groups numeric := coalesce(tag.clauses[1], (
    SELECT min(prime) FROM ibac_private.labels WHERE prime = ANY (tag.primes) AND kind = 'project' HAVING count(*) = 1));
BEGIN
  IF syntax = 'oracle' AND tag.clauses = '{}' AND groups IS NOT NULL THEN
    tag.product := div(tag.product, groups);
    tag.clauses := ARRAY[groups];
  END IF;
  RETURN (
    WITH named AS (
      SELECT clause, kind, ordinal, CASE
        WHEN syntax = 'accumulo' AND name COLLATE "C" !~ '^[A-Za-z0-9_.:/-]+$' THEN '"' || regexp_replace(name, '["\\]', '\\\&', 'g') || '"'
        WHEN syntax = 'oracle' AND kind <> 'level' THEN coalesce((
          SELECT substr(min(alias.name COLLATE "C"), CASE clause WHEN 0 THEN 2 ELSE 3 END) COLLATE "default" FROM ibac_private.names alias
          WHERE alias.name ~ CASE clause WHEN 0 THEN '^:[^:]' ELSE '^::' END AND meaning = ARRAY[prime::numeric]), name)
        ELSE name END AS name
      FROM unnest(0::numeric || tag.clauses) clause
      JOIN ibac_private.labels ON prime = ANY (tag.primes) AND coalesce(nullif(clause, 0), tag.product) % prime = 0
    ), whole AS (
      SELECT min(name) FILTER (WHERE kind = 'level') AS level,
             array_agg(name ORDER BY ordinal) FILTER (WHERE kind <> 'level') AS rest,
             string_agg(CASE WHEN strpos(name, ':') > 0 THEN 'CAVEAT=' ELSE 'ACCESS=' END || name, ', ' ORDER BY ordinal)
               FILTER (WHERE kind <> 'level') AS fields
      FROM named WHERE clause = 0
    ), choices AS (
      SELECT array_agg(format(form, names) ORDER BY clause) AS choices
      FROM (VALUES ('oracle', '%s', ','), ('banner', 'REL TO %s', ', '), ('pspf', 'CAVEAT=RI:REL %s', '/'),
                   ('accumulo', CASE WHEN tag.product = 1 AND cardinality(tag.clauses) = 1 THEN '%s' ELSE '(%s)' END, '|')
      ) forms (used_by, form, separator), LATERAL (
        SELECT clause, string_agg(name, separator ORDER BY ordinal) AS names FROM named WHERE clause > 0 GROUP BY clause) each
      WHERE used_by = syntax
    )
    SELECT CASE syntax
      WHEN 'accumulo' THEN array_to_string(level || rest || choices, '&')
      WHEN 'banner' THEN array_to_string(ARRAY[level, array_to_string(rest, '/')] || choices, '//')
      WHEN 'pspf' THEN '[' || array_to_string(ARRAY['SEC=' || level, fields] || choices, ', ') || ']'
      ELSE regexp_replace(concat(level, ':', array_to_string(rest, ','), ':', choices[1]), '::?$', '')
    END FROM whole, choices);
END $$;

-- The text for a marking column: in the table's syntax if that can say the tag, and otherwise marked as native.
CREATE OR REPLACE FUNCTION ibac_private.spell(tag ibac_private.tags, syntax text) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  words text := CASE WHEN syntax <> 'native' THEN ibac_private.print_in(syntax, tag) ELSE ibac_private.print(tag) END;
BEGIN
  IF syntax = 'native' OR syntax IS NULL AND words !~ '[:/=&"]' THEN
    RETURN words;
  END IF;
  RETURN CASE WHEN (ibac_private.read(words, syntax)).id = tag.id THEN words ELSE 'native: ' || ibac_private.print(tag) END;
END $$;
