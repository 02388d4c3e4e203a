-- `claims` are a ticket's, or NULL for an administrator's act.
CREATE OR REPLACE FUNCTION ibac_private.log(event text, claims jsonb, details jsonb) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  -- A guest is never the entry's `user`, who is one of ours.
  IF claims ? 'guest' THEN
    details := details || jsonb_build_object('guest', (claims -> 'guest') - 'key' - 'labels');
  END IF;
  INSERT INTO ibac_private.audit_inbox (entry) VALUES (json_build_object(
    'version', 1, 'time', to_char(clock_timestamp() AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"'),
    'event', event, 'user', claims ->> 'user', 'via', claims ->> 'via', 'at', claims ->> 'marking',
    'login', session_user, 'details', CASE WHEN claims -> 'twoFactor' = 'true' THEN details || '{"twoFactor": true}' ELSE details END));
END $$;

-- Moves waiting entries onto the chain. If another transaction is at it, they are left for the next one.
CREATE OR REPLACE FUNCTION ibac_private.chain_audit() RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  head ibac_private.audit_head;
  waiting json;
  line text;
BEGIN
  -- An older snapshot would fail on a head that has moved.
  IF current_setting('transaction_isolation') <> 'read committed' THEN
    RETURN;
  END IF;
  SELECT * INTO head FROM ibac_private.audit_head FOR UPDATE SKIP LOCKED;
  IF NOT FOUND THEN
    RETURN;
  END IF;
  FOR waiting IN
    WITH taken AS (DELETE FROM ibac_private.audit_inbox RETURNING *) SELECT entry FROM taken ORDER BY id
  LOOP
    head.seq := head.seq + 1;
    line := format('{"seq" : %s, %s, "previous" : "%s"}', head.seq, left(substr(waiting::text, 2), -1), head.hash);
    head.hash := encode(sha256(convert_to(line, 'UTF8')), 'hex');
    INSERT INTO ibac_private.audit VALUES (head.seq, line::json, head.hash);
  END LOOP;
  UPDATE ibac_private.audit_head SET seq = head.seq, hash = head.hash WHERE seq <> head.seq;
END $$;

CREATE OR REPLACE FUNCTION ibac_private.on_audit() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF TG_OP <> 'INSERT' THEN
    PERFORM ibac_private.deny('append-only', 'the audit log is append-only', 'Export it with `ibac audit export`.');
  ELSIF EXISTS (SELECT FROM ibac_private.audit_inbox WHERE id = NEW.id) THEN
    PERFORM ibac_private.chain_audit();
  END IF;
  RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON ibac_private.audit
EXECUTE FUNCTION ibac_private.on_audit();

-- Deferred, so that the head is held only while a transaction commits.
DO $$
BEGIN
  CREATE CONSTRAINT TRIGGER chain AFTER INSERT ON ibac_private.audit_inbox INITIALLY DEFERRED
  FOR EACH ROW EXECUTE FUNCTION ibac_private.on_audit();
EXCEPTION WHEN duplicate_object THEN
  NULL;
END $$;

-- For IBAC's own commands, which see what a subject read, and outlive the rollback of a denial.
-- `subject` is { user, via, at }, { guest } or { ticket }; a ticket that is not valid names nobody.
CREATE OR REPLACE FUNCTION ibac.record(event text, subject jsonb, details jsonb) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF event NOT IN ('read', 'write', 'error', 'denial', 'unseal', 'assertion', 'export', 'console', 'view-as') THEN
    PERFORM ibac_private.reject('bad-event', format('only the store logs %s', event), 'Record a read or a denial.');
  END IF;
  PERFORM ibac_private.log(event, CASE WHEN subject ? 'guest' THEN jsonb_build_object('guest', subject -> 'guest')
                                       WHEN subject ? 'ticket' THEN ibac_private.unseal('ticket', subject ->> 'ticket')
                                       ELSE subject || jsonb_build_object('marking', subject -> 'at') END, details);
END $$;
