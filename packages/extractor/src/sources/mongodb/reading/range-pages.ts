import { BsonType, findValue, keyOfValue, type RawValue } from "@mongo2yb/common/ejson";
import type { RangePlan, StoredValue } from "@mongo2yb/common/job";
import { type MongoConnection, readPages, restoreValue, storeValue, verbatim } from "@mongo2yb/common/mongodb";
import type { Page } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import { type Document, MaxKey } from "mongodb";
import type { RangePage } from "../../../source.ts";
import type { Query } from "./query.ts";
import { Watermarks, type WatermarkType, watermarkTypeOf } from "./watermarks.ts";
import { windowPages } from "./windows.ts";

export interface RangeRead {
  connection: MongoConnection;
  query: Query;
  range: RangePlan;
  readConcern: Document;
  /** Where an earlier read of this range got to. */
  position: StoredValue | undefined;
  context: RunContext;
}

export async function* rangePages(read: RangeRead): AsyncGenerator<RangePage> {
  const { connection, query, range, context } = read;
  // A shard's secondary deletes a migrated chunk under a cursor that is older than 15 minutes.
  const mayMissChunks = connection.deployment.isSharded && query.options.readPreference !== "primary";
  const cursorMs = mayMissChunks ? query.settings.get("mongo.cursorSeconds") * 1000 : Number.POSITIVE_INFINITY;
  for (let { position } = read, isOld = true; isOld; ) {
    const reopenAt = performance.now() + cursorMs;
    isOld = false;
    for await (const page of openRange({ ...read, position })) {
      yield page;
      isOld = page.position !== undefined && page.starts.length > 0 && performance.now() > reopenAt;
      if (!isOld) continue;
      position = page.position;
      context.log("debug", `Reopening a cursor on ${range.namespace}`);
      break;
    }
  }
}

function openRange(read: RangeRead): AsyncGenerator<RangePage> {
  const { connection, query, range, readConcern } = read;
  const inNoOrder = (conditions: Document[]): AsyncGenerator<Page> =>
    readPages(connection, query.command(conditions, { ...query.hinted, ...readConcern }), query.options);
  if (range.method === "index") return alongIndex(read);
  if (range.method === "sorted") return sortedById(read);
  if (range.method === "whole") return inNoOrder([]);
  const type = watermarkTypeOf(restoreValue(range.max as StoredValue)) as WatermarkType;
  const watermarks = new Watermarks(connection, query, range.field, type, readConcern);
  if (range.method === "unmarked") return inNoOrder([{ $nor: [watermarks.marked] }]);
  return windowPages(watermarks, range, read.position, inNoOrder, read.context);
}

/** `$gt` and `$lt` match one type only. Index bounds span all types, in the server's own order and collation. */
async function* alongIndex({ connection, query, range, readConcern, position }: RangeRead): AsyncGenerator<RangePage> {
  const { options } = query;
  const from = position ?? range.min;
  let last = position === undefined ? undefined : restoreValue(position);
  if (last?.type === BsonType.maxKey) return;
  const bounds = {
    ...(from !== undefined && { min: { _id: verbatim(restoreValue(from)) } }),
    ...(range.max !== undefined && { max: { _id: verbatim(restoreValue(range.max)) } }),
  };
  // The index gives this order anyway; the sort is for a router, which merges its shards' answers.
  const command = query.command([], { hint: { _id: 1 }, ...bounds, ...readConcern }, { _id: 1 });
  let delivered = last && keyOfValue(last);
  for await (const page of readPages(connection, command, options)) {
    if (page.starts.length === 0) continue;
    // The lower bound is inclusive, so a resumed read begins with the document that was delivered last.
    const repeats = delivered !== undefined && delivered === keyOfValue(idAt(page, 0));
    delivered = undefined;
    last = idAt(page, -1);
    yield { bson: page.bson, starts: repeats ? page.starts.slice(1) : page.starts, position: storeValue(last) };
  }
  // A lower bound without an upper one leaves out MaxKey.
  if (from !== undefined && range.max === undefined && last?.type !== BsonType.maxKey) {
    yield* withPositions(readPages(connection, query.command([{ _id: new MaxKey() }], readConcern), options));
  }
}

/** `$expr` compares whole values across types, so missing fields and arrays each fall in exactly one range. */
function sortedById({ connection, query, range, readConcern, position }: RangeRead): AsyncGenerator<RangePage> {
  const compare = (operator: string, field: string, value: StoredValue): Document => ({
    [operator]: [`$${field}`, { $literal: verbatim(restoreValue(value)) }],
  });
  const conditions: Document[] = [];
  if (range.min !== undefined) conditions.push(compare("$gte", range.field, range.min));
  if (range.max !== undefined) {
    // The first range must hold what an index on the field may lack, so it is put in a form that no index serves.
    const unindexed = range.min === undefined && range.field !== "_id";
    conditions.push(
      unindexed ? { $not: [compare("$gte", range.field, range.max)] } : compare("$lt", range.field, range.max),
    );
  }
  if (position !== undefined) conditions.push(compare("$gt", "_id", position));
  const extra = { allowDiskUse: true, ...query.hinted, ...readConcern };
  const command = query.command(
    conditions.map(($expr) => ({ $expr })),
    extra,
    { _id: 1 },
  );
  return withPositions(readPages(connection, command, query.options));
}

async function* withPositions(pages: AsyncGenerator<Page>): AsyncGenerator<RangePage> {
  for await (const page of pages) {
    if (page.starts.length > 0) yield { ...page, position: storeValue(idAt(page, -1)) };
  }
}

function idAt(page: Page, index: number): RawValue {
  const id = findValue(page.bson, page.starts.at(index) as number, "_id");
  if (!id) throw new Error("A document that was read by id has none");
  return id;
}
