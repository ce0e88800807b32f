import { displayName, quoteTable, quoteText, type Sql } from "@mongo2yb/common/postgres";
import type { TableLayout } from "../mapping/contract.ts";
import { matching, type RowKeys, unnested } from "../rows/row-keys.ts";
import type { SqlLoad } from "./loads.ts";
import type { StateSchema } from "./state-schema.ts";

/** Where a repair keeps its copies, for people to read. */
export function savedRowsTable(state: StateSchema): string {
  return displayName({ schema: state.schema, name: "saved_rows" });
}

/**
 * Copies whole rows that are about to go, in the transaction that takes them. JSON is for reading; the row's own
 * text is exact, where JSON cannot tell NULL from a JSON null.
 */
export async function saveRows(
  state: StateSchema,
  sql: Sql,
  { job }: SqlLoad,
  table: TableLayout,
  keys: RowKeys,
  action: "deleted" | "overwritten",
): Promise<void> {
  await sql.query(
    `INSERT INTO ${state.table("saved_rows")} (job, table_name, action, row_json, row_text)
     SELECT ${[job, displayName(table), action].map(quoteText).join(", ")}, row_to_json(t.*), ROW(t.*)::text
     FROM ${unnested(keys.columns)} JOIN ${quoteTable(table)} t ON ${matching(keys, state.pool.engine)}`,
    keys.arrays,
  );
}

export async function countSavedRows(state: StateSchema, job: string): Promise<number> {
  if ((await state.format()) < 2) return 0;
  const text = `SELECT count(*) FROM ${state.table("saved_rows")} WHERE job = $1`;
  return Number((await state.sql.query<{ count: string }>(text, [job])).rows[0]?.count);
}
