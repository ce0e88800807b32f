// The work of a cutover that can be done while the application still writes.

import type { CollectionVerdict } from "@mongo2yb/common/api";
import type { Version } from "@mongo2yb/common/records";
import { mapLimited, plural, type RunContext } from "@mongo2yb/common/runtime";
import type { ChangeFeed } from "@mongo2yb/extractor";
import type {
  Baseline,
  ComparisonProgress,
  Findings,
  Inspection,
  LoadedCollection,
  OpenLoad,
  Preparation,
} from "@mongo2yb/loader";
import { COLLECTIONS_AT_ONCE, Comparer, uncopiedVerdicts } from "../comparing/comparison.ts";
import type { Pipeline } from "../comparing/lag.ts";
import { inspect, openSides, type Sides } from "../comparing/sides.ts";
import type { Invocation } from "../invocation/invocation.ts";
import { baselineOf, noteOtherWriters, whyOutdated, whyUnreliable, whyUntraceable } from "./baseline.ts";
import { catchUp } from "./catching-up.ts";
import { type Coverage, coverageOf, wholeCoverage } from "./coverage.ts";
import { compareWrittenSince } from "./written-since.ts";

type UnderWay = NonNullable<Preparation["underWay"]>;

export interface Prepared {
  verdicts: CollectionVerdict[];
  coverage: Coverage[];
  /** Of the collections that have no table. */
  uncopied: CollectionVerdict[];
  /** By namespace: why the cutover will have to compare it whole all the same. */
  untraceable: Map<string, string>;
}

/** `scope` says which documents: `resume` goes on where a killed run ended, and `written` takes only those written since the last. */
export async function prepareCutover(
  call: Invocation,
  pipeline: Pipeline,
  feed: ChangeFeed | undefined,
  scope: "all" | "resume" | "written",
): Promise<Prepared> {
  const { open } = pipeline;
  const { target, load, settings } = open;
  const { context } = call;
  const source = await call.connections.source();
  const caughtUp = async (): Promise<Pick<Baseline, "at" | "version">> => {
    const now = { at: new Date().toISOString(), version: await source.currentVersion(context) };
    await catchUp(pipeline, feed, now.version, true, context);
    return now;
  };

  await caughtUp();
  await open.retryViolations("preparing", context);
  // Only now, as the follower may have added collections meanwhile.
  const sides = await openSides(call, true);
  const { collections } = sides;
  await inspect(sides, {}, context);
  await noteOtherWriters(sides);
  // From here on, a follower that starts leaves the unique indexes alone.
  const known = await open.readPreparations();
  for (const collection of collections)
    if (!known.has(collection.plan.topic)) await open.savePreparation(collection, { format: 1 });
  await target.finish(load, settings, "online", context);

  const now = await caughtUp();
  await open.retryViolations("quick", context);
  const comparer = await Comparer.open(call, sides);
  const { run } = pipeline.log;
  const traced = scope === "written" ? await compareWrittenSince(sides, comparer, run, context) : [];
  const verdicts = new Map<LoadedCollection, CollectionVerdict>();
  for (const each of traced) {
    if ("whyAll" in each) continue;
    const { collection, earlier, findings } = each;
    const finished = { ...earlier, baseline: { ...earlier.baseline, ...now }, keys: findings.keys };
    await amend(open, collection, { finished });
    verdicts.set(collection, comparer.verdictOf(collection, findings));
  }

  const rest = collections.filter((collection) => !verdicts.has(collection));
  const begun: [LoadedCollection, UnderWay][] = [];
  for (const collection of rest) {
    await target.finishRows(load, collection, context);
    const { underWay } = (scope !== "all" && known.get(collection.plan.topic)) || {};
    const goesOn =
      underWay &&
      !(await whyOutdated(sides, collection, run, underWay.baseline)) &&
      (await isRemembered(sides, feed, collection, underWay.baseline, context));
    begun.push([
      collection,
      goesOn
        ? underWay
        : { baseline: await baselineOf(sides, collection, run, now), notesBefore: comparer.notesBefore(collection) },
    ]);
  }
  const done = await mapLimited(context, begun, COLLECTIONS_AT_ONCE, async ([collection, underWay], inner) => ({
    collection,
    ...underWay,
    findings: underWay.findings ?? (await compareResumably(open, comparer, collection, underWay, inner)),
  }));

  const comparisons: Inspection["comparisons"] = {};
  for (const { collection, baseline, notesBefore, findings } of done) {
    const { compared: documents, keys, notes } = findings;
    const times = { beganAt: baseline.at, endedAt: new Date().toISOString() };
    const finished = { ...times, documents, baseline, hadRows: await target.hasRows(collection), keys };
    await open.savePreparation(collection, { format: 1, finished });
    comparisons[collection.plan.topic] = { notes, notesBefore };
    verdicts.set(collection, comparer.verdictOf(collection, findings));
  }
  const untraceable = new Map<string, string>();
  for (const collection of collections) {
    const otherWriter = await target.findOtherWriter(load, collection);
    const why = (await whyUntraceable(sides, collection, now.version)) ?? whyUnreliable({ otherWriter });
    if (why !== undefined) untraceable.set(collection.plan.namespace, why);
  }
  return {
    verdicts: collections.map((collection) => verdicts.get(collection) as CollectionVerdict),
    coverage: scope === "written" ? traced.map(coverageOf) : collections.map(wholeCoverage),
    uncopied: await uncopiedVerdicts(call, sides, await inspect(sides, comparisons, context)),
    untraceable,
  };
}

/** Going on is of no use once the source has forgotten what was written since the comparison began. */
async function isRemembered(
  sides: Sides,
  feed: ChangeFeed | undefined,
  collection: LoadedCollection,
  { version }: Baseline,
  context: RunContext,
): Promise<boolean> {
  if ((await whyUntraceable(sides, collection, version)) !== undefined) return true;
  return (await feed?.canResume(version as Version, context)) === true;
}

async function compareResumably(
  open: OpenLoad,
  comparer: Comparer,
  collection: LoadedCollection,
  underWay: UnderWay,
  context: RunContext,
): Promise<Findings> {
  const { progress: from, ...begun } = underWay;
  if (from)
    context.log(
      "info",
      `Going on with ${collection.plan.namespace}, of which ${plural(from.findings.compared, "document")} were compared`,
    );
  const save = (progress: ComparisonProgress): Promise<void> =>
    amend(open, collection, { underWay: { ...begun, progress } });
  const findings = await comparer.compare(collection, { resumable: { from, save } }, context);
  await amend(open, collection, { underWay: { ...begun, findings } });
  return findings;
}

async function amend(open: OpenLoad, collection: LoadedCollection, change: Partial<Preparation>): Promise<void> {
  const present = await open.readPreparation(collection);
  await open.savePreparation(collection, { format: 1, ...present, ...change });
}
