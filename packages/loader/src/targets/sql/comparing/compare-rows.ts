import { type Engine, quoteName, quoteTable, type Sql } from "@mongo2yb/common/postgres";
import type { ColumnLayout, TableLayout } from "../mapping/contract.ts";
import type { RowBuffer } from "../rows/row-buffer.ts";
import { keyColumnsOf, losesScale, unnested, withoutScale } from "../rows/row-keys.ts";
import { firstDifference } from "./json-path.ts";

/** A row that is not as it should be. `row` is missing if it should not be there, `found` if it is not there. */
export interface RowDifference {
  row: number | null;
  /** The first key column of the row that was found. */
  owner: string | null;
  found: (string | null)[] | null;
  wanted: (string | null)[];
}

function comparedColumns(table: TableLayout): ColumnLayout[] {
  return table.columns.filter(({ volatile }) => !volatile);
}

/**
 * Lets the database compare, so that both sides are read by the same type's rules. In a child table `owners` are the
 * documents' ids, and rows that they should not have are found too.
 */
export async function compareRows(
  sql: Sql,
  engine: Engine,
  table: TableLayout,
  rows: RowBuffer,
  owners?: string[],
): Promise<RowDifference[]> {
  const { columns } = table;
  const keys = keyColumnsOf(table);
  const [first] = keys as [ColumnLayout];
  const cell = (column: ColumnLayout): string => `u.c${columns.indexOf(column)}::${column.castType}`;
  const asStored = (column: ColumnLayout, value: string): string =>
    losesScale(column, engine) ? withoutScale(value) : value;
  const found = comparedColumns(table).map((column) =>
    asStored(column, `t.${quoteName(column.name)}::${column.castType}`),
  );
  const wanted = comparedColumns(table).map((column) =>
    asStored(
      column,
      column.type === column.castType ? cell(column) : `${cell(column)}::${column.type}::${column.castType}`,
    ),
  );
  const [foundRow, wantedRow] = [`ROW(${found.join(", ")})`, `ROW(${wanted.join(", ")})`];
  const asTexts = (cells: string[]): string => `ARRAY[${cells.map((text) => `${text}::text`).join(", ")}]`;
  const owner = `t.${quoteName(first.name)}`;
  const ownersAt = owners ? columns.length + 1 : columns.indexOf(first) + 1;
  // Equal bytes settle nearly every row cheaply, and unlike `=` they tell 1.5 from 1.50. Text has the last word.
  const result = await sql.query<RowDifference>(
    `SELECT u.n::integer - 1 AS row, ${owner}::text AS owner, ${asTexts(wanted)} AS wanted,
       CASE WHEN ${owner} IS NOT NULL THEN ${asTexts(found)} END AS found
     FROM ${unnested(columns)} ${owners ? "FULL" : "LEFT"} JOIN
       (SELECT * FROM ${quoteTable(table)} t WHERE ${owner} = ANY ($${ownersAt}::text[]::${first.castType}[]) OFFSET 0) t
       ON ${keys.map((key) => `t.${quoteName(key.name)} = ${cell(key)}`).join(" AND ")}
     WHERE CASE WHEN u.n IS NULL OR ${owner} IS NULL THEN true
       WHEN record_image_eq(${foundRow}, ${wantedRow}) THEN false ELSE ${foundRow}::text <> ${wantedRow}::text END`,
    [...rows.columnArrays(), ...(owners ? [owners] : [])],
  );
  return result.rows;
}

/** Where a row differs: the column, and within JSON the path. */
export function pathOf(table: TableLayout, { found, wanted }: RowDifference): string {
  const index = wanted.findIndex((text, column) => text !== found?.[column]);
  const column = comparedColumns(table)[index];
  if (!column) return "";
  const inner = column.rule.kind === "json" ? firstDifference(found?.[index] ?? null, wanted[index] ?? null) : [];
  return (column.source.from === "document" && inner.length > 0 ? inner : [column.name, ...inner]).join(".");
}
