import { BsonType } from "@mongo2yb/common/ejson";
import type { RangePlan, StoredValue } from "@mongo2yb/common/job";
import type { MongoConnection } from "@mongo2yb/common/mongodb";
import { readValues, storeValue } from "@mongo2yb/common/mongodb";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { Query } from "./query.ts";

const BYTES_PER_RANGE = 16 << 20;
const MOST_RANGES = 256;
/** Where the server may have to scan the whole collection for each range. */
const MOST_SCANNING_RANGES = 4;
const SAMPLES_PER_RANGE = 20;
const SAMPLE_BYTES = 32 << 20;

/** As bounds these would make an empty range, which the server refuses, or do not compare as plain values. */
const UNFIT_BOUNDS = new Set<number>([
  BsonType.minKey,
  BsonType.maxKey,
  BsonType.null,
  BsonType.undefined,
  BsonType.array,
  BsonType.regex,
]);
/** Each bound is kept in the plan. */
const LONGEST_BOUND_BYTES = 4096;

/** Cuts a collection into half-open ranges that hold each document once; the first and last are unbounded. */
export async function cutRanges(
  connection: MongoConnection,
  query: Query,
  namespace: string,
  context: RunContext,
): Promise<RangePlan[]> {
  const field = query.settings.get("mongo.partition.field");
  if (query.whyWhole) return [{ namespace, method: "whole", field: "_id" }];
  const { service, isBefore5 } = connection.deployment;

  const isIndexed = field === "_id" && (takesBounds(connection, query) || (service === "MongoDB" && !isBefore5));
  const bounds = await sampleBounds(connection, query, field, rangeCount(query, isIndexed), context);
  const alongIndex = takesBounds(connection, query) && (field === "_id" || bounds.length === 0);
  const method = alongIndex ? "index" : "sorted";
  return [undefined, ...bounds].map((min, index) => ({ namespace, method, field, min, max: bounds[index] }));
}

/** Only MongoDB itself takes `min` and `max`. */
export function takesBounds({ deployment }: MongoConnection, { stages, hint }: Query): boolean {
  return deployment.service === "MongoDB" && stages.length === 0 && hint === undefined;
}

function rangeCount({ settings, collection, hint }: Query, isIndexed: boolean): number {
  if (settings.get("mongo.partition.strategy") === "single") return 1;
  const most = hint !== undefined ? 1 : isIndexed ? MOST_RANGES : MOST_SCANNING_RANGES;
  return (
    settings.get("mongo.partition.count") ?? Math.min(most, Math.ceil(collection.estimatedBytes / BYTES_PER_RANGE))
  );
}

/** The server sorts the sample and removes equal values, since only it knows the order and the collation. */
async function sampleBounds(
  connection: MongoConnection,
  query: Query,
  field: string,
  count: number,
  context: RunContext,
): Promise<StoredValue[]> {
  if (count <= 1) return [];
  const { estimatedBytes, estimatedDocuments } = query.collection;
  const affordable = Math.floor((SAMPLE_BYTES * estimatedDocuments) / estimatedBytes) || Number.POSITIVE_INFINITY;
  const size = Math.max(count * 2, Math.min(count * SAMPLES_PER_RANGE, affordable));
  const pipeline = [{ $sample: { size } }, { $group: { _id: `$${field}` } }, { $sort: { _id: 1 } }];
  const sorted = await readValues(
    connection,
    query.aggregate(pipeline),
    "_id",
    { ...query.options, batchSize: size },
    context,
  );
  const fit = sorted.filter(({ type, bytes }) => !UNFIT_BOUNDS.has(type) && bytes.length <= LONGEST_BOUND_BYTES);
  const picks = new Set(
    Array.from({ length: count - 1 }, (_, index) => Math.floor(((index + 1) * fit.length) / count)),
  );
  return fit.filter((_, index) => index > 0 && picks.has(index)).map(storeValue);
}
