import type { RawValue } from "@mongo2yb/common/ejson";
import { timeOfToken } from "@mongo2yb/common/job";
import { type MongoConnection, restoreValue } from "@mongo2yb/common/mongodb";
import { type Version, versionPlus } from "@mongo2yb/common/records";
import { type RunContext, retrying, stopIfAsked } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import { wantedNames } from "../../../collection-names.ts";
import type { FeedPosition } from "../../../source.ts";
import { refuseStuckMajority } from "../reading/majority.ts";
import { dataOfToken, isAfter, PROBE_AWAIT_MS, readEvents, timeOfPosition } from "./events.ts";

/** The namespace of the job's first change after a time or position, up to now and for `watchMs` more. */
export function firstChangeAfter(
  connection: MongoConnection,
  settings: Settings,
  after: FeedPosition,
  watchMs: number,
  context: RunContext,
): Promise<string | undefined> {
  const position = typeof after === "string" ? after : restoreValue(after.wholeToken);
  return retrying(context, async () => {
    await refuseStuckMajority(connection, context);
    const until = performance.now() + watchMs;
    const now = (await connection.clusterTime(context)) ?? "";
    for await (const { events, token } of readEvents(connection, wantedNames(settings), position, PROBE_AWAIT_MS)) {
      stopIfAsked(context);
      const [first] = events;
      if (first) return `${connection.database}.${first.collection ?? "*"}`;
      if (token && timeOfToken(dataOfToken(token)) >= now && performance.now() >= until) return undefined;
    }
    return connection.database;
  });
}

/** Whether the collection is dropped, renamed or replaced after a position. */
export function isDropAhead(
  connection: MongoConnection,
  name: string,
  after: RawValue | Version,
  context: RunContext,
): Promise<boolean> {
  return retrying(context, async () => {
    const now = (await connection.clusterTime(context)) ?? "";
    // By time, since the server fails to resume after an event of another collection.
    for await (const { events, token, drained } of readEvents(
      connection,
      [name],
      versionPlus(timeOfPosition(after), -1),
    )) {
      stopIfAsked(context);
      if (events.some((event) => event.key === undefined && isAfter(event, after))) return true;
      if (token && timeOfPosition(token) >= versionPlus(now, drained ? 0 : 1)) return false;
    }
    return true;
  });
}
