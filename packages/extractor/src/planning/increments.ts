import { valueJson } from "@mongo2yb/common/ejson";
import type { CollectionPlan, RangePlan, StoredValue } from "@mongo2yb/common/job";
import type { RunContext } from "@mongo2yb/common/runtime";
import { type Document, ObjectId, Timestamp } from "mongodb";
import { readValues } from "../source/cursor.ts";
import { Marks, type MarkType, markTypeOf } from "../source/marks.ts";
import type { Query } from "../source/query.ts";
import { restoreValue, storeValue, verbatim } from "../source/raw-value.ts";
import type { Source } from "../source/source.ts";

const TYPE_SAMPLE = 1000;

export interface Increment {
  /** Undefined where the run reads the whole collection in the usual ranges. */
  ranges?: RangePlan[];
  /** Where the next run begins; undefined while no document has a mark. */
  mark?: StoredValue;
  unmarked: number;
}

/** Plans one run of a collection that has an incremental field. `previous` is the mark that the last run left. */
export async function planIncrement(
  source: Source,
  query: Query,
  { namespace, profile }: CollectionPlan,
  field: string,
  previous: StoredValue | undefined,
  context: RunContext,
): Promise<Increment> {
  if (field !== "_id" && !profile.indexes.some(({ keys }) => keys[0]?.path === field)) {
    context.log("warn", `No index of ${namespace} begins with ${field}, so each incremental run scans the collection`);
  }
  const type = previous ? markTypeOf(restoreValue(previous)) : await commonestType(source, query, field, context);
  if (!type) {
    context.log("warn", `No document of ${namespace} has a date, number, ObjectId or string in ${field}; reading all`);
    return { unmarked: 0 };
  }
  const marks = new Marks(source, query, field, type);
  const highestWithin = async (bounds: Document): Promise<StoredValue | undefined> => {
    const from = previous && { $gte: verbatim(restoreValue(previous)) };
    const highest = await marks.find("highest", { ...from, ...bounds }, context);
    return highest ? storeValue(highest) : previous;
  };
  const max = await highestWithin({});
  // One document dated in the future must not hide every write until then.
  const present = presentAs(type);
  const mark = present ? await highestWithin({ $lte: present }) : max;
  if (mark)
    context.log(
      "info",
      `The next run of ${namespace} begins at ${field} = ${valueJson(restoreValue(mark)).slice(0, 100)}`,
    );
  // From the last mark itself, not after it: a document with the same mark may have been written since.
  const marked: RangePlan = { namespace, method: "marks", field, min: previous, max };
  if (previous) {
    const pipeline = [...query.matching([{ $nor: [marks.marked] }]), { $count: "count" }];
    const counted = await source.ask(context, (db) =>
      db.collection(query.collection.name).aggregate(pipeline, { readPreference: query.options.readPreference }).next(),
    );
    return { ranges: [marked], mark, unmarked: Number(counted?.count ?? 0) };
  }
  if (!max || !query.settings.get("mongo.incremental.step")) return { mark, unmarked: 0 };
  return { ranges: [marked, { namespace, method: "unmarked", field, max }], mark, unmarked: 0 };
}

/** The present as a mark, for the types that tell a time. */
function presentAs(type: MarkType): Date | ObjectId | Timestamp | undefined {
  if (type === "timestamp") return new Timestamp({ t: Math.floor(Date.now() / 1000) + 1, i: 0 });
  if (type === "objectId") return ObjectId.createFromTime(Math.floor(Date.now() / 1000) + 1);
  return type === "date" ? new Date() : undefined;
}

async function commonestType(
  source: Source,
  query: Query,
  field: string,
  context: RunContext,
): Promise<MarkType | undefined> {
  const present = query.matching([{ [field]: { $ne: null } }]);
  const command = query.aggregate([...present, { $limit: TYPE_SAMPLE }, { $project: { mark: `$${field}` } }]);
  const counts = new Map<MarkType, number>();
  for (const value of await readValues(source, command, "mark", query.options, context)) {
    const type = markTypeOf(value);
    if (type) counts.set(type, (counts.get(type) ?? 0) + 1);
  }
  return [...counts].sort(([, a], [, b]) => b - a)[0]?.[0];
}
