// A document that was inserted and deleted while the follower was behind can no longer be looked up. A load that
// ignores deletes wants it all the same, and the event that wrote it whole still has it.
import { BsonType, findValue, keyOfValue, type RawValue } from "@mongo2yb/common/ejson";
import { timeOfToken } from "@mongo2yb/common/job";
import type { Version } from "@mongo2yb/common/records";
import type { Document } from "mongodb";
import { type Page, readPages } from "../source/cursor.ts";
import { idsOf } from "../source/lookup.ts";
import type { Query } from "../source/query.ts";
import { verbatim } from "../source/raw-value.ts";
import { noEarlierThan, type Source } from "../source/source.ts";
import { ChangeEvent } from "./change-event.ts";
import { dataOfToken, startOfStream } from "./events.ts";

export const WHOLE_WRITES = ["insert", "replace"];
const EVENTS_PER_PAGE = 1000;

/** A stretch of the change stream. */
export interface Stretch {
  after: RawValue | Version;
  upTo: Version;
}

/** Each whole write of these keys in the stretch, oldest first, as the job's filter leaves it. */
export async function* readWholeWrites(
  source: Source,
  query: Query,
  keys: string[],
  { after, upTo }: Stretch,
): AsyncGenerator<{ page: Page; time: Version }> {
  const wanted = { "ns.coll": query.collection.name, operationType: { $in: WHOLE_WRITES } };
  const pipeline = [
    { $changeStream: startOfStream(after) },
    { $match: { ...wanted, "documentKey._id": { $in: verbatim(idsOf(keys)) } } },
    { $project: { clusterTime: 1, fullDocument: 1 } },
  ];
  const options = { readPreference: "primaryPreferred", batchSize: EVENTS_PER_PAGE, awaitMs: 1 } as const;
  for await (const { bson, starts, resumeToken } of readPages(source, { aggregate: 1, pipeline }, options)) {
    for (const start of starts) {
      const { time } = new ChangeEvent(bson, start, source.database);
      if (time > upTo) return;
      const { bytes } = findValue(bson, start, "fullDocument") as RawValue;
      for await (const page of filtered(source, query, bytes)) yield { page, time };
    }
    const reached = resumeToken ? timeOfToken(dataOfToken(resumeToken)) : "";
    if (reached > upTo || (reached === upTo && starts.length === 0)) return;
  }
}

/** Only the server can apply a filter. `$facet` gives it one document to replace, even in an empty collection. */
async function* filtered(source: Source, query: Query, bytes: Buffer): AsyncGenerator<Page> {
  if (!query.isFiltered) return yield { bson: bytes, starts: [0] };
  const pipeline: Document[] = [
    { $limit: 1 },
    { $facet: { any: [{ $count: "count" }] } },
    { $replaceRoot: { newRoot: { $literal: verbatim({ type: BsonType.object, bytes }) } } },
    ...query.matching(),
    ...query.stages,
  ];
  yield* readPages(source, query.aggregate(pipeline), query.options);
}

/** Those of these keys that the collection no longer has at all, as against those that the filter keeps out. */
export async function deletedAmong(source: Source, query: Query, keys: string[], time: Version): Promise<string[]> {
  if (!query.isFiltered || keys.length === 0) return keys;
  const deleted = new Set(keys);
  const filter = { _id: { $in: verbatim(idsOf(keys)) } };
  const command = { find: query.collection.name, filter, projection: { _id: 1 }, ...noEarlierThan(time) };
  for await (const { bson, starts } of readPages(source, command, query.options)) {
    for (const start of starts) deleted.delete(keyOfValue(findValue(bson, start, "_id") as RawValue));
  }
  return [...deleted];
}
