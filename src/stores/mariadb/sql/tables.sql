-- Stored format 1. A set of labels is a JSON array of its primes, because DECIMAL ends at 65 digits.
-- A tag is an array of such sets: a reader needs one label of each.
CREATE TABLE IF NOT EXISTS store (
  version INT NOT NULL PRIMARY KEY,
  policy_text LONGTEXT,
  lock_text LONGTEXT
) ENGINE = InnoDB;

CREATE TABLE IF NOT EXISTS protected (
  name VARCHAR(64) NOT NULL PRIMARY KEY,
  marking_column VARCHAR(64) NOT NULL,
  fixed_marking LONGTEXT,
  syntax VARCHAR(16) NOT NULL DEFAULT 'native',
  labelled BOOL NOT NULL DEFAULT FALSE
) ENGINE = InnoDB;

CREATE TABLE IF NOT EXISTS mappings (
  login VARCHAR(128) NOT NULL PRIMARY KEY,
  user TEXT NOT NULL,
  via TEXT,
  at LONGTEXT
) ENGINE = InnoDB;

-- The columns of `logins` and `names` are explained in policy-rows.ts.
CREATE TABLE IF NOT EXISTS logins (
  id CHAR(64) CHARSET ascii NOT NULL PRIMARY KEY,
  digest CHAR(64) CHARSET ascii NOT NULL,
  subject LONGTEXT,
  readable LONGTEXT,
  trusted LONGTEXT,
  writable LONGTEXT,
  floors LONGTEXT,
  own_marking LONGTEXT,
  administers BOOL NOT NULL
) ENGINE = InnoDB;

CREATE TABLE IF NOT EXISTS names (
  id CHAR(64) CHARSET ascii NOT NULL PRIMARY KEY,
  digest CHAR(64) CHARSET ascii NOT NULL,
  meaning LONGTEXT,
  level BIGINT,
  integrity BIGINT,
  loose TEXT COLLATE utf8mb4_unicode_ci,
  KEY (loose(100))
) ENGINE = InnoDB;

CREATE TABLE IF NOT EXISTS tags (
  id BIGINT NOT NULL PRIMARY KEY,
  text LONGTEXT NOT NULL,
  clauses LONGTEXT NOT NULL
) ENGINE = InnoDB;

CREATE TABLE IF NOT EXISTS write_downs (
  seq BIGINT NOT NULL AUTO_INCREMENT PRIMARY KEY,
  time TIMESTAMP(6) NOT NULL DEFAULT CURRENT_TIMESTAMP(6),
  login TEXT NOT NULL,
  subject LONGTEXT NOT NULL,
  table_name VARCHAR(64) NOT NULL,
  action VARCHAR(6) NOT NULL,
  sec_tag BIGINT NOT NULL
) ENGINE = InnoDB;
