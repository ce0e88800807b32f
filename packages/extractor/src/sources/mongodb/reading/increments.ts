import { valueJson } from "@mongo2yb/common/ejson";
import type { CollectionPlan, RangePlan, StoredValue } from "@mongo2yb/common/job";
import type { MongoConnection } from "@mongo2yb/common/mongodb";
import { readValues, restoreValue, storeValue, verbatim } from "@mongo2yb/common/mongodb";
import type { RunContext } from "@mongo2yb/common/runtime";
import { type Document, ObjectId, Timestamp } from "mongodb";
import type { Increment } from "../../../source.ts";
import type { Query } from "./query.ts";
import { Watermarks, type WatermarkType, watermarkTypeOf } from "./watermarks.ts";

const TYPE_SAMPLE = 1000;

/** Plans one run of a collection that has an incremental field. `previous` is the watermark that the last run left. */
export async function planIncrement(
  connection: MongoConnection,
  query: Query,
  { namespace, profile }: CollectionPlan,
  field: string,
  previous: StoredValue | undefined,
  context: RunContext,
): Promise<Increment> {
  if (field !== "_id" && !profile.indexes.some(({ keys }) => keys[0]?.path === field)) {
    context.log("warn", `No index of ${namespace} begins with ${field}, so each incremental run scans the collection`);
  }
  const type = previous
    ? watermarkTypeOf(restoreValue(previous))
    : await commonestType(connection, query, field, context);
  if (!type) {
    context.log("warn", `No document of ${namespace} has a date, number, ObjectId or string in ${field}; reading all`);
    return { unmarked: 0 };
  }
  const watermarks = new Watermarks(connection, query, field, type);
  const highestWithin = async (bounds: Document): Promise<StoredValue | undefined> => {
    const from = previous && { $gte: verbatim(restoreValue(previous)) };
    const highest = await watermarks.find("highest", { ...from, ...bounds }, context);
    return highest ? storeValue(highest) : previous;
  };
  const max = await highestWithin({});
  // One document dated in the future must not hide every write until then.
  const present = presentAs(type);
  const watermark = present ? await highestWithin({ $lte: present }) : max;
  if (watermark)
    context.log(
      "info",
      `The next run of ${namespace} begins at ${field} = ${valueJson(restoreValue(watermark)).slice(0, 100)}`,
    );
  // From the last watermark itself, not after it: a document with the same watermark may have been written since.
  const marked: RangePlan = { namespace, method: "marks", field, min: previous, max };
  if (previous) {
    const pipeline = [...query.matching([{ $nor: [watermarks.marked] }]), { $count: "count" }];
    const counted = await connection.ask(context, (db) =>
      db.collection(query.collection.name).aggregate(pipeline, { readPreference: query.options.readPreference }).next(),
    );
    return { ranges: [marked], watermark, unmarked: Number(counted?.count ?? 0) };
  }
  if (!max || !query.settings.get("mongo.incremental.step")) return { watermark, unmarked: 0 };
  return { ranges: [marked, { namespace, method: "unmarked", field, max }], watermark, unmarked: 0 };
}

/** The present as a watermark, for the types that tell a time. */
function presentAs(type: WatermarkType): Date | ObjectId | Timestamp | undefined {
  if (type === "timestamp") return new Timestamp({ t: Math.floor(Date.now() / 1000) + 1, i: 0 });
  if (type === "objectId") return ObjectId.createFromTime(Math.floor(Date.now() / 1000) + 1);
  return type === "date" ? new Date() : undefined;
}

async function commonestType(
  connection: MongoConnection,
  query: Query,
  field: string,
  context: RunContext,
): Promise<WatermarkType | undefined> {
  const present = query.matching([{ [field]: { $ne: null } }]);
  const command = query.aggregate([...present, { $limit: TYPE_SAMPLE }, { $project: { watermark: `$${field}` } }]);
  const counts = new Map<WatermarkType, number>();
  for (const value of await readValues(connection, command, "watermark", query.options, context)) {
    const type = watermarkTypeOf(value);
    if (type) counts.set(type, (counts.get(type) ?? 0) + 1);
  }
  return [...counts].sort(([, a], [, b]) => b - a)[0]?.[0];
}
