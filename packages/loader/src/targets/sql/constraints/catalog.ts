import { quoteTable, type Sql, type TableName } from "@mongo2yb/common/postgres";
import type { Constraint } from "./translate.ts";

/** What a table has of the kind that a validator gives. */
export interface ExistingConstraints {
  /** The names of its checks. */
  checks: string[];
  notNull: string[];
}

const CONSTRAINTS_QUERY = `
  SELECT t.name,
    ARRAY(SELECT conname::text FROM pg_constraint WHERE conrelid = to_regclass(t.name) AND contype = 'c') AS checks,
    ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = to_regclass(t.name) AND attnum > 0 AND attnotnull) AS "notNull"
  FROM unnest($1::text[]) AS t(name)`;

/** By each table's quoted name. */
export async function readConstraints(
  sql: Sql,
  tables: readonly TableName[],
): Promise<Map<string, ExistingConstraints>> {
  if (tables.length === 0) return new Map();
  const { rows } = await sql.query<ExistingConstraints & { name: string }>(CONSTRAINTS_QUERY, [tables.map(quoteTable)]);
  return new Map(rows.map((row) => [row.name, row]));
}

/** A constraint's name has a hash of its condition. */
export function isInPlace({ table, name, notNull }: Constraint, existing: Map<string, ExistingConstraints>): boolean {
  const own = existing.get(quoteTable(table));
  return own !== undefined && (own.checks.includes(name) || (notNull !== undefined && own.notNull.includes(notNull)));
}
