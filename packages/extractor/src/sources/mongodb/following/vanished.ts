// A document that was inserted and deleted while the follower was behind can no longer be looked up. A load that
// ignores deletes wants it all the same, and the event that wrote it whole still has it.
import { BsonType, findValue, keyOfValue, type RawValue } from "@mongo2yb/common/ejson";
import { idsOf, type MongoConnection, readPages, timestampOf, verbatim } from "@mongo2yb/common/mongodb";
import type { Page, Version } from "@mongo2yb/common/records";
import type { Document } from "mongodb";
import type { Query } from "../reading/query.ts";
import { ChangeEvent } from "./change-event.ts";
import { isAfter, readStream, timeOfPosition } from "./events.ts";

export const WHOLE_WRITES = ["insert", "replace"];
/** Documents go back to the server to be filtered, in commands that must stay under 16 MB. */
const BYTES_PER_COMMAND = 15_000_000;

/**
 * The last whole write of each key after a position, as the job's filter leaves it. `writes` says how many each key
 * has, so that the server need not search the rest of its oplog for more.
 */
export async function* readLastWrites(
  connection: MongoConnection,
  query: Query,
  writes: Map<string, number>,
  after: RawValue | Version,
): AsyncGenerator<Page> {
  const wanted = { "ns.coll": query.collection.name, operationType: { $in: WHOLE_WRITES } };
  const pipeline = [
    // By time, since the server fails to resume after an event that the next stage leaves out.
    { $changeStream: { startAtOperationTime: timestampOf(timeOfPosition(after)) } },
    { $match: { ...wanted, "documentKey._id": { $in: verbatim(idsOf([...writes.keys()])) } } },
    { $project: { clusterTime: 1, "documentKey._id": 1, fullDocument: 1 } },
  ];
  const left = new Map(writes);
  const batchSize = [...writes.values()].reduce((sum, count) => sum + count, 0);
  const options = { readPreference: "primaryPreferred", batchSize } as const;
  for await (const { bson, starts } of readStream(connection, [query.collection.name], pipeline, options)) {
    const last = starts.flatMap((start) => {
      const event = new ChangeEvent(bson, start, connection.database);
      const { key = "" } = event;
      const count = left.get(key);
      if (count === undefined || !isAfter(event, after)) return [];
      if (count > 1) left.set(key, count - 1);
      else left.delete(key);
      return count > 1 ? [] : [(findValue(bson, start, "fullDocument") as RawValue).bytes];
    });
    if (query.isFiltered) yield* filtered(connection, query, last);
    else yield { bson, starts: last.map(({ byteOffset }) => byteOffset - bson.byteOffset) };
    if (left.size === 0) return;
  }
}

/** Only the server can apply a filter. `$facet` gives it one document to replace, even in an empty collection. */
async function* filtered(connection: MongoConnection, query: Query, all: Buffer[]): AsyncGenerator<Page> {
  for (let rest = all.filter(({ length }) => length <= BYTES_PER_COMMAND); rest.length > 0; ) {
    let size = 0;
    const some = rest.filter(({ length }) => {
      size += length;
      return size <= BYTES_PER_COMMAND;
    });
    rest = rest.slice(some.length);
    const pipeline: Document[] = [
      { $limit: 1 },
      { $facet: { any: [{ $count: "count" }] } },
      { $project: { documents: { $literal: some.map((bytes) => verbatim({ type: BsonType.object, bytes })) } } },
      { $unwind: "$documents" },
      { $replaceRoot: { newRoot: "$documents" } },
      ...query.matching(),
      ...query.stages,
    ];
    yield* readPages(connection, query.aggregate(pipeline), query.options);
  }
}

/** Those of these keys that the collection no longer has at all, as against those that the filter keeps out. */
export async function deletedAmong(
  connection: MongoConnection,
  query: Query,
  keys: string[],
  time: Version,
): Promise<string[]> {
  if (!query.isFiltered || keys.length === 0) return keys;
  const deleted = new Set(keys);
  const filter = { _id: { $in: verbatim(idsOf(keys)) } };
  const command = { find: query.collection.name, filter, projection: { _id: 1 }, ...connection.noEarlierThan(time) };
  for await (const { bson, starts } of readPages(connection, command, query.options)) {
    for (const start of starts) deleted.delete(keyOfValue(findValue(bson, start, "_id") as RawValue));
  }
  return [...deleted];
}
