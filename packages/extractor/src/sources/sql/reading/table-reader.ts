import type { RangePlan, StoredValue } from "@mongo2yb/common/job";
import {
  type Cells,
  type ConnectionPool,
  quoteName,
  RowRefused,
  readAfter,
  SqlFailure,
} from "@mongo2yb/common/postgres";
import type { Page } from "@mongo2yb/common/records";
import { Refusal, type RunContext, TransientError } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { CollectionReader, CollectionSize, RangePage, SizedCollection } from "../../../source.ts";
import { firstDocuments } from "../../first-documents.ts";
import { fromClause, type Table } from "../catalog.ts";
import { keyColumnsOf, refuseUnkeyed, type Shape } from "../shape.ts";
import { type Documents, type RowQuery, readDocuments } from "./documents.ts";
import { hashCodeOfKey, placeOf, planRanges, slicesOf } from "./ranges.ts";
import { countCollisions, RowKey, unnested } from "./row-key.ts";

const FIRST_PAGE_ROWS = 100;
const MOST_PAGE_ROWS = 5000;
const PAGE_BYTES = 2 << 20;
const UNDEFINED_COLUMN = "42703";

/** One table's rows as documents. Each page is a transaction of its own, so that no snapshot is held for long. */
export class TableReader implements CollectionReader {
  readonly whyWhole = undefined;
  readonly hasIdIndex = true;
  readonly mayRepeatIds = false;

  /** `shape` is as the catalog has it now. Every read sees the transactions in `xids`. */
  constructor(
    private readonly pool: ConnectionPool,
    private readonly collection: SizedCollection,
    private readonly shape: () => Promise<Shape>,
    private readonly settings: Settings,
    private readonly context: RunContext,
    private readonly xids: readonly number[] = [],
  ) {}

  async check(): Promise<void> {
    refuseUnkeyed(await this.shape());
  }

  async planRanges(namespace: string, context: RunContext): Promise<RangePlan[]> {
    const shape = await this.shape();
    if ((await countCollisions(this.pool, shape, context)) > 0)
      throw new Refusal(
        `Some keys of ${shape.table.name} differ only in microseconds, so their rows would have one _id.`,
        `Set collection.${shape.table.name}.sql.timestamps=string, and add --restart if the job has begun.`,
      );
    const { estimatedDocuments: rows } = await estimateSize(this.pool, shape.table, context);
    return planRanges(
      this.pool,
      shape,
      { namespace, rows, asked: this.settings.get("mongo.partition.count") },
      context,
    );
  }

  async *readRange({ min, max }: Partial<RangePlan>, position?: StoredValue): AsyncGenerator<RangePage> {
    const shape = await this.shape();
    const [from, to, resumed] = [placeOf(min), placeOf(max), placeOf(position)];
    const most = this.settings.get("mongo.batchSize") ?? MOST_PAGE_ROWS;
    const hashCode = await hashCodeOfKey(this.pool, shape, this.context);
    const start = { code: resumed.code ?? from.code };
    let [limit, after] = [Math.min(FIRST_PAGE_ROWS, most), resumed.key];
    for (const { code, condition } of slicesOf(
      hashCode,
      start,
      to,
      this.collection.estimatedDocuments,
      MOST_PAGE_ROWS,
    )) {
      for (let hasMore = true; hasMore; ) {
        const bounds = [
          [after ? ">" : ">=", after ?? from.key],
          ["<", to.key],
        ] as const;
        const page = await this.read(shape, queryOf(shape, condition, bounds, limit));
        if (!page.last) break;
        after = page.last.key;
        yield { ...page, position: JSON.stringify({ code, key: after }) };
        hasMore = after.length > 0 && (page.isCut || page.rows === limit);
        limit = Math.max(1, Math.min(most, 4 * limit, Math.floor((page.rows * PAGE_BYTES) / page.bson.length)));
      }
      after = undefined;
    }
  }

  readAll(): AsyncGenerator<Page> {
    return this.readRange({});
  }

  readInOrder(): AsyncGenerator<Page> {
    return this.readAll();
  }

  /** The first rows do, as a MongoDB target takes nothing from a profile's types. */
  readEvenSample(size: number): AsyncGenerator<Page> {
    return firstDocuments(this.readAll(), size);
  }

