import type { RangePlan, StoredValue } from "@mongo2yb/common/job";
import { type Cells, type ConnectionPool, hashCodeOf, quoteName, quoteTable } from "@mongo2yb/common/postgres";
import type { RunContext } from "@mongo2yb/common/runtime";
import { fromClause } from "../catalog.ts";
import type { Shape } from "../shape.ts";

// Cutting a table into ranges by its primary key, or on YugabyteDB by the hash of that.
const ROWS_PER_RANGE = 200_000;
const MOST_RANGES = 1000;
const SAMPLES_PER_RANGE = 200;
const HASH_CODES = 65_536;

/** A bound or a position: the cells of a key, and on a hashed table the first code of the slice that it is in. */
export interface Place {
  key?: Cells;
  code?: number;
}

export function placeOf(stored: StoredValue | undefined): Place {
  return stored === undefined ? {} : (JSON.parse(stored) as Place);
}

export function hashCodeOfKey(
  pool: ConnectionPool,
  { table }: Shape,
  context: RunContext,
): Promise<string | undefined> {
  return hashCodeOf(pool, quoteTable(table), table.primaryKey, context);
}

export async function planRanges(
  pool: ConnectionPool,
  shape: Shape,
  { namespace, rows, asked }: { namespace: string; rows: number; asked: number | undefined },
  context: RunContext,
): Promise<RangePlan[]> {
  const count = asked ?? Math.min(MOST_RANGES, Math.ceil(rows / ROWS_PER_RANGE));
  const bounds =
    count > 1
      ? [...new Set((await boundsOf(pool, shape, rows, count, context)).map((place) => JSON.stringify(place)))]
      : [];
  return [undefined, ...bounds].map((min, index) => ({
    namespace,
    method: "index",
    field: "_id",
    ...(min && { min }),
    ...(bounds[index] && { max: bounds[index] }),
  }));
}

async function boundsOf(
  pool: ConnectionPool,
  shape: Shape,
  rows: number,
  count: number,
  context: RunContext,
): Promise<Place[]> {
  const shares = Array.from({ length: count - 1 }, (_, index) => (index + 1) / count);
  if (await hashCodeOfKey(pool, shape, context))
    return shares.map((share) => ({ code: Math.floor(share * HASH_CODES) }));
  // YugabyteDB cannot sample a table without reading all of it.
  if (pool.engine.kind === "yugabytedb") return [];
  const names = shape.table.primaryKey.map(quoteName).join(", ");
  const percent = Math.min(100, (100 * SAMPLES_PER_RANGE * count) / Math.max(1, rows));
  const text = `SELECT ${names} FROM ${fromClause(shape.table)} TABLESAMPLE SYSTEM (${percent}) REPEATABLE (0) ORDER BY ${names}`;
  const sample = await pool.transaction(context, (session) => session.queryTexts(text));
  return sample.length === 0
    ? []
    : shares.map((share) => ({ key: sample[Math.floor(share * sample.length)] as Cells }));
}

/** The conditions of a range, to be read one after another. A hashed table has no order to page by, so it has many small ones. */
export function* slicesOf(
  hashCode: string | undefined,
  from: Place,
  to: Place,
  rows: number,
  rowsPerSlice: number,
): Generator<{ code?: number; condition: string }> {
  if (hashCode === undefined) return yield { condition: "true" };
  const width = Math.ceil(HASH_CODES / Math.max(1, rows / rowsPerSlice));
  for (let code = from.code ?? 0, end = to.code ?? HASH_CODES; code < end; code += width)
    yield { code, condition: `${hashCode} >= ${code} AND ${hashCode} <= ${Math.min(code + width, end) - 1}` };
}
