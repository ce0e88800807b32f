-- What YugabyteDB's storage does differently, for the database behind the proxy.
CREATE SCHEMA imitation;
GRANT USAGE ON SCHEMA imitation TO PUBLIC;

-- An unconstrained numeric keeps no trailing zeros.
CREATE FUNCTION imitation.trimmed(value numeric) RETURNS numeric LANGUAGE sql AS $$
  SELECT CASE WHEN value::text LIKE '%.%' THEN rtrim(rtrim(value::text, '0'), '.')::numeric ELSE value END
$$;

CREATE FUNCTION imitation.after_ddl() RETURNS event_trigger LANGUAGE plpgsql SECURITY DEFINER AS $$
DECLARE
  made record;
  trims text;
  -- The proxy takes HASH out of a statement, and leaves this comment.
  hashed integer := substring(current_query() FROM '/\* hashed (\d+) \*/');
BEGIN
  FOR made IN SELECT DISTINCT objid, relkind FROM pg_event_trigger_ddl_commands() JOIN pg_class ON oid = objid LOOP
    IF made.relkind = 'i' AND hashed > 0 THEN
      UPDATE pg_index SET indoption = (
        SELECT string_agg((indoption[k] | CASE WHEN k < hashed THEN 4 ELSE 0 END)::text, ' ' ORDER BY k)
        FROM generate_series(0, indnkeyatts - 1) k)::int2vector
      WHERE indexrelid = made.objid;
    ELSIF made.relkind = 'r' THEN
      SELECT string_agg(format('NEW.%1$I := imitation.trimmed(NEW.%1$I);', attname), ' ') INTO trims
      FROM pg_attribute WHERE attrelid = made.objid AND atttypid = 'numeric'::regtype AND atttypmod < 0;
      CONTINUE WHEN trims IS NULL;
      EXECUTE format('CREATE OR REPLACE FUNCTION imitation.trim_%s() RETURNS trigger LANGUAGE plpgsql AS %L',
        made.objid, 'BEGIN ' || trims || ' RETURN NEW; END');
      CONTINUE WHEN EXISTS (SELECT FROM pg_trigger WHERE tgrelid = made.objid AND tgname = 'zz_trim');
      EXECUTE format('CREATE TRIGGER zz_trim BEFORE INSERT OR UPDATE ON %s FOR EACH ROW EXECUTE FUNCTION imitation.trim_%s()',
        made.objid::regclass, made.objid);
    END IF;
  END LOOP;
END
$$;

CREATE EVENT TRIGGER imitation ON ddl_command_end WHEN TAG IN ('CREATE TABLE', 'ALTER TABLE', 'CREATE INDEX')
EXECUTE FUNCTION imitation.after_ddl();
