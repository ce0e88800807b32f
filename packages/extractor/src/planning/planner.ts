import { type CollectionPlan, knownSourceOf, newPlanId, type Plan, type Run } from "@mongo2yb/common/job";
import { mapLimited, Refusal, type RunContext } from "@mongo2yb/common/runtime";
import type { Extraction, Origin } from "../extraction.ts";
import { isHistoryLost } from "../following/probe.ts";
import { type CatalogEntry, listCollections } from "../source/catalog.ts";
import { Query } from "../source/query.ts";
import { refuseIncompleteHint } from "./hints.ts";
import { refuseOtherSource, replacedCollections } from "./identity.ts";
import { COLLECTIONS_AT_ONCE, planRun } from "./runs.ts";
import { registerSchemas } from "./schema-registry.ts";
import {
  isIncremental,
  refuseUnfollowable,
  refuseUnknownNames,
  selectCollections,
  warnOfEvictions,
} from "./selection.ts";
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
  if (follow) {
    refuseUnfollowable(extraction, collections, time !== undefined);
    warnOfEvictions(extraction, catalog, context);
  }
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

/** Plans collections that were created since the job was. Changes nothing. */
export async function draftCollections(
  extraction: Omit<Extraction, "transport">,
  entries: CatalogEntry[],
  context: RunContext,
): Promise<CollectionPlan[]> {
  const collections = await survey(extraction, entries, extraction.log.plan.collections, context);
  if (extraction.follow) refuseUnfollowable(extraction, collections, true);
  return collections;
}

export async function addCollections(
  extraction: Extraction,
  collections: CollectionPlan[],
  context: RunContext,
): Promise<void> {
  if (collections.length === 0) return;
  await provideTopics(extraction, collections, context);
  for (const collection of collections) {
    await extraction.log.add({ type: "collection", collection });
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
  if (follow) refuseUnfollowable(extraction, log.plan.collections, log.run.clocked);
  const catalog = await listCollections(source, context);
  if (follow) warnOfEvictions(extraction, catalog, context);
  // Asked by name, a collection that is only hidden from this user fails.
  for (const { name } of log.plan.collections)
    if (!catalog.some((entry) => entry.name === name)) await listCollections(source, context, name);
  const known = knownSourceOf(log);
  refuseOtherSource(known, source, catalog);
  for (const collection of log.plan.collections.filter(({ name }) => catalog.some((entry) => entry.name === name)))
    await refuseIncompleteHint(source, new Query(collection, settings), context);
  const allReplaced = replacedCollections(known, catalog);
  for (const { namespace, estimatedDocuments } of catchUp ? log.plan.collections : []) {
    if (!allReplaced.includes(namespace)) continue;
    const rows = `about ${estimatedDocuments.toLocaleString("en")} when it was planned`;
    context.log(
      "warn",
      `${namespace} was dropped or replaced, so the catch-up DELETES its former documents' rows (${rows})`,
    );
  }
  const [replaced] = allReplaced;
  if (!replaced || follow || catchUp) return;
  throw new Refusal(
    `The collection ${replaced} was dropped or replaced since the job "${job}" read it.`,
    "To keep the copy, leave this job alone and choose another --job. To make the tables match what is there now, " +
      "which deletes the rows of documents that are gone, add --catch-up, or copy afresh with `mongo2yb migrate --restart`.",
  );
}

/** A catch-up is due if asked for, and an incremental job's next run once its last has ended. */
export async function isNextRunDue(extraction: Extraction, catchUp: boolean, context: RunContext): Promise<boolean> {
  const { log, settings, follow } = extraction;
  if (!catchUp) return log.end !== undefined && isIncremental(log.plan.collections, settings);
  // A catch-up that was cut short goes on, unless the changes since it began can no longer be followed.
  return log.end !== undefined || log.run.kind !== "catchUp" || (follow && isHistoryLost(extraction, context));
}

export async function beginNextRun(extraction: Extraction, catchUp: boolean, context: RunContext): Promise<void> {
  const { log, source, settings, follow } = extraction;
  const number = log.run.number;
  const time = await source.clusterTime(context);
  const catalog = await listCollections(source, context);
  const planned = new Set(log.plan.collections.map(({ name }) => name));
  // One collection that cannot be followed would end the following of all.
  const isFit = (kind: CatalogEntry["kind"]): boolean => kind === "collection" || !(follow || log.stream);
  const created = selectCollections(catalog, settings).selected.filter(
    ({ name, kind }) => !planned.has(name) && isFit(kind),
  );
  await addCollections(extraction, await draftCollections(extraction, created, context), context);
  const request = {
    kind: catchUp ? "catchUp" : "increment",
    collections: log.plan.collections,
    catalog,
    time,
  } as const;
  const run = await planRun(extraction, { ...request, earlier: log }, context);
  // Another extractor may have begun the same run meanwhile.
  if (log.run.number === number) await log.add({ type: "run", run });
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
