import { type CollectionPlan, newPlanId, type Plan, type Run } from "@mongo2yb/common/job";
import { mapLimited, Refusal, type RunContext } from "@mongo2yb/common/runtime";
import type { Extraction, Origin } from "../extraction.ts";
import { savedStream } from "../following/events.ts";
import { isHistoryLost } from "../following/probe.ts";
import { type CatalogEntry, listCollections } from "../source/catalog.ts";
import { Query } from "../source/query.ts";
import { refuseIncompleteHint } from "./hints.ts";
import { COLLECTIONS_AT_ONCE, planRun } from "./runs.ts";
import { registerSchemas } from "./schema-registry.ts";
import { isIncremental, refuseUnfollowable, refuseUnknownNames, selectCollections } from "./selection.ts";
import { surveyCollection } from "./survey.ts";
import { nameTopics } from "./topic-names.ts";

export interface Draft {
  plan: Plan;
  run: Run;
}

/** Works out a new job's plan. Changes nothing. */
export async function draftPlan(extraction: Origin, context: RunContext): Promise<Draft> {
  const { job, source, settings, follow } = extraction;
  const time = await source.clusterTime(context);
  const catalog = await listCollections(source, context);
  refuseUnknownNames(catalog, source.database, settings, follow);
  const { selected, skipped } = selectCollections(catalog, settings);
  const collections = await survey(extraction, selected, [], context);
  if (follow) refuseUnfollowable(collections, time !== undefined, settings);
  const run = await planRun(extraction, { kind: "snapshot", collections, catalog, time }, context);
  const plan: Plan = {
    id: newPlanId(),
    job,
    createdAt: new Date().toISOString(),
    source: { uri: source.uri, database: source.database },
    settings: {
      ...settings.remembered("source"),
      ...settings.remembered("reading"),
      "mongo.database": source.database,
    },
    firstVersion: run.version,
    collections,
    skipped,
  };
  return { plan, run };
}

/** Creates the topics and offers the plan. If another extractor was quicker, the job log then holds that one's. */
export async function publishPlan(extraction: Extraction, { plan, run }: Draft, context: RunContext): Promise<void> {
  await provideTopics(extraction, plan.collections, context);
  await extraction.log.propose(plan, run);
}

export async function addCollections(
  extraction: Extraction,
  entries: CatalogEntry[],
  context: RunContext,
): Promise<void> {
  if (entries.length === 0) return;
  const { log, settings, follow } = extraction;
  const collections = await survey(extraction, entries, log.plan.collections, context);
  if (follow) refuseUnfollowable(collections, true, settings);
  await provideTopics(extraction, collections, context);
  for (const collection of collections) {
    await log.add({ type: "collection", collection });
    context.log("info", `Added the new collection ${collection.namespace} to the job`);
  }
}

/** Refuses to go on with a job that was planned for another source or filter, or that cannot be followed. */
export async function checkSameJob(
  extraction: Omit<Extraction, "transport">,
  catchUp: boolean,
  context: RunContext,
): Promise<void> {
  const { job, log, source, settings, follow } = extraction;
  const wayOut = "Copy afresh with `mongo2yb migrate --restart`, or choose another --job.";
  if (follow) refuseUnfollowable(log.plan.collections, log.run.clocked, settings);
  const present = new Map((await listCollections(source, context)).map(({ name, uuid }) => [name, uuid]));
  for (const collection of log.plan.collections.filter(({ name }) => present.has(name)))
    await refuseIncompleteHint(source, new Query(collection, settings), context);
  const expected = { ...log.run.uuids, ...savedStream(log)?.uuids };
  const known = log.plan.collections.filter(({ namespace }) => expected[namespace]);
  const replaced = known.filter(({ name, namespace }) => present.get(name) !== expected[namespace]);
  const [first] = replaced;
  if (!first) return;
  // An address may change while the server stays the same, so it is the collections that tell.
  if (source.uri !== log.plan.source.uri && replaced.length === known.length) {
    throw new Refusal(`The job "${job}" reads ${log.plan.source.uri}, and ${source.uri} is another source.`, wayOut);
  }
  if (follow || catchUp) return;
  throw new Refusal(
    `The collection ${first.namespace} was dropped or replaced since the job "${job}" read it.`,
    `Add --catch-up to make the tables match what is there now. Or: ${wayOut}`,
  );
}

/** Begins a catch-up if asked, or an incremental job's next run once its last has ended. Says whether it did. */
export async function beginNextRun(extraction: Extraction, catchUp: boolean, context: RunContext): Promise<boolean> {
  const { log, source, settings, follow } = extraction;
  // A catch-up that was cut short goes on, unless the changes since it began can no longer be followed.
  const wanted = catchUp
    ? log.end !== undefined || log.run.kind !== "catchUp" || (follow && (await isHistoryLost(extraction, context)))
    : log.end !== undefined && isIncremental(log.plan.collections, settings);
  if (!wanted) return false;
  const number = log.run.number;
  const time = await source.clusterTime(context);
  const catalog = await listCollections(source, context);
  const planned = new Set(log.plan.collections.map(({ name }) => name));
  // One collection that cannot be followed would end the following of all.
  const isFit = (kind: CatalogEntry["kind"]): boolean => kind === "collection" || !(follow || log.stream);
  const created = selectCollections(catalog, settings).selected.filter(
    ({ name, kind }) => !planned.has(name) && isFit(kind),
  );
  await addCollections(extraction, created, context);
  const request = {
    kind: catchUp ? "catchUp" : "increment",
    collections: log.plan.collections,
    catalog,
    time,
  } as const;
  const run = await planRun(extraction, { ...request, earlier: log }, context);
  // Another extractor may have begun the same run meanwhile.
  if (log.run.number === number) await log.add({ type: "run", run });
  return true;
}

async function survey(
  { job, source, settings }: Origin,
  entries: CatalogEntry[],
  planned: CollectionPlan[],
  context: RunContext,
): Promise<CollectionPlan[]> {
  const names = entries.map(({ name }) => name);
  const topics = nameTopics(
    job,
    source.database,
    names,
    planned.map(({ topic }) => topic),
  );
  return mapLimited(context, entries, COLLECTIONS_AT_ONCE, (entry, scope) =>
    surveyCollection(source, entry, topics.get(entry.name) as string, settings, scope),
  );
}

async function provideTopics(
  { transport, settings }: Extraction,
  collections: CollectionPlan[],
  context: RunContext,
): Promise<void> {
  if (transport.kind === "kafka") await registerSchemas(collections, settings, context);
  const ends = await transport.createTopics(collections);
  for (const collection of collections) {
    collection.startOffsets = ends[collection.topic] as number[];
    collection.partitions = collection.startOffsets.length;
  }
}
