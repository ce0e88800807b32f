import type { Timestamp } from "mongodb";
import type { Source } from "./source.ts";

/** How far back the oplog reaches, or will once it is full. Undefined if this user may not see that. */
export async function oplogWindowSeconds(source: Source): Promise<number | undefined> {
  const oplog = source.db.client.db("local").collection<{ ts: Timestamp }>("oplog.rs");
  const edge = (order: 1 | -1): Promise<{ ts: Timestamp } | null> =>
    oplog.findOne({}, { sort: { $natural: order }, projection: { ts: 1 } });
  const asked = Promise.all([edge(1), edge(-1), oplog.aggregate([{ $collStats: { storageStats: {} } }]).next()]);
  const [first, last, stats] = await source.attempt(asked).catch(() => []);
  if (!first || !last || !stats?.storageStats) return undefined;
  const filled = Number(stats.storageStats.size) / Number(stats.storageStats.maxSize);
  // An oplog that is nearly empty says more about how it began than about the pace of writes.
  return filled < 0.1 ? Number.POSITIVE_INFINITY : (last.ts.t - first.ts.t) / Math.min(1, filled);
}
