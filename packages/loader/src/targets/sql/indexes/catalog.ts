import { quoteTable, type Sql, type TableName } from "@mongo2yb/common/postgres";
import { FUNCTION_PREFIX } from "../expressions/functions.ts";

/** An index as the catalog describes it. Its keys and predicate are in the form that `normalized` gives. */
export interface ExistingIndex {
  name: string;
  /** Quoted. */
  table: string;
  /** A build that failed can leave an index that no query uses and that guards nothing. */
  valid: boolean;
  unique: boolean;
  nullsEqual: boolean;
  method: string;
  keys: string[];
  descending: boolean[];
  byteOrder: boolean[];
  predicate: string | undefined;
}

// PostgreSQL has had indnullsnotdistinct since release 15; through JSON, older ones give NULL instead of an error.
const INDEXES_QUERY = `
  SELECT c.relname AS name, t.name AS table, i.indisvalid AND i.indisready AS valid, i.indisunique AS unique,
    coalesce(to_jsonb(i) ->> 'indnullsnotdistinct', '') = 'true' AS "nullsEqual", a.amname AS method,
    ARRAY(SELECT pg_get_indexdef(i.indexrelid, k, false) FROM generate_series(1, i.indnkeyatts) k ORDER BY k) AS keys,
    ARRAY(SELECT i.indoption[k - 1] & 1 = 1 FROM generate_series(1, i.indnkeyatts) k ORDER BY k) AS descending,
    ARRAY(SELECT i.indcollation[k - 1] = (SELECT min(oid::bigint) FROM pg_collation WHERE collname = 'C')
      FROM generate_series(1, i.indnkeyatts) k ORDER BY k) AS "byteOrder",
    pg_get_expr(i.indpred, i.indrelid) AS predicate
  FROM unnest($1::text[]) AS t(name) JOIN pg_index i ON i.indrelid = to_regclass(t.name)
    JOIN pg_class c ON c.oid = i.indexrelid JOIN pg_am a ON a.oid = c.relam
  ORDER BY c.relname`;

export async function readIndexes(sql: Sql, tables: readonly TableName[]): Promise<ExistingIndex[]> {
  if (tables.length === 0) return [];
  const { rows } = await sql.query<ExistingIndex>(INDEXES_QUERY, [tables.map(quoteTable)]);
  return rows.map((row) => ({
    ...row,
    keys: row.keys.map(normalized),
    predicate: row.predicate ? normalized(row.predicate) : undefined,
  }));
}

const CAST =
  /::(?:double precision|character varying|timestamp with(?:out)? time zone|text|bpchar|numeric|bigint|integer|smallint|real|boolean|timestamptz|date|uuid|bytea|jsonb)(?:\[\])?/;
const NUMBER = /-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?(?![\p{L}\p{N}_$])/u;
const OTHER_TOKEN = /E?'(?:[^']|'')*'|"(?:[^"]|"")*"|[\p{L}\p{N}_$]+|[^\s()\p{L}\p{N}_$'":,.]+|[:,.]/u;
const TOKEN = new RegExp([CAST, NUMBER, OTHER_TOKEN].map(({ source }) => source).join("|"), "gu");
const QUOTED_NUMBER = new RegExp(`^'?(${NUMBER.source})'?$`, "u");

/**
 * One form of an index's expression, whether we wrote it or the database printed it. It has no parentheses, no casts
 * and no schema before our functions, every word is in quotes, and no number is.
 */
export function normalized(expression: string): string {
  const words = (expression.match(TOKEN) ?? []).filter((token) => !token.startsWith("::"));
  const isOurFunction = (word: string | undefined): boolean => word?.startsWith(FUNCTION_PREFIX) === true;
  const unqualified = words.filter(
    (word, at) =>
      !(word === "." && isOurFunction(words[at + 1])) && !(words[at + 1] === "." && isOurFunction(words[at + 2])),
  );
  const tokens = unqualified.map((token) => {
    if (token.startsWith("E'"))
      return token.slice(1).replace(/\\(.)/g, (_, letter: string) => ({ n: "\n", r: "\r" })[letter] ?? letter);
    const number = QUOTED_NUMBER.exec(token)?.[1];
    if (number !== undefined) return String(Number(number));
    return /^[\p{L}_]/u.test(token) ? `"${token.toLowerCase()}"` : token;
  });
  return tokens.join(" ").replace(/#>> '\{([\w$,]+)\}'/g, (_, path: string) => {
    const names = path.split(",");
    return names.map((name, index) => `${index < names.length - 1 ? "->" : "->>"} '${name}'`).join(" ");
  });
}
