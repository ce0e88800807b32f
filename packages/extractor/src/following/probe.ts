import type { StreamProgress } from "@mongo2yb/common/job";
import type { Version } from "@mongo2yb/common/records";
import { type RunContext, retrying, stopIfAsked } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import { patternOf, wantedNames } from "../source/catalog.ts";
import { restoreValue } from "../source/raw-value.ts";
import type { Source } from "../source/source.ts";
import { dataOfToken, readEvents, timeOfToken } from "./events.ts";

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
    const until = performance.now() + watchMs;
    const now = (await source.clusterTime(context)) ?? "";
    for await (const { events, token } of readEvents(source, patternOf(wantedNames(settings)), position)) {
      stopIfAsked(context);
      const [first] = events;
      if (first) return `${source.database}.${first.collection ?? "*"}`;
      if (token && timeOfToken(dataOfToken(token)) >= now && performance.now() >= until) return undefined;
    }
    return source.database;
  });
}
