// What is built once the documents are in: indexes and views, and the options that the source has changed meanwhile.

import { parseValue } from "@mongo2yb/common/ejson";
import type { IndexProfile, View } from "@mongo2yb/common/job";
import { verbatim } from "@mongo2yb/common/mongodb";
import { Mongo2ybError, RejectedQuery, type RunContext } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { Document } from "mongodb";
import type { FinishMode } from "../../../load-target.ts";
import type { Inspection } from "../../../state/inspection.ts";
import type { Epoch } from "../../../state/load.ts";
import { withCatalogLease } from "../bookkeeping/leases.ts";
import {
  type MongoCollection,
  type MongoLoad,
  readCollections,
  readInspection,
  readLoad,
  saveCollections,
} from "../bookkeeping/loads.ts";
import type { StateDatabase } from "../bookkeeping/state-database.ts";
import type { Catalog, TargetDatabase } from "../database.ts";
import { effectOf, indexToCreate, isIdIndex, optionsToChange } from "../definitions.ts";
import { type IndexRefused, withoutValues } from "../errors.ts";

export const INDEXES_OFF = "mapping.indexes is false";
/** A clustered collection has its TTL as an option, which is set when the indexes are built. */
export const CLUSTERED_INDEX = "_id_";

/** The source's indexes as they are now, apart from that of `_id`. */
export function indexesOf({ plan }: MongoCollection, inspection: Inspection | undefined): IndexProfile[] {
  const { indexes } = inspection?.collections.find(({ name }) => name === plan.name) ?? plan.profile;
  return plan.kind === "collection" ? indexes.filter((index) => !isIdIndex(index)) : [];
}

/** It would delete documents that the source may yet keep, so a followed load gets it only at the cutover. */
export function isTtl({ expireAfterSeconds }: IndexProfile): boolean {
  return expireAfterSeconds !== undefined;
}

/** Those that the target's collection has no equal of. */
export async function missingIndexes(
  target: TargetDatabase,
  { name }: MongoCollection,
  wanted: IndexProfile[],
): Promise<IndexProfile[]> {
  if (wanted.length === 0) return [];
  const effects = (await target.listIndexes(name)).map(effectOf);
  return wanted.filter(
    ({ definition }) => definition === undefined || !effects.includes(effectOf(parseValue(definition).bytes)),
  );
}

export async function finishLoad(
  state: StateDatabase,
  load: MongoLoad,
  settings: Settings,
  mode: FinishMode,
  context: RunContext,
): Promise<void> {
  const { target } = state;
  const isDue = ({ targetUuid, finished }: MongoCollection): boolean =>
    targetUuid !== undefined && (mode !== "unfinished" || !finished);
  if (!(await readCollections(state, load)).some(isDue)) return;
  await withCatalogLease(state, context, async (scope) => {
    const inspection = await readInspection(state, load);
    const collections = await readCollections(state, load);
    await createViews(
      target,
      inspection?.collections.flatMap(({ name, view }) => (view ? [{ ...view, name }] : [])) ?? load.views,
      collections,
      scope,
    );
    const catalog = await target.listCollections();
    for (const collection of collections.filter(isDue)) {
      const built = new Set(collection.finished?.indexes);
      const failures: Record<string, string> = {};
      const withIndexes = settings.forCollection(collection.plan.name).get("mapping.indexes");
      if (collection.createdByUs && !load.cutover && mode !== "online") {
        const { expireAfterSeconds, ...others } = outdatedOptions(collection, catalog, inspection);
        await updateOptions(target, collection, others, scope);
        if (expireAfterSeconds !== undefined) {
          const failure =
            withIndexes || expireAfterSeconds === "off"
              ? await updateOptions(target, collection, { expireAfterSeconds }, scope)
              : INDEXES_OFF;
          if (failure !== undefined) failures[CLUSTERED_INDEX] = failure;
        }
      }
      const wanted = indexesOf(collection, inspection).filter((index) => mode !== "online" || !isTtl(index));
      const isOutdated = ({ name, definition }: IndexProfile): boolean =>
        built.has(name) && !wanted.some((index) => index.definition === definition);
      const outdated = load.cutover ? [] : (collection.finished?.builtFor?.indexes.filter(isOutdated) ?? []);
      const gone = await missingIndexes(target, collection, outdated);
      for (const index of outdated) {
        if (!gone.includes(index)) await target.run({ dropIndexes: collection.name, index: index.name }, scope);
        built.delete(index.name);
      }
      for (const index of await missingIndexes(target, collection, wanted)) {
        const failure = withIndexes ? await buildIndex(target, collection, index, scope) : INDEXES_OFF;
        if (failure === undefined) built.add(index.name);
        else failures[index.name] = failure;
      }
      const isPrepared = mode === "online" || collection.finished?.builtFor !== undefined;
      const skipped = Object.entries(failures).map(([index, reason]) => ({ index, reason }));
      await target.transaction(
        (session) =>
          saveCollections(
            state,
            load,
            [
              {
                ...collection,
                finished: {
                  indexes: [...built],
                  skipped,
                  failures,
                  ...(isPrepared && { builtFor: { indexes: wanted } }),
                },
              },
            ],
            session,
          ),
        scope,
      );
    }
  });
}

