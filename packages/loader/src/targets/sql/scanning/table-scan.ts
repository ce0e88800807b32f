// Going through a whole table in steps, since YugabyteDB keeps old row versions only for minutes.

import type { ConnectionPool } from "@mongo2yb/common/postgres";
import { HashSlices, hashCodeOf, quoteName, quoteTable } from "@mongo2yb/common/postgres";
import { type RunContext, stopIfAsked } from "@mongo2yb/common/runtime";
import type { TableLayout } from "../mapping/contract.ts";
import { keyColumnsOf } from "../rows/row-keys.ts";

const PAGE_ROWS = 5000;
const ROWS_PER_COUNT = 2_000_000;
const ROWS_PER_DELETE = 20_000;

/** `condition` is about the row `t`. */
export async function countRows(
  pool: ConnectionPool,
  table: TableLayout,
  expected: number,
  context: RunContext,
  condition = "true",
): Promise<number> {
  const countWhere = async (where: string): Promise<{ all: number; wanted: number }> => {
    const counts = `count(*)::float8 AS all, count(*) FILTER (WHERE ${condition})::float8 AS wanted`;
    // A plain count is the only one that YugabyteDB works out where the rows are.
    const select = condition === "true" ? "count(*)::float8 AS all" : counts;
    const [row] = await pool.runLong<{ all: number; wanted?: number }>(
      `SELECT ${select} FROM ${quoteTable(table)} t WHERE ${where}`,
      context,
    );
    return { all: row?.all ?? 0, wanted: row?.wanted ?? row?.all ?? 0 };
  };
  if (pool.engine.kind === "postgresql" || expected <= ROWS_PER_COUNT) return (await countWhere("true")).wanted;
  const hashCode = await hashCodeOf(pool, quoteTable(table), table.keyColumns, context);
  let total = 0;
  if (hashCode === undefined) for await (const keys of scanKeys(pool, table, context, condition)) total += keys.length;
  else {
    for (const slices = HashSlices.ofSize(hashCode, ROWS_PER_COUNT, expected); slices.condition; ) {
      const { all, wanted } = await countWhere(slices.condition);
      total += wanted;
      slices.advance(all);
    }
  }
  return total;
}

/** The key of every row `t` that meets the condition, as text, a page at a time and each in a transaction of its own. */
export async function* scanKeys(
  pool: ConnectionPool,
  table: TableLayout,
  context: RunContext,
  condition = "true",
): AsyncGenerator<string[][]> {
  // The condition does not choose the page, so that a page takes equally long however few rows meet it.
  for await (const rows of scanRows<{ wanted: boolean }>(pool, table, `${condition} AS wanted`, context)) {
    yield rows.filter(({ wanted }) => wanted).map(({ key }) => key);
  }
}

/** The key of every row `t`, with whatever else `select` makes of it. */
export async function* scanRows<Selected>(
  pool: ConnectionPool,
  table: TableLayout,
  select: string,
  context: RunContext,
): AsyncGenerator<(Selected & { key: string[] })[]> {
  for await (const { rows } of scanPages<Selected>(pool, table, select, context)) yield rows;
}

/** The same, with the position from which a later scan can go on. */
export async function* scanPages<Selected>(
  pool: ConnectionPool,
  table: TableLayout,
  select: string,
  context: RunContext,
  position?: string,
): AsyncGenerator<{ rows: (Selected & { key: string[] })[]; position: string }> {
  type Row = Selected & { key: string[] };
  const columns = keyColumnsOf(table);
  const names = columns.map(({ name }) => `t.${quoteName(name)}`);
  const start = `SELECT ARRAY[${names.map((name) => `${name}::text`).join(", ")}] AS key, ${select} FROM ${quoteTable(table)} AS t`;
  const page = async (rest: string, values?: string[]): Promise<Row[]> => {
    stopIfAsked(context);
    return (await pool.sql(context).query<Row>(`${start} ${rest}`, values)).rows;
  };

  // A hash key has no order to page by.
  const hashCode = await hashCodeOf(pool, quoteTable(table), table.keyColumns, context);
  if (hashCode !== undefined) {
    const slices = new HashSlices(hashCode, PAGE_ROWS);
    for (slices.from = Number(position ?? 0); slices.condition; ) {
      const rows = await page(`WHERE ${slices.condition}`);
      slices.advance(rows.length);
      yield { rows, position: String(slices.from) };
    }
    return;
  }
  const order = `ORDER BY ${names.join(", ")} LIMIT ${PAGE_ROWS}`;
  const after = `WHERE (${names.join(", ")}) > (${columns.map(({ castType }, index) => `$${index + 1}::text::${castType}`).join(", ")})`;
  for (let last: string[] | undefined = position && JSON.parse(position); ; ) {
    const rows = await page(last ? `${after} ${order}` : order, last);
    last = rows.at(-1)?.key;
    if (!last) return;
    yield { rows, position: JSON.stringify(last) };
  }
}

/**
 * Deletes the rows `t` that meet the condition from a bookkeeping table whose first key column is `key`. Each step
 * begins where the last ended, since starting again would read all that was deleted so far.
 */
export async function deleteInSteps(
  pool: ConnectionPool,
  table: string,
  condition: string,
  context: RunContext,
): Promise<void> {
  if ((await pool.runLong(`SELECT 1 FROM ${table} t WHERE ${condition} LIMIT 1`, context)).length === 0) return;
  const sql = pool.sql(context);
  const hashCode = await hashCodeOf(pool, table, ["key"], context);
  if (hashCode !== undefined) {
    for (const slices = new HashSlices(hashCode, ROWS_PER_DELETE); slices.condition; ) {
      slices.advance((await sql.query(`DELETE FROM ${table} t WHERE ${slices.condition} AND ${condition}`)).rowCount);
    }
    return;
  }
  const next = `SELECT max(key) AS key FROM (SELECT key FROM ${table} WHERE key > $1 ORDER BY key LIMIT ${ROWS_PER_DELETE}) page`;
  for (let after = ""; ; ) {
    const last = (await sql.query<{ key: string | null }>(next, [after])).rows[0]?.key;
    if (!last) return;
    await sql.query(`DELETE FROM ${table} t WHERE key > $1 AND key <= $2 AND ${condition}`, [after, last]);
    after = last;
  }
}
