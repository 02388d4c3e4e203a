-- Native markings: the twin of src/markings/native.ts and resolve.ts.
-- A formula is a list of any-of clauses, each a product.
-- Every failure is NULL, so that no error tells a subject which labels exist.

CREATE OR REPLACE FUNCTION ibac_private.trimmed(words text) RETURNS text
LANGUAGE sql IMMUTABLE RETURN regexp_replace(words, '^[\s\u00a0\ufeff]+|[\s\u00a0\ufeff]+$', '', 'g');

CREATE OR REPLACE FUNCTION ibac_private.fold(word text) RETURNS text
LANGUAGE sql IMMUTABLE
RETURN regexp_replace(regexp_replace(lower(word), '[\s\u00a0\ufeff_-]+', '-', 'g'), '(?<![0-9])-|-(?![0-9])', '', 'g');

CREATE OR REPLACE FUNCTION ibac_private.meaning_of(word text) RETURNS numeric[]
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN coalesce(
    (SELECT meaning FROM ibac_private.names WHERE name = word),
    (SELECT min(meaning) FROM ibac_private.names WHERE folded = (SELECT ibac_private.fold(word)) HAVING count(DISTINCT meaning) = 1));
END $$;

-- Also true for a loose spelling of two names, which has no meaning.
CREATE OR REPLACE FUNCTION ibac_private.is_name(word text) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN EXISTS (SELECT FROM ibac_private.names WHERE name = word OR folded = (SELECT ibac_private.fold(word)));
END $$;

-- Whether these words pass the limit on names, or stand for more labels than normalising may take steps.
-- Worth asking only of a long marking, which it refuses before any of that work is done.
CREATE OR REPLACE FUNCTION ibac_private.too_many(words text[]) RETURNS boolean
LANGUAGE plpgsql STABLE SET jit = off AS $$
BEGIN
  IF cardinality(words) > 100000 THEN
    RETURN true;
  END IF;
  RETURN coalesce(sum(uses * (
    SELECT min((SELECT sum(CASE WHEN clause <= 2147483647 THEN 1 ELSE cardinality(ibac_private.primes_in(clause)) END)
                FROM unnest(meaning) clause))
    FROM ibac_private.names WHERE folded = used.spelling
  )), 0) > 2000000 FROM (
    SELECT ibac_private.fold(word) AS spelling, sum(count) AS uses
    FROM (SELECT word, count(*) FROM unnest(words) word GROUP BY 1) spelt GROUP BY 1
  ) used;
END $$;

CREATE OR REPLACE FUNCTION ibac_private.parse_group(
  tokens text[], exact boolean, depth integer, INOUT at integer, INOUT steps bigint, OUT formula numeric[]
) LANGUAGE plpgsql STABLE AS $$
DECLARE
  done numeric[] := '{}';
  current numeric[] := '{}';
  -- A run of plain alternatives, which is multiplied into the clauses of `current` once, at its end.
  pending numeric := 1;
  term numeric[];
  clause numeric;
  token text;
  signs text[] := ARRAY[','];
BEGIN
  LOOP
    token := tokens[at];
    at := at + 1;
    IF token = '(' AND depth < 32 THEN
      SELECT * INTO at, steps, term FROM ibac_private.parse_group(tokens, exact, depth + 1, at, steps);
      term := CASE WHEN tokens[at] = ')' THEN term END;
      at := at + 1;
    ELSE
      token := CASE WHEN token LIKE '"%"' THEN regexp_replace(substr(token, 2, length(token) - 2), '\\(.)', '\1', 'g')
                    WHEN token !~ '^[,;&/|()"]' THEN token END;
      IF exact THEN
        term := (SELECT meaning FROM ibac_private.names WHERE name = token);
      ELSE
        term := ibac_private.meaning_of(token);
      END IF;
      steps := steps + cardinality(term);
    END IF;
    IF term IS NULL OR steps > 2000000 THEN
      RETURN;
    ELSIF signs[1] <> '|' THEN
      -- Appending one element is done in place, where joining arrays would copy them.
      FOREACH clause IN ARRAY current LOOP
        done := done || clause;
      END LOOP;
      current := term;
    ELSIF cardinality(term) = 1 AND cardinality(current) BETWEEN 1 AND 256 THEN
      pending := lcm(pending, term[1]);
      steps := steps + cardinality(current);
    ELSE
      IF pending > 1 THEN
        current := ARRAY(SELECT lcm(a, pending) FROM unnest(current) a);
        pending := 1;
      END IF;
      IF cardinality(term) BETWEEN 2 AND 256 AND cardinality(current) <= 256 AND cardinality(current) * cardinality(term) > 16 THEN
        steps := steps + cardinality(current) ^ 2 + cardinality(term) ^ 2;
        current := ibac_private.open_clauses(1, current);
        term := ibac_private.open_clauses(1, term);
      END IF;
      IF cardinality(current)::bigint * cardinality(term) NOT BETWEEN 1 AND 256 THEN
        RETURN;
      END IF;
      current := ARRAY(SELECT lcm(a, b) FROM unnest(current) a, unnest(term) b);
      steps := steps + cardinality(current);
    END IF;
    IF pending > 1 AND tokens[at] IS DISTINCT FROM '|' THEN
      current := ARRAY(SELECT lcm(a, pending) FROM unnest(current) a);
      pending := 1;
    END IF;
    EXIT WHEN (tokens[at] IN (',', ';', '&', '/', '|')) IS NOT TRUE;
    signs := tokens[at] || array_remove(signs, tokens[at]);
    at := at + 1;
  END LOOP;
  formula := CASE WHEN NOT ('|' = ANY (signs) AND signs && '{&,/}') THEN done || current END;
END $$;

