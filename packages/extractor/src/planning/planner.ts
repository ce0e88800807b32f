import { type CollectionPlan, newPlanId, type Plan, type PlannedJob, type Reference } from "@mongo2yb/common/job";
import { LOWEST_VERSION } from "@mongo2yb/common/records";
import { mapLimited, type RunContext } from "@mongo2yb/common/runtime";
import { changeFeedOf, type Extraction } from "../extraction.ts";
import type { CatalogEntry } from "../source.ts";
import { findReferences } from "./references.ts";
import { COLLECTIONS_AT_ONCE, planRun } from "./runs.ts";
import { registerSchemas } from "./schema-registry.ts";
import { refuseUnfollowable, refuseUnknownNames, selectCollections, warnOfBlindSpots } from "./selection.ts";
import { surveyCollection } from "./survey.ts";
import { nameTopics } from "./topic-names.ts";

/** Works out a new job's plan. Changes nothing. */
export async function planJob(
  extraction: Omit<Extraction, "transport" | "log">,
  context: RunContext,
): Promise<PlannedJob> {
  const { job, source, settings, follow } = extraction;
  const time = await source.currentVersion(context);
  const catalog = await source.listCollections(context);
  const uncopyable = (await source.listUncopyable?.(context)) ?? [];
  refuseUnknownNames(extraction, [...catalog, ...uncopyable]);
  if (follow) changeFeedOf(extraction);
  const { selected, skipped } = selectCollections(catalog, settings);
  const collections = await survey(extraction, selected, [], context);
  if (follow) {
    await refuseUnfollowable(extraction, collections, time !== undefined, context);
    warnOfBlindSpots(extraction, catalog, context);
  }
  const references = await findReferences(source, collections, settings, context);
  for (const collection of collections) collection.references = references.get(collection.name);
  const views = catalog.flatMap(({ name, view }) =>
    view && skipped.some((entry) => entry.name === name) ? [{ name, ...view }] : [],
  );
  const run = await planRun(extraction, { kind: "snapshot", collections, catalog, time, follow }, context);
  const plan: Plan = {
    id: newPlanId(),
    job,
    createdAt: new Date().toISOString(),
    source: source.identity,
    ...(source.kind !== "server" && { sourceKind: source.kind }),
    settings: {
      ...settings.remembered("source"),
      ...settings.remembered("reading"),
      "mongo.database": source.identity.database,
    },
    firstVersion: source.kind === "events" ? LOWEST_VERSION : run.version,
    collections,
    skipped,
    ...(views.length > 0 && { views }),
    ...(uncopyable.length > 0 && { uncopyable }),
  };
  return { plan, run };
}

/** Plans collections that were created since the job was. Changes nothing. */
export async function planCollections(
  extraction: Omit<Extraction, "transport">,
  entries: CatalogEntry[],
  context: RunContext,
): Promise<CollectionPlan[]> {
  const collections = await survey(extraction, entries, extraction.log.plan.collections, context);
  if (extraction.follow) await refuseUnfollowable(extraction, collections, true, context);
  return collections;
}

/** As `planJob` finds them, but in the documents as they are now. */
export async function findReferencesNow(
  extraction: Pick<Extraction, "job" | "source" | "settings">,
  entries: CatalogEntry[],
  context: RunContext,
): Promise<Map<string, Reference[]>> {
  return findReferences(
    extraction.source,
    await survey(extraction, entries, [], context),
    extraction.settings,
    context,
  );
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

async function survey(
  { job, source, settings }: Pick<Extraction, "job" | "source" | "settings">,
  entries: CatalogEntry[],
  planned: CollectionPlan[],
  context: RunContext,
): Promise<CollectionPlan[]> {
  const names = entries.map(({ name }) => name);
  const topics = nameTopics(
    job,
    source.identity.database,
    names,
    planned.map(({ topic }) => topic),
  );
  return mapLimited(context, entries, COLLECTIONS_AT_ONCE, (entry, scope) =>
    surveyCollection(source, entry, topics.get(entry.name) as string, settings, scope),
  );
}

export async function provideTopics(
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
