import type { RunContext } from "../runtime/index.ts";
import type { ConnectionPool } from "./pool.ts";
import { quoteName } from "./sql.ts";

const HASH_CODES = 65_536;
const INDOPTION_HASH = 4;

/**
 * The expression by which YugabyteDB has hashed the index on these key columns of the row `t`. Undefined if that index
 * is in key order, as it is in a colocated table and on PostgreSQL: a slice of hash codes would then be a full scan.
 */
export async function hashCodeOf(
  pool: ConnectionPool,
  table: string,
  keyColumns: string[],
  context: RunContext,
): Promise<string | undefined> {
  if (!pool.hasHashCodes) return undefined;
  const { rows } = await pool.sql(context).query<{ columns: string[]; hashed: string[] | null }>(
    `SELECT array_agg(a.attname::text ORDER BY k) AS columns,
       array_agg(a.attname::text ORDER BY k) FILTER (WHERE i.indoption[k - 1] & ${INDOPTION_HASH} <> 0) AS hashed
     FROM pg_index i, generate_series(1, i.indnkeyatts) k, pg_attribute a
     WHERE i.indrelid = to_regclass($1) AND i.indisunique AND i.indisvalid AND i.indpred IS NULL
       AND a.attrelid = i.indrelid AND a.attnum = i.indkey[k - 1]
     GROUP BY i.indexrelid, i.indisprimary ORDER BY i.indisprimary DESC`,
    [table],
  );
  const key = rows.find(({ columns }) => keyColumns.every((name) => columns.includes(name)));
  return key?.hashed ? `yb_hash_code(${key.hashed.map((name) => `t.${quoteName(name)}`).join(", ")})` : undefined;
}

/** Cuts the hash codes into slices of about `rows` rows each, learning from what each slice had. */
export class HashSlices {
  /** The first hash code of the next slice. */
  from = 0;

  constructor(
    private readonly hashCode: string,
    private readonly rows: number,
    private width = 16,
  ) {}

  /** For a table of about `expected` rows. */
  static ofSize(hashCode: string, rows: number, expected: number): HashSlices {
    return new HashSlices(hashCode, rows, Math.ceil(HASH_CODES / Math.max(1, expected / rows)));
  }

  /** An SQL condition; undefined after the last slice. Older releases cut a bound of 65536 down to 16 bits. */
  get condition(): string | undefined {
    const last = Math.min(this.from + this.width, HASH_CODES) - 1;
    return this.from < HASH_CODES ? `${this.hashCode} >= ${this.from} AND ${this.hashCode} <= ${last}` : undefined;
  }

  advance(rowsInSlice: number): void {
    this.from += this.width;
    if (rowsInSlice < this.rows / 2) this.width *= 2;
    else if (rowsInSlice > this.rows * 2) this.width = Math.ceil(this.width / 2);
  }
}