/** What the source has now, of each option that `collMod` can change and that the target's collection has otherwise. */
export function outdatedOptions(
  { name, plan }: MongoCollection,
  catalog: Catalog,
  inspection: Inspection | undefined,
): Document {
  const source = inspection
    ? inspection.collections.find((each) => each.name === plan.name)
    : { ...plan.profile, kind: plan.kind };
  const present = catalog.get(name)?.options;
  return source?.kind === "collection" && present ? optionsToChange(present, source.options) : {};
}

/** Returns why it could not. The role readWrite does not allow it, and then the difference stays a caveat. */
async function updateOptions(
  target: TargetDatabase,
  { name }: MongoCollection,
  changes: Document,
  context: RunContext,
): Promise<string | undefined> {
  try {
    if (Object.keys(changes).length > 0) await target.run({ collMod: name, ...changes }, context);
    return undefined;
  } catch (error) {
    if (!(error instanceof Mongo2ybError) || error.code === "interrupted") throw error;
    context.log("warn", `The options of ${name} stay as they are. ${error.message}`);
    return "the server refused collMod, which needs the role dbAdmin";
  }
}

/** Returns why the server would not. The documents are all there, so that is no reason to fail. */
async function buildIndex(
  target: TargetDatabase,
  { name }: MongoCollection,
  index: IndexProfile,
  context: RunContext,
): Promise<string | undefined> {
  if (index.definition === undefined)
    return (
      index.whyUntranslatable ?? "an older release planned the job, and did not record it; `mongo2yb cutover` reads it"
    );
  context.log("info", `Building the index ${index.name} of ${name}`);
  try {
    await target.run({ createIndexes: name, indexes: [indexToCreate(index)] }, context);
  } catch (error) {
    if (!(error instanceof RejectedQuery)) throw error;
    return withoutValues(error.reason);
  }
  return undefined;
}

/** Only on what is there under its own name. One that cannot be made stays a caveat. */
async function createViews(
  target: TargetDatabase,
  views: (View & { name: string })[],
  collections: MongoCollection[],
  context: RunContext,
): Promise<void> {
  const isThere = (source: string): boolean =>
    views.some(({ name }) => name === source) ||
    collections.some(({ name, plan }) => name === source && plan.name === source);
  for (const { name, viewOn, pipeline, collation } of views.filter((view) => isThere(view.viewOn))) {
    const options = {
      viewOn,
      pipeline: verbatim(parseValue(pipeline)),
      ...(collation && { collation: verbatim(parseValue(collation)) }),
    };
    await target.create(name, options).catch((error: unknown) => {
      if (!(error instanceof RejectedQuery)) throw error;
      context.log("warn", `The view ${name} is not created. ${error.reason}`);
    });
  }
}

/** For a follower that is starting. Changes arrive out of order, so a unique index could refuse a state that is only passing. */
export async function holdBackIndexes(state: StateDatabase, epoch: Epoch, context: RunContext): Promise<void> {
  const { target } = state;
  await withCatalogLease(state, context, async (scope) => {
    if ((await readLoad(state, epoch)).cutover) return;
    const inspection = await readInspection(state, epoch);
    for (const { finished, ...collection } of await readCollections(state, epoch)) {
      const ours = indexesOf(collection, inspection).filter(
        (index) => (index.unique || isTtl(index)) && !collection.isShared && finished?.indexes.includes(index.name),
      );
      const missing = await missingIndexes(target, collection, ours);
      for (const { name, unique } of ours.filter((index) => !missing.includes(index))) {
        scope.log(
          "info",
          `Dropping the ${unique ? "unique" : "TTL"} index ${name} while following; cutover builds it again`,
        );
        await target.transaction((session) => saveCollections(state, epoch, [collection], session), scope);
        await target.run({ dropIndexes: collection.name, index: name }, scope);
      }
    }
  });
}

/** Drops a unique index that `cutover --prepare` built, so that it ends as the caveat that it would have been. Returns whether it did. */
export function dropRefusingIndex(
  state: StateDatabase,
  epoch: Epoch,
  topic: string,
  { index }: IndexRefused,
  context: RunContext,
): Promise<boolean> {
  return withCatalogLease(state, context, async (scope) => {
    const collection = (await readCollections(state, epoch)).find(({ plan }) => plan.topic === topic);
    const { builtFor, indexes } = collection?.finished ?? {};
    if (
      !collection ||
      collection.isShared ||
      !builtFor ||
      !indexes?.includes(index as string) ||
      (await readLoad(state, epoch)).cutover
    )
      return false;
    scope.log("warn", `Dropping the unique index ${index}, as a document of ${collection.plan.namespace} must load`);
    await state.target.run({ dropIndexes: collection.name, index }, scope);
    return true;
  });
}
