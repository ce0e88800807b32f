import type { RunContext } from "@mongo2yb/common/runtime";
import type { ColumnLayout, TableLayout } from "../mapping/contract.ts";
import { quoteName, quoteTable } from "./sql.ts";
import type { Target } from "./target.ts";

const PAGE_ROWS = 5000;
const HASH_CODES = 65_536;
const ROWS_PER_COUNT = 2_000_000;

export function keyColumnsOf(table: TableLayout): ColumnLayout[] {
  return table.keyColumns.map((name) => table.columns.find((column) => column.name === name) as ColumnLayout);
}

function hashSlice(table: TableLayout, from: number, width: number): string {
  const code = `yb_hash_code(${quoteName(table.keyColumns[0] as string)})`;
  return `${code} >= ${from} AND ${code} < ${from + width}`;
}

/** On YugabyteDB in slices, since it keeps old row versions only for minutes. */
export async function countRows(
  target: Target,
  table: TableLayout,
  expected: number,
  context: RunContext,
): Promise<number> {
  const slices = target.hasHashCodes ? Math.max(1, Math.ceil(expected / ROWS_PER_COUNT)) : 1;
  const width = Math.ceil(HASH_CODES / slices);
  let total = 0;
  for (let from = 0; from < HASH_CODES; from += width) {
    const where = slices > 1 ? ` WHERE ${hashSlice(table, from, width)}` : "";
    const [row] = await target.runLong<{ count: string }>(`SELECT count(*) FROM ${quoteTable(table)}${where}`, context);
    total += Number(row?.count);
  }
  return total;
}

/** The key of every row, as text, a page at a time and each page in a transaction of its own. */
export async function* scanKeys(target: Target, table: TableLayout, context: RunContext): AsyncGenerator<string[][]> {
  const columns = keyColumnsOf(table);
  const names = columns.map(({ name }) => `t.${quoteName(name)}`);
  const select = `SELECT ARRAY[${names.map((name) => `${name}::text`).join(", ")}] AS key FROM ${quoteTable(table)} AS t`;
  const page = async (rest: string, values?: string[]): Promise<string[][]> =>
    (await target.sql(context).query<{ key: string[] }>(`${select} ${rest}`, values)).rows.map(({ key }) => key);

  // A hash key has no order to page by.
  if (target.hasHashCodes) {
    for (let from = 0, width = 16; from < HASH_CODES; ) {
      const keys = await page(`WHERE ${hashSlice(table, from, width)}`);
      yield keys;
      from += width;
      width = keys.length < PAGE_ROWS / 2 ? width * 2 : keys.length > PAGE_ROWS * 2 ? Math.ceil(width / 2) : width;
    }
    return;
  }
  const order = `ORDER BY ${names.join(", ")} LIMIT ${PAGE_ROWS}`;
  const after = `WHERE (${names.join(", ")}) > (${columns.map(({ castType }, index) => `$${index + 1}::text::${castType}`).join(", ")})`;
  for (let keys = await page(order); keys.length > 0; keys = await page(`${after} ${order}`, keys.at(-1))) yield keys;
}
