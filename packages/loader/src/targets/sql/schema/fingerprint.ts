import { quoteTable, type Sql } from "@mongo2yb/common/postgres";
import type { CollectionLayout } from "../mapping/contract.ts";

// TRUNCATE, and any statement that rewrites a table, gives it a new file. A partitioned table's rows are in its leaves.
const STORAGE_QUERY = `
  WITH RECURSIVE parts AS (
    SELECT to_regclass($1)::oid AS oid UNION SELECT inhrelid FROM pg_inherits JOIN parts ON inhparent = parts.oid
  )
  SELECT ARRAY(SELECT format('%s:%s', oid, relfilenode) FROM pg_class JOIN parts USING (oid) ORDER BY oid) AS files,
    ARRAY(SELECT format('%s:%s:%s', attnum, atttypid, atttypmod) FROM pg_attribute
      WHERE attrelid = to_regclass($1) AND attname = ANY ($2::name[]) ORDER BY attname) AS columns`;

/** As `LoadTarget.fingerprintOf` describes it. A column that the load does not fill plays no part. */
export async function fingerprintOfTables(sql: Sql, { tables }: CollectionLayout): Promise<string> {
  const parts: unknown[] = [];
  for (const table of tables) {
    const names = table.columns.map(({ name }) => name);
    parts.push(names, (await sql.query(STORAGE_QUERY, [quoteTable(table), names])).rows);
  }
  return JSON.stringify(parts);
}
