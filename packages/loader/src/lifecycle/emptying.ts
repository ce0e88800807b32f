import { Refusal } from "@mongo2yb/common/runtime";
import type { LoadedCollection, TableToEmpty } from "../books/loads.ts";
import type { CollectionLayout, TableLayout } from "../mapping/contract.ts";
import { displayName, quoteTable, type Sql } from "../target/sql.ts";

/** Emptying keeps a table's grants and the views on it, so ours are dropped only to make way for other columns. */
export function mustDrop(table: TableLayout, before: LoadedCollection[], layouts: CollectionLayout[]): boolean {
  const old = before.find(({ layout }) => layout.tables.includes(table))?.layout as CollectionLayout;
  const names = new Set(old.tables.map(quoteTable));
  const shape = ({ tables }: CollectionLayout): string =>
    JSON.stringify(tables.map((t) => [quoteTable(t), t.keyColumns, t.columns.map(({ name, type }) => [name, type])]));
  const successor = layouts.find(({ tables }) => tables.some((candidate) => names.has(quoteTable(candidate))));
  return table.createdByUs && successor !== undefined && shape(successor) !== shape(old);
}

/** Once the new epoch is committed there is no way back, so what would stop a DROP or TRUNCATE is found first. */
export async function refuseBlockedEmptying(sql: Sql, tables: TableToEmpty[]): Promise<void> {
  if (tables.length === 0) return;
  const { rows } = await sql.query<{ oid: number; blocker: string }>(
    `SELECT confrelid AS oid, format('the foreign key %I of %s', conname, conrelid::regclass) AS blocker
     FROM pg_constraint WHERE contype = 'f' AND confrelid = ANY ($1::oid[]) AND conrelid <> ALL ($1::oid[])
       AND NOT EXISTS (SELECT FROM pg_inherits WHERE inhrelid = conrelid)
     UNION
     SELECT refobjid, format('the view %s', ev_class::regclass) FROM pg_depend JOIN pg_rewrite r ON r.oid = objid
     WHERE classid = 'pg_rewrite'::regclass AND refobjid = ANY ($2::oid[]) AND ev_class <> refobjid ORDER BY 2`,
    [tables.map(({ oid }) => oid), tables.filter(({ drop }) => drop).map(({ oid }) => oid)],
  );
  const table = tables.find(({ oid }) => oid === rows[0]?.oid);
  if (!table) return;
  const blockers = rows.filter(({ oid }) => oid === table.oid).map(({ blocker }) => blocker);
  throw new Refusal(
    `The table ${displayName(table)} has to be ${table.drop ? "dropped for its new columns" : "emptied"}, but is needed by ${blockers.join(" and ")}.`,
    "Nothing was changed. Drop that first, or load into another table.target.schema.",
  );
}
