// The SQL functions that indexes, constraints and defaults call. They are made beside the tables, not with the
// bookkeeping, since the application goes on needing them. A function that exists is never replaced, so one whose
// results change needs a new name.

import { dollarQuoted, quoteName } from "@mongo2yb/common/postgres";
import { withoutScale } from "../rows/row-keys.ts";
import { needsQuotes } from "../schema/keywords.ts";
import { withHash } from "../schema/names.ts";

export const FUNCTION_PREFIX = "mongo2yb_";

export interface SqlFunction {
  /** Quoted, with the types of its arguments. */
  signature: string;
  sql: string;
}

const PURE = "LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE";
const DAY_OF_YEAR = "((0[1-9]|1[0-2])-(0[1-9]|1[0-9]|2[0-8])|(0[13-9]|1[0-2])-(29|30)|(0[13578]|1[02])-31)";
const LEAP_YEAR = "([0-9]{2}(0[48]|[2468][048]|[13579][26])|(0[48]|[2468][048]|[13579][26])00)";
const TIME = "T([01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9]([.][0-9]{1,9})?(Z|[+-](0[0-9]|1[0-5]):?[0-5][0-9])";
/** Only text that a cast cannot fail on, and that means the same in every time zone. */
const ISO_TIME = `^(?!0000)([0-9]{4}-${DAY_OF_YEAR}|${LEAP_YEAR}-02-29)${TIME}$`;

/** Each gives NULL for a value of another type, and none can fail. */
const DEFINITIONS = {
  number: () => ({
    takes: "jsonb",
    returns: `numeric ${PURE}`,
    body: `
DECLARE digits text := coalesce($1 ->> '$numberDecimal', $1 ->> '$numberLong', $1 ->> '$numberInt', $1 ->> '$numberDouble');
BEGIN
  IF jsonb_typeof($1) = 'number' THEN RETURN ($1 #>> '{}')::numeric; END IF;
  IF digits ~ '^-?[0-9]{1,40}([.][0-9]{1,60})?([eE][+-]?[0-9]{1,4})?$' THEN RETURN digits::numeric; END IF;
  RETURN CASE digits WHEN 'Infinity' THEN 1e7000 WHEN '-Infinity' THEN -1e7000 END;
END`,
  }),
  date: () => ({
    takes: "jsonb",
    returns: `timestamptz ${PURE}`,
    body: `
DECLARE value jsonb := coalesce($1 -> '$date', $1); ms bigint;
BEGIN
  IF jsonb_typeof(value) = 'string' AND value #>> '{}' ~ '${ISO_TIME}' THEN
    RETURN (value #>> '{}')::timestamptz;
  END IF;
  IF value ->> '$numberLong' ~ '^-?[0-9]{1,14}$|^([0-9]{2}|-1[0-9]|-20)[0-9]{13}$' THEN
    ms := value ->> '$numberLong';
    RETURN (timestamp 'epoch' + ms / 86400000 * interval '1 day' + ms % 86400000 * interval '1 ms') AT TIME ZONE 'UTC';
  END IF;
  RETURN NULL;
END`,
  }),
  /** As MongoDB's `$type` names it, but with `number` for all four. */
  type: () => ({
    takes: "jsonb",
    returns: `text ${PURE}`,
    body: `
BEGIN
  IF jsonb_typeof($1) IS DISTINCT FROM 'object' THEN RETURN replace(jsonb_typeof($1), 'boolean', 'bool'); END IF;
  RETURN CASE
    WHEN $1 ? '$oid' THEN 'objectId' WHEN $1 ? '$date' THEN 'date' WHEN $1 ? '$binary' THEN 'binData'
    WHEN $1 ?| '{$numberInt,$numberLong,$numberDouble,$numberDecimal}' THEN 'number' WHEN $1 ? '$rawString' THEN 'string'
    WHEN $1 ? '$timestamp' THEN 'timestamp' WHEN $1 ? '$regularExpression' THEN 'regex' ELSE 'object' END;
END`,
  }),
  /** Equal for the values that a unique index of MongoDB's holds equal, such as 1 and 1.0, or null and missing. */
  key: (calls: FunctionCalls) => ({
    takes: "jsonb",
    returns: `text ${PURE}`,
    body: `
DECLARE number numeric := ${calls.call("number", "$1")};
BEGIN
  RETURN coalesce(${withoutScale("number")}, $1::text, 'null');
END`,
  }),
  /** An index may not call `array_to_string` itself, since that depends on settings for other types than text. */
  joined: () => ({
    takes: "text[]",
    returns: "text LANGUAGE sql IMMUTABLE PARALLEL SAFE",
    body: "\nSELECT array_to_string($1, ' ')",
  }),
  /** The time to the microsecond comes first, so that new ids sort by age, as ObjectIds do. */
  object_id: () => ({
    takes: "",
    returns: "text LANGUAGE plpgsql VOLATILE",
    body: `
DECLARE micros bigint := floor(extract(epoch FROM clock_timestamp()) * 1000000);
BEGIN
  RETURN lpad(to_hex(micros / 1000000), 8, '0') || lpad(to_hex(micros % 1000000), 5, '0')
    || left(md5(random()::text || pg_backend_pid()), 11);
END`,
  }),
  /** For PostgreSQL before 13, which has none built in. */
  uuid: () => ({
    takes: "",
    returns: "uuid LANGUAGE plpgsql VOLATILE",
    body: `
BEGIN
  RETURN overlay(overlay(md5(random()::text || clock_timestamp()::text || pg_backend_pid()) PLACING '4' FROM 13) PLACING '8' FROM 17);
END`,
  }),
};

/** Writes calls, and remembers which functions they need, each after those that it calls itself. */
export class FunctionCalls {
  private readonly used = new Map<string, SqlFunction>();

  constructor(private readonly schema: string) {}

  get functions(): SqlFunction[] {
    return [...this.used.values()];
  }

  call(name: keyof typeof DEFINITIONS, argument = ""): string {
    const { takes, returns, body } = DEFINITIONS[name](this);
    return `${this.define(FUNCTION_PREFIX + name, takes, returns, `${body}\n`)}(${argument})`;
  }

  /** A constraint may not have a subquery, but a function that it calls may. */
  callQuery(query: string, takes: string, argument: string): string {
    const name = withHash(`${FUNCTION_PREFIX}check`, [query, takes]);
    return `${this.define(name, takes, "boolean LANGUAGE sql IMMUTABLE", query)}(${argument})`;
  }

  private define(name: string, takes: string, returns: string, body: string): string {
    const qualified = needsQuotes(this.schema) ? `${quoteName(this.schema)}.${name}` : `${this.schema}.${name}`;
    const signature = `${qualified}(${takes})`;
    this.used.set(name, {
      signature,
      sql: `CREATE OR REPLACE FUNCTION ${signature} RETURNS ${returns} AS ${dollarQuoted(body)}`,
    });
    return qualified;
  }
}

/** Each once and on one line, for a caveat's statement, which is copied from a terminal. */
export function definitionsOf(functions: SqlFunction[]): string[] {
  return [...new Set(functions.map(({ sql }) => sql.replace(/\n */g, " ")))];
}
