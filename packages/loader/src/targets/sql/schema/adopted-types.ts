// A column that we made `jsonb` for want of any value is one that the user is told to give a type.

import { displayName, type Engine, quoteName, quoteTable, type Sql } from "@mongo2yb/common/postgres";
import { Failure } from "@mongo2yb/common/runtime";
import type { CollectionLayout, ColumnLayout, TableLayout } from "../mapping/contract.ts";
import { type ColumnType, ruleOnEngine } from "./column-types.ts";
import { readTable } from "./read-table.ts";

function untypedIn({ columns }: TableLayout): ColumnLayout[] {
  return columns.filter(({ untyped }) => untyped);
}

/** Those of the tables in which such a column has another type by now. It costs nothing where there are none. */
async function findRetyped(sql: Sql, tables: TableLayout[]): Promise<TableLayout[]> {
  const columns = tables.flatMap((table) => untypedIn(table).map(({ name }) => [quoteTable(table), name]));
  if (columns.length === 0) return [];
  const { rows } = await sql.query<{ name: string }>(
    `SELECT DISTINCT t.name FROM unnest($1::text[], $2::text[]) AS t(name, attribute)
     JOIN pg_attribute ON attrelid = to_regclass(t.name) AND attname = t.attribute WHERE atttypid <> 'jsonb'::regtype`,
    [columns.map(([table]) => table), columns.map(([, name]) => name)],
  );
  return tables.filter((table) => rows.some(({ name }) => name === quoteTable(table)));
}

/** The collections with the types that those columns have now. */
export async function withAdoptedTypes<Collection extends { layout: CollectionLayout }>(
  { sql, pool }: { sql: Sql; pool: { engine: Engine } },
  collections: Collection[],
): Promise<Collection[]> {
  const adopted = new Map<TableLayout, TableLayout>();
  for (const table of await findRetyped(
    sql,
    collections.flatMap(({ layout }) => layout.tables),
  )) {
    const existing = await readTable(sql, table.schema, table.name);
    adopted.set(
      table,
      withTypes(table, (name) => {
        const found = existing?.columns.find((column) => column.name === name);
        return found && { type: found.type, castType: found.castType, rule: ruleOnEngine(found.rule, pool.engine) };
      }),
    );
  }
  return collections.map((collection) => {
    const { layout } = collection;
    if (!layout.tables.some((table) => adopted.has(table))) return collection;
    return { ...collection, layout: { ...layout, tables: layout.tables.map((table) => adopted.get(table) ?? table) } };
  });
}

/** The table with other types for its untyped columns. */
export function withTypes(table: TableLayout, typeOf: (column: string) => ColumnType | undefined): TableLayout {
  const columns = table.columns.map((column) => {
    const { untyped, ...rest } = column;
    const type = untyped && typeOf(column.name);
    return type && type.castType !== "jsonb" ? { ...rest, ...type } : column;
  });
  return { ...table, columns };
}

/** For a transaction that is about to write: rows made for `jsonb` would be misread by a column of another type. */
export async function refuseRetyped(sql: Sql, table: TableLayout): Promise<void> {
  const untyped = untypedIn(table);
  if (untyped.length === 0) return;
  // Naming the table locks it, so the types then hold until the transaction ends.
  const types = untyped.map(({ name }) => `pg_typeof((SELECT ${quoteName(name)} FROM ${quoteTable(table)} LIMIT 0))`);
  if ((await sql.query(`SELECT WHERE 'jsonb'::regtype = ALL (ARRAY[${types.join(", ")}])`)).rowCount > 0) return;
  throw new Failure(
    `A column of ${displayName(table)} was given another type while it was being loaded.`,
    "Run the same command again, which takes the new type.",
  );
}
