// `$sample` picks at random, so the same data would give other tables each time. This sample is a few stretches of
// documents along the `_id` index instead, at places that the ids alone decide.
import { BsonType, findValue, keyOfValue, type RawValue } from "@mongo2yb/common/ejson";
import type { IndexProfile } from "@mongo2yb/common/job";
import { type MongoConnection, readPages, readValues, verbatim } from "@mongo2yb/common/mongodb";
import type { Page } from "@mongo2yb/common/records";
import { RejectedQuery, type RunContext } from "@mongo2yb/common/runtime";
import { midpoint } from "./midpoint.ts";
import type { Query } from "./query.ts";
import { watermarkTypeOf } from "./watermarks.ts";

const STRETCHES = 32;
const DOCUMENTS_OF_INDEX = 10;

/** The ids from one document's to another's. */
interface Interval {
  first: RawValue;
  last: RawValue;
}

/** A result that is not in ranges has whatever order its pipeline or view gives it. */
export function readInIdOrder(connection: MongoConnection, query: Query, limit?: number): AsyncGenerator<Page> {
  const sort = query.whyWhole ? undefined : { _id: 1 };
  const options = { ...query.hinted, ...(sort && query.hint !== undefined && { allowDiskUse: true }) };
  const command = query.command([], options, sort);
  if (limit !== undefined && "find" in command) command.limit = limit;
  else if (limit !== undefined) command.pipeline.push({ $limit: limit });
  return readPages(connection, command, query.options);
}

export async function* readEvenSample(
  connection: MongoConnection,
  query: Query,
  size: number,
  context: RunContext,
): AsyncGenerator<Page> {
  const intervals = query.allowsSampling
    ? await cutIntervals(connection, query, Math.min(STRETCHES, size >> 1), context)
    : [];
  let found = 0;
  // Half of each stretch is at the start of its interval, and half at the end, so the newest documents are seen too.
  for (const [index, { first, last }] of intervals.entries()) {
    const limit = Math.ceil(
      (size - (query.isFiltered ? (index * size) / intervals.length : found)) / (intervals.length - index) / 2,
    );
    const seen = new Set<string>();
    for (const [order, bound] of [
      [1, { $gte: verbatim(first) }],
      [-1, { $lte: verbatim(last) }],
    ] as const) {
      // A comparison matches ids of one type only, so two bounds of different types would match none.
      const within = isComparable(first, last) ? { $gte: verbatim(first), $lte: verbatim(last) } : bound;
      const stretch = [{ $match: { _id: within } }, { $sort: { _id: order } }, { $limit: Math.max(1, limit) }];
      for await (const { bson, starts } of readPages(
        connection,
        query.aggregate([...stretch, ...query.matching(), ...query.stages]),
        query.options,
      )) {
        const unseen = starts.filter(
          (start) => seen.size < seen.add(keyOfValue(findValue(bson, start, "_id") as RawValue)).size,
        );
        found += unseen.length;
        yield { bson, starts: unseen };
      }
    }
  }
  // A narrow filter lets little of that through, so take the first documents that do pass.
  if (found < size / 2) yield* readInIdOrder(connection, query, size - found);
}

export async function* readIndexSample(
  connection: MongoConnection,
  query: Query,
  { name, keys }: IndexProfile,
): AsyncGenerator<Page> {
  const path = keys[0]?.path ?? "_id";
  const isOrdered = keys.every((key) => typeof key.kind === "number" && !key.path.endsWith("$**"));
  if (path === "_id" || !isOrdered || !query.allowsSampling) return;
  const pipeline = [
    { $match: { [path]: { $ne: null } } },
    { $limit: DOCUMENTS_OF_INDEX },
    ...query.matching(),
    ...query.stages,
  ];
  try {
    yield* readPages(connection, query.aggregate(pipeline, { hint: name }), query.options);
  } catch (error) {
    // An index that is hidden, or still being built, cannot be read.
    if (!(error instanceof RejectedQuery)) throw error;
  }
}

function isComparable(a: RawValue, b: RawValue): boolean {
  return a.type === b.type || [a, b].every((id) => watermarkTypeOf(id) === "number");
}

/** Halves the ids again and again. Each half shrinks to the documents in it, so that gaps among the ids cost nothing. */
async function cutIntervals(
  connection: MongoConnection,
  query: Query,
  wanted: number,
  context: RunContext,
): Promise<Interval[]> {
  const idAt = async (
    order: 1 | -1,
    operator?: "$gte" | "$lt" | "$lte",
    bound?: RawValue,
  ): Promise<RawValue | undefined> => {
    // The server refuses to compare with these.
    if (bound?.type === BsonType.undefined || bound?.type === BsonType.regex) return undefined;
    const filter = operator && bound ? { _id: { [operator]: verbatim(bound) } } : {};
    const command = { find: query.collection.name, filter, sort: { _id: order }, projection: { _id: 1 }, limit: 1 };
    return (await readValues(connection, command, "_id", query.options, context))[0];
  };
  const halves = async ({ first, last }: Interval): Promise<Interval[]> => {
    const middle = midpoint(first, last);
    // Ids of two types are parted where each type ends.
    const [end, start] = isComparable(first, last)
      ? await Promise.all([middle && idAt(-1, "$lt", middle), middle && idAt(1, "$gte", middle)])
      : await Promise.all([idAt(-1, "$gte", first), idAt(1, "$lte", last)]);
    return end && start
      ? [
          { first, last: end },
          { first: start, last },
        ]
      : [{ first, last }];
  };
  const [first, last] = await Promise.all([idAt(1), idAt(-1)]);
  let intervals = first && last && wanted > 0 ? [{ first, last }] : [];
  for (let before = 0; intervals.length > before && 2 * intervals.length <= wanted; ) {
    before = intervals.length;
    intervals = (
      await Promise.all(
        intervals.map((interval) => (interval.first.bytes.equals(interval.last.bytes) ? [interval] : halves(interval))),
      )
    ).flat();
  }
  return intervals;
}
