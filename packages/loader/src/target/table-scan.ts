import { type RunContext, stopIfAsked } from "@mongo2yb/common/runtime";
import type { TableLayout } from "../mapping/contract.ts";
import { keyColumnsOf } from "./row-keys.ts";
import { quoteName, quoteTable } from "./sql.ts";
import type { Target } from "./target.ts";

const PAGE_ROWS = 5000;
const HASH_CODES = 65_536;
const ROWS_PER_COUNT = 2_000_000;

function hashSlice(table: TableLayout, from: number, width: number): string {
  const code = `yb_hash_code(${quoteName(table.keyColumns[0] as string)})`;
  return `${code} >= ${from} AND ${code} < ${from + width}`;
}

/** On YugabyteDB in slices, since it keeps old row versions only for minutes. `condition` is about the row `t`. */
export async function countRows(
  target: Target,
  table: TableLayout,
  expected: number,
  context: RunContext,
  condition = "true",
): Promise<number> {
  const slices = target.hasHashCodes ? Math.max(1, Math.ceil(expected / ROWS_PER_COUNT)) : 1;
  const width = Math.ceil(HASH_CODES / slices);
  let total = 0;
  for (let from = 0; from < HASH_CODES; from += width) {
    const where = slices > 1 ? `${hashSlice(table, from, width)} AND ${condition}` : condition;
    const [row] = await target.runLong<{ count: string }>(
      `SELECT count(*) FROM ${quoteTable(table)} t WHERE ${where}`,
      context,
    );
    total += Number(row?.count);
  }
  return total;
}

/** The key of every row `t` that meets the condition, as text, a page at a time and each in a transaction of its own. */
export async function* scanKeys(
  target: Target,
  table: TableLayout,
  context: RunContext,
  condition = "true",
): AsyncGenerator<string[][]> {
  // The condition does not choose the page, so that a page takes equally long however few rows meet it.
  const select = `${condition} AS wanted`;
  for await (const rows of scanRows<{ wanted: boolean }>(target, table, select, context)) {
    yield rows.filter(({ wanted }) => wanted).map(({ key }) => key);
  }
}

/** The key of every row `t`, with whatever else `select` makes of it. */
export async function* scanRows<Selected>(
  target: Target,
  table: TableLayout,
  select: string,
  context: RunContext,
): AsyncGenerator<(Selected & { key: string[] })[]> {
  type Row = Selected & { key: string[] };
  const columns = keyColumnsOf(table);
  const names = columns.map(({ name }) => `t.${quoteName(name)}`);
  const start = `SELECT ARRAY[${names.map((name) => `${name}::text`).join(", ")}] AS key, ${select} FROM ${quoteTable(table)} AS t`;
  const page = async (rest: string, values?: string[]): Promise<Row[]> => {
    stopIfAsked(context);
    return (await target.sql(context).query<Row>(`${start} ${rest}`, values)).rows;
  };

  // A hash key has no order to page by.
  if (target.hasHashCodes) {
    for (let from = 0, width = 16; from < HASH_CODES; ) {
      const rows = await page(`WHERE ${hashSlice(table, from, width)}`);
      yield rows;
      from += width;
      width = rows.length < PAGE_ROWS / 2 ? width * 2 : rows.length > PAGE_ROWS * 2 ? Math.ceil(width / 2) : width;
    }
    return;
  }
  const order = `ORDER BY ${names.join(", ")} LIMIT ${PAGE_ROWS}`;
  const after = `WHERE (${names.join(", ")}) > (${columns.map(({ castType }, index) => `$${index + 1}::text::${castType}`).join(", ")})`;
  for (let rows = await page(order); rows.length > 0; rows = await page(`${after} ${order}`, rows.at(-1)?.key))
    yield rows;
}
