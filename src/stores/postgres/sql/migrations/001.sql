CREATE TABLE ibac_private.store (
  only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
  schema_version integer NOT NULL,
  functions_digest text,
  policy_digest text,
  policy_text text,
  lock_text text,
  -- The server version that passed ibac_private.probe_upserts, if one has.
  sound_upserts integer
);
INSERT INTO ibac_private.store (schema_version) VALUES (0);

-- The HMAC key for tickets and sessions: one SHA-256 block, with 488 random bits.
CREATE TABLE ibac_private.secret (
  only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
  inner_pad bytea NOT NULL,
  outer_pad bytea NOT NULL
);
WITH key AS MATERIALIZED (SELECT string_agg(uuid_send(gen_random_uuid()), '') AS bytes FROM generate_series(1, 4))
INSERT INTO ibac_private.secret (inner_pad, outer_pad)
SELECT string_agg(set_byte('\x00', 0, get_byte(bytes, i) # 54), '' ORDER BY i),
       string_agg(set_byte('\x00', 0, get_byte(bytes, i) # 92), '' ORDER BY i)
FROM key, generate_series(0, 63) i;

CREATE TABLE ibac_private.labels (
  prime integer PRIMARY KEY,
  name text NOT NULL,
  kind text NOT NULL,
  -- The order in which markings print.
  ordinal integer NOT NULL,
  -- An integrity level's place, from 0.
  trust integer,
  -- This label with all below it multiplied in.
  expanded numeric NOT NULL,
  -- It needs two-factor, or includes a label that does.
  guarded boolean NOT NULL
);
CREATE INDEX ON ibac_private.labels (prime) WHERE guarded;
CREATE INDEX ON ibac_private.labels (trust) WHERE trust IS NOT NULL;

-- Labels, aliases and ignored words. A meaning is a list of any-of clauses; a plain label is a clause of one.
CREATE TABLE ibac_private.names (name text PRIMARY KEY, folded text NOT NULL, meaning numeric[] NOT NULL);
CREATE INDEX ON ibac_private.names (folded);

CREATE TABLE ibac_private.grants (
  -- Empty for a user's or a role's own grant.
  process text NOT NULL,
  kind text NOT NULL CHECK (kind IN ('user', 'role')),
  holder text NOT NULL,
  clearance numeric NOT NULL CHECK (clearance >= 1),
  integrity integer,
  writes_down_to numeric CHECK (writes_down_to >= 1),
  relabel text[] NOT NULL,
  briefs boolean NOT NULL,
  roles text[] NOT NULL,
  PRIMARY KEY (process, kind, holder)
);

-- The agreements: see federation.sql.
CREATE TABLE ibac_private.partners (
  name text PRIMARY KEY,
  -- Our own name.
  host text NOT NULL,
  keys text[] NOT NULL,
  -- Expanded, without the labels that need two-factor.
  ceiling numeric NOT NULL CHECK (ceiling >= 1),
  -- The primes that the map names.
  mapped integer[] NOT NULL,
  -- For each of the partner's label names, the product of ours: as written, and expanded.
  means jsonb NOT NULL,
  gives jsonb NOT NULL
);

-- The registry of tags in use. `id` is not unique, so that writers of one new tag never wait for each other;
-- an id is visible only when all of its rows are.
CREATE TABLE ibac_private.tags (
  id bigint NOT NULL CHECK (id <> 0),
  product numeric NOT NULL CHECK (product >= 1),
  clauses numeric[] NOT NULL,
  primes integer[] NOT NULL,
  retired boolean NOT NULL DEFAULT false
);
CREATE INDEX ON ibac_private.tags (id);

-- When each row of the registry came, in rounds. The highest round is the open one: see lists.sql.
CREATE TABLE ibac_private.arrivals (id bigint NOT NULL, round integer NOT NULL DEFAULT 2147483647);
CREATE INDEX ON ibac_private.arrivals (round);

-- The tags that a subject reads, of those that came up to `round`. Only a cache: any row may be deleted.
CREATE TABLE ibac_private.lists (
  subject text COLLATE "C" PRIMARY KEY,
  round integer NOT NULL,
  expires timestamptz NOT NULL,
  many boolean NOT NULL,
  ids bigint[] NOT NULL
) WITH (toast_tuple_target = 8160);
ALTER TABLE ibac_private.lists ALTER ids SET STORAGE EXTERNAL;
CREATE INDEX ON ibac_private.lists (expires);

-- The tables, partitions and children that `protect` has begun on, as they were before.
CREATE TABLE ibac_private.adopted (
  relation regclass PRIMARY KEY,
  -- Where the labels come from: { column | marking | sql | parent, default, syntax }.
  source jsonb,
  forced boolean NOT NULL,
  -- What IBAC's roles had been granted, each like `SELECT ON %s TO ibac_app`.
  grants text[] NOT NULL
);

CREATE TYPE ibac_private.standing AS (
  -- Why there is no such subject. When it is set, every other field is NULL.
  refusal text,
  user_name text,
  via text,
  -- Expanded, without integrity.
  clearance numeric,
  -- The integrity levels that it may read, as a product.
  trusts numeric,
  reads_from integer,
  writes_up_to integer,
  lower_floors numeric[],
  relabel text[],
  briefs boolean,
  -- The labels that two-factor would add to the clearance.
  withheld numeric,
  -- Describes a partner's user, who has no `user_name`.
  guest text
);

CREATE TABLE ibac_private.briefings (
  id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
  relation regclass NOT NULL,
  key text NOT NULL,
  sec_tag bigint NOT NULL,
  -- Which version of the row was disclosed.
  version text NOT NULL,
  -- The claims of the discloser's ticket: the user, the room and any `at`.
  discloser jsonb NOT NULL,
  room text NOT NULL,
  recipient text NOT NULL,
  -- Its expiry, or when it was ended before that.
  ends timestamptz NOT NULL
);
CREATE INDEX ON ibac_private.briefings (recipient, room, ends);
CREATE INDEX ON ibac_private.briefings (ends);

-- Mapped logins: see logins.sql. `claims` are as a ticket's, without the expiry.
CREATE TABLE ibac_private.logins (id name PRIMARY KEY, claims jsonb NOT NULL);
CREATE TABLE ibac_private.login_roles ();

-- See backups.sql.
CREATE TABLE ibac_private.backup_check AS SELECT true AS only_row;

-- Entries wait here until they are chained, so that no writer waits for the head of the chain.
CREATE TABLE ibac_private.audit_inbox (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, entry json NOT NULL);

-- `hash` is the SHA-256 of the entry's exact text, which holds `seq` and the hash before it.
CREATE TABLE ibac_private.audit (seq bigint PRIMARY KEY, entry json NOT NULL, hash text NOT NULL);

CREATE TABLE ibac_private.audit_head (
  only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
  seq bigint NOT NULL,
  hash text NOT NULL
);
INSERT INTO ibac_private.audit_head (seq, hash) VALUES (0, repeat('0', 64));

-- A role's SELECT as it would be without labelled columns: on the whole table, on other columns by name, and on
-- labelled ones by their labels' numbers. Each boolean is the grant option. The grantee 0 is PUBLIC.
CREATE TABLE ibac_private.withheld_grants (
  relation regclass NOT NULL,
  grantee regrole NOT NULL,
  whole boolean,
  open jsonb NOT NULL,
  labelled jsonb NOT NULL
);

-- A table's trigger names its index. The passages of index 1 are in the table ibac_private.passages_1.
CREATE TABLE ibac_private.search_indexes (
  id integer PRIMARY KEY,
  columns name[] NOT NULL,
  key_columns name[] NOT NULL,
  language text NOT NULL,
  vector_column name,
  -- { process, model, url }, with no url for the local model.
  embedder jsonb,
  dimensions integer
);

CREATE SEQUENCE ibac_private.search_index_ids AS integer;

-- For BM25, which needs the size of what a subject reads. Writers only add rows, so none waits for another.
CREATE TABLE ibac_private.search_totals (
  index integer NOT NULL,
  sec_tag bigint NOT NULL,
  passages bigint NOT NULL,
  words bigint NOT NULL,
  folded boolean NOT NULL DEFAULT false
);
CREATE INDEX ON ibac_private.search_totals (index, folded);

CREATE TYPE ibac_private.search_scope AS (
  index ibac_private.search_indexes,
  -- The table of passages, and a condition for those of it that the subject reads, given `visible` as $1.
  source text,
  readable text,
  visible bigint[],
  passages bigint,
  words bigint,
  -- The share of all passages that the subject reads.
  share float8
);

CREATE TYPE ibac_private.ranked AS (passage tid, key text, place integer, score float8);
