import type { CollectionPlan, RangePlan, StoredValue } from "@mongo2yb/common/job";
import type { RunContext } from "@mongo2yb/common/runtime";
import { readValues } from "../source/cursor.ts";
import { Marks, type MarkType, markTypeOf } from "../source/marks.ts";
import type { Query } from "../source/query.ts";
import { restoreValue, storeValue, verbatim } from "../source/raw-value.ts";
import { SEARCH_DEADLINE_MS, type Source } from "../source/source.ts";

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
  const highest = await marks.find("highest", previous ? { $gte: verbatim(restoreValue(previous)) } : {}, context);
  const mark = highest ? storeValue(highest) : previous;
  // From the last mark itself, not after it: a document with the same mark may have been written since.
  const marked: RangePlan = { namespace, method: "marks", field, min: previous, max: mark };
  if (previous) {
    const pipeline = [...query.matching([{ $nor: [marks.marked] }]), { $count: "count" }];
    const counted = await source.ask(
      context,
      (db) =>
        db
          .collection(query.collection.name)
          .aggregate(pipeline, { readPreference: query.options.readPreference })
          .next(),
      SEARCH_DEADLINE_MS,
    );
    return { ranges: [marked], mark, unmarked: Number(counted?.count ?? 0) };
  }
  if (!mark || !query.settings.get("mongo.incremental.step")) return { mark, unmarked: 0 };
  return { ranges: [marked, { namespace, method: "unmarked", field, max: mark }], mark, unmarked: 0 };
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
