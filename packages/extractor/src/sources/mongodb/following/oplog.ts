import type { MongoConnection } from "@mongo2yb/common/mongodb";
import type { Timestamp } from "mongodb";

/** A cautious pace for a copy over a real network. */
const BYTES_PER_SECOND = 10 << 20;
const SHORTEST_SAFE_WINDOW_SECONDS = 3600;

/** How far back the oplog reaches, or will once it is full. Undefined if this user may not see that. */
export async function oplogWindowSeconds(connection: MongoConnection): Promise<number | undefined> {
  const oplog = connection.db.client.db("local").collection<{ ts: Timestamp }>("oplog.rs");
  const edge = (order: 1 | -1): Promise<{ ts: Timestamp } | null> =>
    oplog.findOne({}, { sort: { $natural: order }, projection: { ts: 1 } });
  const asked = Promise.all([edge(1), edge(-1), oplog.aggregate([{ $collStats: { storageStats: {} } }]).next()]);
  const [first, last, stats] = await connection.attempt(asked).catch(() => []);
  if (!first || !last || !stats?.storageStats) return undefined;
  const filled = Number(stats.storageStats.size) / Number(stats.storageStats.maxSize);
  // An oplog that is nearly empty says more about how it began than about the pace of writes.
  return filled < 0.1 ? Number.POSITIVE_INFINITY : (last.ts.t - first.ts.t) / Math.min(1, filled);
}

/** The oplog has to reach back over any outage of the follower, and over the whole copy if following begins only later. */
export function oplogHazard(windowSeconds: number, bytes: number): string | undefined {
  if (windowSeconds >= Math.max(SHORTEST_SAFE_WINDOW_SECONDS, (2 * bytes) / BYTES_PER_SECOND)) return undefined;
  return (
    `The oplog window is only about ${Math.ceil(windowSeconds / 60)} min. If --follow starts later than that, ` +
    "or stops for longer, the job needs --catch-up. Consider a larger oplog"
  );
}
