import { quoteTable, type Sql, type TableName } from "../sql.ts";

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
  predicate: string | undefined;
}

// PostgreSQL has had indnullsnotdistinct since release 15; through JSON, older ones give NULL instead of an error.
const INDEXES_QUERY = `
  SELECT c.relname AS name, t.name AS table, i.indisvalid AND i.indisready AS valid, i.indisunique AS unique,
    coalesce(to_jsonb(i) ->> 'indnullsnotdistinct', '') = 'true' AS "nullsEqual", a.amname AS method,
    ARRAY(SELECT pg_get_indexdef(i.indexrelid, k, false) FROM generate_series(1, i.indnkeyatts) k ORDER BY k) AS keys,
    ARRAY(SELECT i.indoption[k - 1] & 1 = 1 FROM generate_series(1, i.indnkeyatts) k ORDER BY k) AS descending,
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

const TOKEN = /::text(?:\[\])?|E?'(?:[^']|'')*'|"(?:[^"]|"")*"|[\p{L}\p{N}_$]+|[^\s()\p{L}\p{N}_$'":]+|:/gu;

/**
 * One spelling for an index's expression, whether we wrote it or the database printed it: no parentheses, no casts to
 * text, and every word in quotes. Keys are chains of one operator, so the parentheses say nothing.
 */
export function normalized(expression: string): string {
  const words = (expression.match(TOKEN) ?? []).filter((token) => !token.startsWith("::"));
  const tokens = words.map((token) => {
    if (token.startsWith("E'")) return token.slice(1).replaceAll("\\\\", "\\");
    return /^[\p{L}_]/u.test(token) ? `"${token.toLowerCase()}"` : token;
  });
  return tokens.join(" ").replace(/#>> '\{([\w$,]+)\}'/g, (_, path: string) => {
    const names = path.split(",");
    return names.map((name, index) => `${index < names.length - 1 ? "->" : "->>"} '${name}'`).join(" ");
  });
}
