import type { RawValue } from "@mongo2yb/common/ejson";
import { type JobLog, type StreamProgress, timeOfToken } from "@mongo2yb/common/job";
import { type Version, versionPlus } from "@mongo2yb/common/records";
import { type RunContext, retrying, stopIfAsked } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { Extraction } from "../extraction.ts";
import { wantedNames } from "../source/catalog.ts";
import { HistoryLost } from "../source/faults.ts";
import { refuseStuckMajority } from "../source/majority.ts";
import { restoreValue } from "../source/raw-value.ts";
import type { Source } from "../source/source.ts";
import { dataOfToken, isAfter, readEvents, timeOfPosition } from "./events.ts";

/** The namespace of the job's first change after a time or position, up to now and for `watchMs` more. */
export function firstChangeAfter(
  source: Source,
  settings: Settings,
  after: Version | StreamProgress,
  watchMs: number,
  context: RunContext,
): Promise<string | undefined> {
  const position = typeof after === "string" ? after : restoreValue(after.wholeToken);
  return retrying(context, async () => {
    await refuseStuckMajority(source, context);
    const until = performance.now() + watchMs;
    const now = (await source.clusterTime(context)) ?? "";
    for await (const { events, token } of readEvents(source, wantedNames(settings), position)) {
      stopIfAsked(context);
      const [first] = events;
      if (first) return `${source.database}.${first.collection ?? "*"}`;
      if (token && timeOfToken(dataOfToken(token)) >= now && performance.now() >= until) return undefined;
    }
    return source.database;
  });
}

/** Whether the collection is dropped, renamed or replaced after a position. */
export function isDropAhead(
  source: Source,
  name: string,
  after: RawValue | Version,
  context: RunContext,
): Promise<boolean> {
  return retrying(context, async () => {
    const now = (await source.clusterTime(context)) ?? "";
    // By time, since the server fails to resume after an event of another collection.
    for await (const { events, token, drained } of readEvents(source, [name], versionPlus(timeOfPosition(after), -1))) {
      stopIfAsked(context);
      if (events.some((event) => event.key === undefined && isAfter(event, after))) return true;
      if (token && timeOfPosition(token) >= versionPlus(now, drained ? 0 : 1)) return false;
    }
    return true;
  });
}

/** The namespace of the first change that the job has not published. */
export function firstUnpublished(
  source: Source,
  settings: Settings,
  log: JobLog,
  context: RunContext,
): Promise<string | undefined> {
  return firstChangeAfter(source, settings, log.savedStream ?? log.run.version, 0, context);
}

/** Whether the oplog no longer reaches back to the job's position. */
export function isHistoryLost({ source, settings, log }: Extraction, context: RunContext): Promise<boolean> {
  return firstUnpublished(source, settings, log, context).then(
    () => false,
    (error: unknown) => {
      if (error instanceof HistoryLost) return true;
      throw error;
    },
  );
}
