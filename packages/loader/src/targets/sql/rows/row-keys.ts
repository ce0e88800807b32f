// Finding many rows in one statement: their keys travel as one text array for each column.

import { type Engine, quoteName } from "@mongo2yb/common/postgres";
import type { ColumnLayout, TableLayout } from "../mapping/contract.ts";
import { textArray } from "./column-arrays.ts";
import type { RowBuffer } from "./row-buffer.ts";

export interface RowKeys {
  columns: ColumnLayout[];
  /** The statement's first parameters. */
  arrays: Buffer[];
}

export function keyColumnsOf(table: TableLayout): ColumnLayout[] {
  return table.keyColumns.map((name) => table.columns.find((column) => column.name === name) as ColumnLayout);
}

export function keysOfRows(table: TableLayout, rows: RowBuffer, columns = keyColumnsOf(table)): RowKeys {
  return { columns, arrays: columns.map((column) => rows.columnArray(table.columns.indexOf(column))) };
}

/** From the text of each row's leading key columns. In a child table, the first alone is the document's id. */
export function keysOfTexts(table: TableLayout, keys: string[][]): RowKeys {
  const columns = keyColumnsOf(table).slice(0, keys[0]?.length);
  return { columns, arrays: columns.map((_, index) => textArray(keys.map((key) => key[index] as string))) };
}

export function keysOfIds(table: TableLayout, ids: string[]): RowKeys {
  return { columns: keyColumnsOf(table).slice(0, 1), arrays: [textArray(ids)] };
}

/** `unnest` of one text array for each column, as `u(c0, c1, ..., n)`; `n` counts from 1. */
export function unnested(columns: readonly ColumnLayout[]): string {
  const arrays = columns.map((_, index) => `$${index + 1}::text[]`);
  return `unnest(${arrays.join(", ")}) WITH ORDINALITY AS u(${columns.map((_, index) => `c${index}`).join(", ")}, n)`;
}

/** The row `t` has one of the values in the parameter at this index. */
export function isAmong({ name, castType }: ColumnLayout, index: number): string {
  return `t.${quoteName(name)} = ANY ($${index + 1}::text[]::${castType}[])`;
}

/** Joins `t` to `unnested(columns)`. */
export function matching({ columns }: RowKeys, engine: Engine): string {
  const equal = columns.map(({ name, castType }, index) => `t.${quoteName(name)} = u.c${index}::${castType}`);
  // ANY gives YugabyteDB's planner a lookup by key under whichever join it picks.
  const lookup = engine.kind === "yugabytedb" ? [isAmong(columns[0] as ColumnLayout, 0)] : [];
  return [...equal, ...lookup].join(" AND ");
}

/** A numeric's text without trailing zeros, which YugabyteDB does not store: there 19.90 is read back as 19.9. */
export function withoutScale(numeric: string): string {
  return `(CASE WHEN ${numeric}::text LIKE '%.%' THEN rtrim(rtrim(${numeric}::text, '0'), '.') ELSE ${numeric}::text END)`;
}

export function losesScale({ type, rule }: ColumnLayout, engine: Engine): boolean {
  return engine.kind === "yugabytedb" && rule.kind === "numeric" && (rule.digits === undefined || type === "numeric");
}
