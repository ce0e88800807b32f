import type { TableLayout } from "../mapping/contract.ts";
import { matching, type RowKeys, unnested } from "../target/row-keys.ts";
import { displayName, quoteTable, quoteText, type Sql } from "../target/sql.ts";
import type { Books } from "./books.ts";
import type { Load } from "./loads.ts";

/** Where a repair keeps its copies, for people to read. */
export function savedRowsTable(books: Books): string {
  return displayName({ schema: books.schema, name: "saved_rows" });
}

/**
 * Copies whole rows that are about to go, in the transaction that takes them. JSON is for reading; the row's own
 * text is exact, where JSON cannot tell NULL from a JSON null.
 */
export async function saveRows(
  books: Books,
  sql: Sql,
  { job }: Load,
  table: TableLayout,
  keys: RowKeys,
  action: "deleted" | "overwritten",
): Promise<void> {
  await sql.query(
    `INSERT INTO ${books.table("saved_rows")} (job, table_name, action, row_json, row_text)
     SELECT ${[job, displayName(table), action].map(quoteText).join(", ")}, row_to_json(t.*), ROW(t.*)::text
     FROM ${unnested(keys.columns)} JOIN ${quoteTable(table)} t ON ${matching(keys, books.target.engine)}`,
    keys.arrays,
  );
}

export async function countSavedRows(books: Books, job: string): Promise<number> {
  if ((await books.format()) < 2) return 0;
  const text = `SELECT count(*) FROM ${books.table("saved_rows")} WHERE job = $1`;
  return Number((await books.sql.query<{ count: string }>(text, [job])).rows[0]?.count);
}
