import type { CollectionPlan, JobLog, Run } from "@mongo2yb/common/job";
import { type Version, versionOfRun } from "@mongo2yb/common/records";
import { mapLimited, type RunContext } from "@mongo2yb/common/runtime";
import type { Extraction } from "../extraction.ts";
import type { CatalogEntry } from "../source.ts";

export const COLLECTIONS_AT_ONCE = 4;

export interface RunRequest {
  kind: Run["kind"];
  collections: CollectionPlan[];
  catalog: CatalogEntry[];
  /** The version from before the catalog was listed, so that a change feed from then on misses nothing. */
  time: Version | undefined;
  /** The job follows changes. */
  follow: boolean;
  /** The job so far, unless this is its first run. */
  earlier?: JobLog;
}

export async function planRun(
  { source, settings }: Pick<Extraction, "source" | "settings">,
  request: RunRequest,
  context: RunContext,
): Promise<Run> {
  const { kind, collections, catalog, earlier } = request;
  const readable = collections.find(({ name }) =>
    catalog.some((entry) => entry.name === name && entry.kind === "collection"),
  );
  if (request.time) await source.checkVersionedReads?.(readable?.name, context);
  if (kind === "catchUp" && source.kind === "events")
    context.log(
      "warn",
      "An event that was applied before changes nothing now. To mend rows, run `mongo2yb verify --repair`",
    );
  const needsFeed = request.follow && source.slotOf !== undefined;
  const readBefore = earlier?.readInAllRuns() ?? {};
  const [uuids, marks, unmarked]: [Run["uuids"], Run["marks"], Run["unmarked"]] = [{}, {}, {}];
  let incremental = false;

  const ranges = await mapLimited(context, collections, COLLECTIONS_AT_ONCE, async (collection) => {
    const { name, namespace } = collection;
    const entry = catalog.find((candidate) => candidate.name === name);
    if (!entry) return [];
    uuids[namespace] = entry.uuid;
    const reader = source.reader(collection, settings);
    const field = settings.forCollection(name).get("mongo.incremental.field");
    if (source.kind === "events")
      return reader.planRanges(namespace, context, kind === "increment" ? earlier?.positions : []);
    if (field === undefined || !reader.planIncrement) {
      return kind === "increment" && namespace in readBefore ? [] : reader.planRanges(namespace, context);
    }
    incremental = true;
    const previous = kind === "increment" ? earlier?.run.marks[namespace] : undefined;
    const increment = await reader.planIncrement(collection, field, previous, context);
    if (increment.watermark) marks[namespace] = increment.watermark;
    if (increment.unmarked > 0) unmarked[namespace] = increment.unmarked;
    // A document that is updated while windows are read moves past the last one, and a catch-up would sweep its row.
    return (kind !== "catchUp" && increment.ranges) || reader.planRanges(namespace, context);
  });

  // The reads must see all that the watermarks saw, or a lagging secondary would hide documents below them for good.
  const time = incremental ? await source.currentVersion(context) : request.time;
  const number = (earlier?.run.number ?? 0) + 1;
  const version = time ?? versionOfRun(number, "run");
  return {
    number,
    kind,
    startedAt: new Date().toISOString(),
    version,
    clocked: time !== undefined,
    ...(needsFeed && { needsFeed }),
    ranges: ranges.flat(),
    uuids,
    marks,
    unmarked,
    readBefore,
  };
}
