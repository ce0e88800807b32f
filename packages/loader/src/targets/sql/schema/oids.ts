import { quoteTable, type Sql } from "@mongo2yb/common/postgres";

/** The identity of each of these tables that exists, by its quoted name. A table made anew has another. */
export async function readOids(
  sql: Sql,
  tables: readonly { schema: string; name: string }[],
): Promise<Map<string, number>> {
  if (tables.length === 0) return new Map();
  const { rows } = await sql.query<{ name: string; oid: number | null }>(
    "SELECT name, to_regclass(name)::oid AS oid FROM unnest($1::text[]) AS name",
    [tables.map(quoteTable)],
  );
  return new Map(rows.flatMap(({ name, oid }) => (oid === null ? [] : [[name, oid]])));
}