  async *readSample(size: number): AsyncGenerator<Page> {
    const shape = await this.shape();
    const percent = Math.min(100, (200 * size) / Math.max(1, this.collection.estimatedDocuments));
    const sampling =
      this.pool.engine.kind === "postgresql" && shape.table.kind !== "view" && percent < 100
        ? `TABLESAMPLE BERNOULLI (${percent})`
        : "";
    yield await this.read(shape, {
      from: `${fromClause(shape.table)} t ${sampling}`,
      rest: `${sampling && "ORDER BY random()"} LIMIT ${size}`,
      values: [],
    });
  }

  /** References are for an SQL target. */
  async findKeys(): Promise<Set<string>> {
    return new Set();
  }

  async *lookUp(keys: Iterable<string>): AsyncGenerator<Page> {
    const shape = await this.shape();
    const key = new RowKey(shape);
    const wanted = [...keys].map((each) => key.cellsOf(each)).filter((cells) => cells !== undefined);
    for (let size = MOST_PAGE_ROWS; wanted.length > 0; ) {
      const { from, values } = unnested(wanted.slice(0, size));
      const query = {
        from: `${from} JOIN ${fromClause(shape.table)} t ON ${key.condition}`,
        rest: "ORDER BY k.n",
        values,
        isNumbered: true,
      } as const;
      const page = await this.read(shape, query).catch((error: unknown) => {
        // A stray document's id may be no value of the key's type. Halving finds it.
        if (!(error instanceof RowRefused)) throw error;
      });
      if (page) yield page;
      const done = page?.isCut ? (page.last?.number as number) : page || size === 1 ? size : 0;
      wanted.splice(0, done);
      size = page?.isCut
        ? done
        : done > 0
          ? Math.min(MOST_PAGE_ROWS, 2 * size)
          : Math.ceil(Math.min(size, wanted.length) / 2);
    }
  }

  async estimateCount(context: RunContext): Promise<number> {
    return (await estimateSize(this.pool, (await this.shape()).table, context)).estimatedDocuments;
  }

  private read(shape: Shape, query: RowQuery): Promise<Documents> {
    return readAfter(this.pool, this.xids, this.context, (session) => readDocuments(session, shape, query)).catch(
      (error: unknown) => {
        if (!(error instanceof SqlFailure) || error.sqlState !== UNDEFINED_COLUMN) throw error;
        throw new TransientError(error.reason, "Run the same command again once the table has stopped changing.");
      },
    );
  }
}

function queryOf(
  shape: Shape,
  condition: string,
  bounds: readonly (readonly [string, Cells | undefined])[],
  limit: number,
): RowQuery {
  const columns = keyColumnsOf(shape);
  const names = columns.map(({ name }) => `t.${quoteName(name)}`).join(", ");
  const values: Cells = [];
  const conditions = bounds.flatMap(([operator, key]) =>
    key
      ? `(${names}) ${operator} (${columns.map(({ type }, index) => `$${values.push(key[index] ?? null)}::text::${type.cast}`).join(", ")})`
      : [],
  );
  return {
    from: `${fromClause(shape.table)} t`,
    rest: `WHERE ${[condition, ...conditions].join(" AND ")} ${names && `ORDER BY ${names}`} LIMIT ${limit}`,
    values,
  };
}

const COUNTED_ROWS = 100_000;
const USUAL_ROW_BYTES = 200;

/** The server's statistics know nothing of a table that was just filled, so a small one is counted. */
export async function estimateSize(pool: ConnectionPool, table: Table, context: RunContext): Promise<CollectionSize> {
  const { rows } = await pool
    .sql(context)
    .query<{ count: number }>(
      `SELECT count(*)::integer FROM (SELECT FROM ${fromClause(table)} LIMIT ${COUNTED_ROWS}) some_rows`,
    );
  const counted = rows[0]?.count ?? 0;
  const estimatedDocuments = counted < COUNTED_ROWS ? counted : Math.max(counted, Math.round(table.estimatedRows));
  return { estimatedDocuments, estimatedBytes: Math.max(table.estimatedBytes, estimatedDocuments * USUAL_ROW_BYTES) };
}
