import { emptyFilterWarning, followsChanges, type PlannedJob, type Run } from "@mongo2yb/common/job";
import { plural, Refusal, type RunContext } from "@mongo2yb/common/runtime";
import { changeFeedOf, type Extraction } from "../extraction.ts";
import type { CatalogEntry } from "../source.ts";
import { checkSameJob, withPlannedSource } from "./identity.ts";
import { addCollections, planCollections, planJob, provideTopics } from "./planner.ts";
import { planRun } from "./runs.ts";
import { checkRegistry } from "./schema-registry.ts";
import { isIncremental, selectCollections } from "./selection.ts";

/** What an extractor is going to do before it reads. With neither, it goes on with the job as it is. */
export interface ExtractionPreflight {
  /** The plan to publish, if the job has none or is restarted. */
  newJob?: PlannedJob;
  /** The run to begin, in a job that has had one. */
  nextRun?: Pick<Run, "number" | "kind">;
}

/** Plans a new job, or checks that this is the job that was planned. Changes nothing. */
export async function preflightExtraction(
  extraction: Extraction,
  { restart, catchUp }: { restart: boolean; catchUp: boolean },
  context: RunContext,
): Promise<ExtractionPreflight> {
  const { settings, source, transport, log } = extraction;
  if (restart || !log.hasPlan) {
    // Now, since a restart deletes the topics before it registers anything.
    if (transport.kind === "kafka") await checkRegistry(settings, context);
    return { newJob: await planJob(extraction, context) };
  }
  await checkSameJob(extraction, catchUp, context);
  if (source.slotOf) await refuseUnrecorded(extraction, catchUp, context);
  if (!(await isNextRunDue(extraction, catchUp, context))) return {};
  return { nextRun: { number: log.run.number + 1, kind: catchUp ? "catchUp" : "increment" } };
}

/** For a source that keeps changes only once it is asked to. */
async function refuseUnrecorded(
  { job, source, log, follow }: Extraction,
  catchUp: boolean,
  context: RunContext,
): Promise<void> {
  if (follow && !catchUp && !log.run.needsFeed) {
    throw new Refusal(
      `The job "${job}" was begun without --follow, so ${source.product} has not kept its changes.`,
      "Add --catch-up, which reads everything again and follows from there.",
    );
  }
  const now = await source.currentVersion(context);
  if (now === undefined || now >= (log.savedStream?.publishedUpTo ?? log.run.version)) return;
  throw new Refusal(
    `The source's log is behind where the job "${job}" has read, as after a restore, so new rows would pass for old ones.`,
    "Copy afresh with `mongo2yb migrate --restart`.",
  );
}

/** Publishes the plan or begins the next run, whichever is due. */
export async function beginExtraction(
  extraction: Extraction,
  { newJob, nextRun }: ExtractionPreflight,
  context: RunContext,
): Promise<void> {
  const { job, log } = extraction;
  if (newJob) {
    await publishPlan(extraction, newJob, context);
    // Another extractor's plan may have won.
    extraction.settings = withPlannedSource(job, extraction.settings, log);
    if (log.plan.id !== newJob.plan.id) await checkSameJob(extraction, false, context);
    const { collections, source } = log.plan;
    context.log("info", `Job "${job}": ${plural(collections.length, "collection")} of ${source.database}`);
  } else if (nextRun) {
    // Another process may have begun it while this one waited for its turn.
    if (log.run.number < nextRun.number) await beginNextRun(extraction, nextRun.kind === "catchUp", context);
    context.log(
      "info",
      `Beginning run ${log.run.number}, ${log.run.kind === "catchUp" ? "a catch-up" : "an increment"}`,
    );
  } else if (!log.end) context.log("info", `Resuming the job "${job}"`);
  logNotices(extraction, newJob !== undefined, context);
}

function logNotices({ log, settings }: Extraction, isNew: boolean, context: RunContext): void {
  const { collections, skipped } = log.plan;
  for (const { name, reason } of skipped) context.log("info", `Skipping ${name}: ${reason}`);
  for (const { namespace, kind } of collections) {
    if (kind === "collection") continue;
    context.log(
      "info",
      `${namespace} is a ${kind === "view" ? kind : "time-series collection"}, so it is read in one range`,
    );
  }
  for (const collection of isNew ? collections : []) {
    const warning = emptyFilterWarning(collection, settings);
    if (warning) context.log("warn", `${collection.namespace}: ${warning}`);
  }
  if (isIncremental(collections, settings)) {
    context.log("info", "Incremental runs cannot see deletes; --catch-up removes the rows of deleted documents");
  }
}

/** Creates the topics and offers the plan. If another extractor was quicker, the job log then holds that one's. */
async function publishPlan(extraction: Extraction, { plan, run }: PlannedJob, context: RunContext): Promise<void> {
  await provideTopics(extraction, plan.collections, context);
  await extraction.log.propose(plan, run);
}

/** A catch-up is due if asked for, an incremental job's next run once its last has ended, and one for new events. */
async function isNextRunDue(extraction: Extraction, catchUp: boolean, context: RunContext): Promise<boolean> {
  const { log, source, settings, follow } = extraction;
  if (!catchUp && log.end && !follow && source.kind === "events")
    return (await changeFeedOf(extraction).hasUnread?.(log.positions, context)) === true;
  if (!catchUp) return log.end !== undefined && isIncremental(log.plan.collections, settings);
  // A catch-up that was cut short goes on, unless the changes since it began can no longer be followed.
  if (log.end !== undefined || log.run.kind !== "catchUp") return true;
  return follow && !(await changeFeedOf(extraction).canResume(log.feedPosition, context));
}

async function beginNextRun(extraction: Extraction, catchUp: boolean, context: RunContext): Promise<void> {
  const { log, source, settings, follow } = extraction;
  const number = log.run.number;
  const time = await source.currentVersion(context);
  const catalog = await source.listCollections(context);
  const planned = new Set(log.plan.collections.map(({ name }) => name));
  // One collection that cannot be followed would end the following of all.
  const isFit = (kind: CatalogEntry["kind"]): boolean => kind === "collection" || !followsChanges({ follow, log });
  const created = selectCollections(catalog, settings).selected.filter(
    ({ name, kind, whyUncopyable }) => !planned.has(name) && isFit(kind) && !whyUncopyable,
  );
  await addCollections(extraction, await planCollections(extraction, created, context), context);
  const request = {
    kind: catchUp ? "catchUp" : "increment",
    collections: log.plan.collections,
    catalog,
    time,
    follow: followsChanges({ follow, log }),
  } as const;
  const run = await planRun(extraction, { ...request, earlier: log }, context);
  // Another extractor may have begun the same run meanwhile.
  if (log.run.number === number) await log.add({ type: "run", run });
}
