import {
  BsonType,
  ByteWriter,
  elements,
  parseValue,
  type RawValue,
  textOfNumber,
  writeKey,
} from "@mongo2yb/common/ejson";
import { type Cells, type ConnectionPool, quoteName, timestampOfIso, UnfitValue } from "@mongo2yb/common/postgres";
import type { RunContext } from "@mongo2yb/common/runtime";
import { type Column, fromClause, type SqlType } from "../catalog.ts";
import { keyColumnsOf, type Shape } from "../shape.ts";
import { isTimestamp, type ValueWriter, writeField, writeList, writerOf } from "./values.ts";

/** Begins the record key of a row whose primary key cannot be an `_id`. No `_id` has a field of that name alone. */
const UNFIT = '{"primary key":';
const INTEGER_BITS: Record<string, number> = { int2: 16, int4: 32, int8: 64 };

/** A table's primary key as an `_id`, and back. */
export class RowKey {
  readonly columns: Column[];
  private readonly writers: ValueWriter[];
  private readonly scratch = new ByteWriter(256);

  constructor(private readonly shape: Shape) {
    this.columns = keyColumnsOf(shape);
    this.writers = this.columns.map(({ type }) => writerOf(type, shape.timestamps));
  }

  /** As a `ValueWriter` does. */
  write(cells: Cells, out: ByteWriter, onRounded: () => void): number {
    const writeCell = (index: number): number =>
      (this.writers[index] as ValueWriter)(cells[index] as string, out, onRounded);
    if (this.columns.length === 1) return writeCell(0);
    return writeList(out, BsonType.object, () => {
      for (const [index, { name }] of this.columns.entries()) writeField(out, name, () => writeCell(index));
    });
  }

  recordKeyOf(cells: Cells): string {
    const { scratch } = this;
    scratch.length = 0;
    try {
      writeList(scratch, BsonType.object, () => writeField(scratch, "_id", () => this.write(cells, scratch, () => {})));
    } catch (error) {
      if (error instanceof UnfitValue) return `${UNFIT}${JSON.stringify(cells)}}`;
      throw error;
    }
    const start = scratch.length;
    writeKey(Buffer.from(scratch.bytes.subarray(0, start)), 0, scratch);
    return scratch.bytes.toString("utf8", start, scratch.length);
  }

  /** Undefined if no row could have that record key. */
  cellsOf(key: string): Cells | undefined {
    if (key.startsWith(UNFIT)) return JSON.parse(key.slice(UNFIT.length, -1)) as Cells;
    const id = parseValue(key);
    const parts = this.columns.length === 1 ? [id] : id.type === BsonType.object ? [...elements(id.bytes, 0)] : [];
    const cells = this.columns.map(({ type }, index) => parts[index] && textOfId(parts[index], type));
    return cells.includes(undefined) ? undefined : (cells as Cells);
  }

  /** The condition on which the row `t` has the key in the row `k` of `unnested`. A date stands for its whole millisecond. */
  get condition(): string {
    return this.columns
      .map(({ name, type }, index) => {
        const value = `k.c${index}::${type.cast}`;
        const isRounded = isTimestamp(type) && this.shape.timestamps === "date";
        return `t.${quoteName(name)} ${isRounded ? `BETWEEN ${value} AND ${value} + interval '999 microseconds'` : `= ${value}`}`;
      })
      .join(" AND ");
  }
}

/** How many rows would take another's `_id`, as their keys differ only in microseconds. */
export async function countCollisions(pool: ConnectionPool, shape: Shape, context: RunContext): Promise<number> {
  const columns = keyColumnsOf(shape);
  if (shape.timestamps !== "date" || !columns.some(({ type }) => isTimestamp(type))) return 0;
  const parts = columns.map(({ name, type }) =>
    isTimestamp(type) ? `date_trunc('milliseconds', ${quoteName(name)})` : quoteName(name),
  );
  const [row] = await pool.runLong<{ count: number }>(
    `SELECT (count(*) - count(DISTINCT (${parts.join(", ")})))::float8 AS count FROM ${fromClause(shape.table)}`,
    context,
  );
  return row?.count ?? 0;
}

/** Rows of texts as a table `k`, with the columns `c0`, `c1` and so on, and `n` counting from 1. */
export function unnested(rows: Cells[]): { from: string; values: Cells[] } {
  const values = (rows[0] ?? []).map((_, index) => rows.map((row) => row[index] ?? null));
  const arrays = values.map((_, index) => `$${index + 1}::text[]`);
  return {
    from: `unnest(${arrays.join(", ")}) WITH ORDINALITY k(${values.map((_, index) => `c${index}`).join(", ")}, n)`,
    values,
  };
}

function textOfId(id: RawValue, sqlType: SqlType): string | undefined {
  const { type, bytes } = id;
  const { builtIn = "" } = sqlType;
  const number = textOfNumber(id);
  const bits = INTEGER_BITS[builtIn];
  if (bits)
    return number && /^-?\d+$/.test(number) && BigInt.asIntN(bits, BigInt(number)) === BigInt(number)
      ? number
      : undefined;
  // A record key has a decimal as a double only if that is exact, so all of its digits count.
  if (builtIn === "numeric" && type === BsonType.double) return bytes.readDoubleLE().toPrecision(34);
  if (/^(numeric|float[48])$/.test(builtIn)) return number;
  if (builtIn === "bool") return type === BsonType.bool ? String(bytes[0] === 1) : undefined;
  if (builtIn === "uuid" || builtIn === "bytea")
    return type === BsonType.binData ? (builtIn === "bytea" ? "\\x" : "") + bytes.toString("hex", 5) : undefined;
  const text = type === BsonType.string ? bytes.toString("utf8", 4, bytes.length - 1) : undefined;
  if (!isTimestamp(sqlType)) return text;
  const iso = type === BsonType.date ? new Date(Number(bytes.readBigInt64LE())).toJSON() : text;
  return iso ? timestampOfIso(iso) : undefined;
}