CREATE OR REPLACE FUNCTION ibac_private.formula_of(tokens text[], exact boolean) RETURNS numeric[]
LANGUAGE plpgsql STABLE AS $$
DECLARE
  parsed record;
BEGIN
  IF cardinality(tokens) > 1000 THEN
    IF ibac_private.too_many(ARRAY(
      SELECT btrim(token, '"') FROM unnest(tokens) token WHERE token NOT IN (',', ';', '&', '/', '|', '(', ')')
    )) THEN
      RETURN NULL;
    END IF;
  END IF;
  parsed := ibac_private.parse_group(tokens, exact, 0, 1, 0);
  RETURN CASE WHEN parsed.at > cardinality(tokens) THEN parsed.formula END;
END $$;

-- It divides by every label only if the formula has an any-of clause.
CREATE OR REPLACE FUNCTION ibac_private.primes_of(formula numeric[]) RETURNS integer[]
LANGUAGE plpgsql STABLE AS $$
DECLARE
  primes integer[] := ARRAY(SELECT DISTINCT prime FROM unnest(formula) clause
                            LEFT JOIN ibac_private.labels ON prime = CASE WHEN clause <= 2147483647 THEN clause::integer END ORDER BY 1);
BEGIN
  IF array_position(primes, NULL) IS NULL THEN
    RETURN primes;
  END IF;
  RETURN ibac_private.primes_in((SELECT ibac_private.join_of(DISTINCT clause) FROM unnest(formula) clause));
END $$;

-- No tag unless the formula restricts something, and does not contradict itself.
CREATE OR REPLACE FUNCTION ibac_private.tag_of(formula numeric[]) RETURNS ibac_private.tags
LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
  mentioned integer[] := ibac_private.primes_of(formula);
  choices numeric[] := ARRAY(SELECT unnest(formula) EXCEPT SELECT unnest(mentioned));
  product numeric;
BEGIN
  IF mentioned = '{}' OR cardinality(choices) > 1024 OR EXISTS (
    SELECT FROM ibac_private.labels WHERE prime = ANY (mentioned) AND kind IN ('level', 'integrity')
    GROUP BY kind HAVING count(*) > 1
  ) THEN
    RETURN NULL;
  ELSIF choices = '{}' THEN
    RETURN ibac_private.make_tag((SELECT ibac_private.product_of(prime) FROM unnest(mentioned) prime), '{}', mentioned);
  ELSIF EXISTS (SELECT FROM ibac_private.labels, unnest(choices) clause WHERE trust IS NOT NULL AND clause % prime = 0) THEN
    RETURN NULL;
  END IF;
  product := (SELECT ibac_private.product_of(prime) FROM (SELECT unnest(formula) INTERSECT SELECT unnest(mentioned)) plain (prime));
  choices := ibac_private.open_clauses(product, choices);
  RETURN ibac_private.make_tag(product, choices, ARRAY(
    SELECT DISTINCT prime FROM unnest(mentioned) prime, unnest(product || choices) part WHERE part % prime = 0 ORDER BY 1));
END $$;

CREATE OR REPLACE FUNCTION ibac_private.parse(marking text) RETURNS ibac_private.tags
LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
  formula numeric[];
BEGIN
  IF length(marking) > 1000000 THEN
    RETURN NULL;
  ELSIF ibac_private.is_name(ibac_private.trimmed(marking)) THEN
    formula := ibac_private.meaning_of(ibac_private.trimmed(marking));
  -- Past a quote that is not closed, the search for tokens would run to the end from each later one.
  ELSIF strpos(marking, '"') = 0 OR marking ~ '^(?:[^"]|"(?:[^"\\]|\\["\\])*")*$' THEN
    formula := ibac_private.formula_of(array_remove(ARRAY(
      SELECT CASE WHEN strpos(',;&/|()', part[1]) > 0 THEN part[1] ELSE ibac_private.trimmed(part[1]) END
      FROM regexp_matches(marking, '"(?:[^"\\]|\\["\\])*"|[,;&/|()"]|[^,;&/|()"]+', 'g') part), ''), false);
  END IF;
  RETURN ibac_private.tag_of(formula);
END $$;

-- With `held`, the alternatives outside it print as "...".
CREATE OR REPLACE FUNCTION ibac_private.print(tag ibac_private.tags, held numeric DEFAULT NULL) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  printed text;
  quote_all boolean;
BEGIN
  FOREACH quote_all IN ARRAY ARRAY[false, true] LOOP
    WITH named AS (
      SELECT prime, ordinal, CASE WHEN quote_all OR name ~ '[,;&/|()"]'
        THEN '"' || regexp_replace(name, '["\\]', '\\\&', 'g') || '"' ELSE name END AS name
      FROM ibac_private.labels WHERE prime = ANY (tag.primes)
    ), parts AS (
      SELECT 0 AS clause, ordinal, name AS part FROM named WHERE tag.product % prime = 0
      UNION ALL
      SELECT clause, 0, format(CASE WHEN tag.product = 1 AND cardinality(tag.clauses) = 1 THEN '%s%s' ELSE '(%s%s)' END,
        string_agg(name, ' | ' ORDER BY ordinal) FILTER (WHERE held IS NULL OR held % prime = 0),
        CASE WHEN held % clause <> 0 THEN ' | ...' END)
      FROM unnest(tag.clauses) clause JOIN named ON clause % prime = 0 GROUP BY clause
    )
    SELECT coalesce(string_agg(part, ', ' ORDER BY clause, ordinal), '') INTO printed FROM parts;
    -- The whole text could be the name of something else.
    EXIT WHEN cardinality(tag.primes) < 2 OR ibac_private.meaning_of(printed) IS NULL;
  END LOOP;
  RETURN printed;
END $$;
