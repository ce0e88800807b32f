import { quoteTable, type Sql, type TableName } from "@mongo2yb/common/postgres";

/** The quoted names of those tables in which policies decide what this user may see and write. */
export async function withRowSecurity(sql: Sql, tables: readonly TableName[]): Promise<string[]> {
  const text = "SELECT name FROM unnest($1::text[]) AS name WHERE row_security_active(to_regclass(name)::oid)";
  return (await sql.query<{ name: string }>(text, [tables.map(quoteTable)])).rows.map(({ name }) => name);
}
