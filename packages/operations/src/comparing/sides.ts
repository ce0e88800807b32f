import { type KnownSource, knownSourceOf, locationOf } from "@mongo2yb/common/job";
import { Refusal, type RunContext, someOf } from "@mongo2yb/common/runtime";
import { Settings } from "@mongo2yb/common/settings";
import {
  type CatalogEntry,
  collectionMatcher,
  type DocumentSource,
  inspectSource,
  refuseOtherSource,
  withJobSource,
} from "@mongo2yb/extractor";
import { type Inspection, type LoadedCollection, OpenLoad } from "@mongo2yb/loader";
import type { Invocation } from "../invocation/invocation.ts";
import { knownSourceOfLoad, logOfLoad, openStoredLoad } from "../job/stored-load.ts";

/** A load and its source, opened and checked. */
export interface Sides {
  /** Its settings have all that the job and the load remember. */
  open: OpenLoad;
  source: DocumentSource;
  catalog: CatalogEntry[];
  known: KnownSource;
  /** The names of all of the load's collections. */
  loaded: string[];
  /** Those that `--collection` picks, as their tables are now. */
  collections: LoadedCollection[];
  isWanted(name: string): boolean;
}

/** Refuses another source than the job's. With `writes`, also one that cannot be told from the job's. */
export async function openSides(call: Invocation, writes: boolean): Promise<Sides> {
  const { job, connections, context } = call;
  let stored = await openStoredLoad(call);
  const { target, load } = stored.open;
  // Here --collection picks among the job's collections.
  const { "mongo.collection": _, ...rest } = stored.open.settings.given;
  const settings = withJobSource(job, new Settings(rest), load.source, load.sourceSettings);
  const source = await connections.source(settings);
  const catalog = await source.listCollections(context);
  const hasMoved = locationOf(source.identity.uri) !== locationOf(load.source.uri);
  const log = hasMoved ? await logOfLoad(call, stored.open) : undefined;
  const known = log ? knownSourceOf(log) : knownSourceOfLoad(load, stored.collections);
  refuseOtherSource(known, source, catalog);
  const isUnknown =
    Object.values(known.uuids).every((uuid) => !uuid) &&
    stored.collections.some(({ plan }) => plan.kind === "collection");
  if (writes && hasMoved && isUnknown) {
    throw new Refusal(
      `The job "${job}" reads ${load.source.uri}, and nothing here shows that ${source.identity.uri} is the same source.`,
      "Give the job's own address in --from, or add --brokers, whose job log can tell.",
    );
  }
  if (writes || (await target.needsUpgradeToRead(load, stored.collections))) {
    await target.upgrade(context);
    stored = await openStoredLoad(call);
  }
  const isWanted = collectionMatcher(call.settings);
  await target.refuseLostTables(
    load,
    stored.collections.filter(({ plan }) => isWanted(plan.name)),
  );
  const present = await target.refresh(stored.collections, settings);
  const loaded = present.map(({ plan }) => plan.name);
  const collections = present.filter(({ plan }) => isWanted(plan.name));
  if (collections.length === 0 && present.length > 0) {
    throw new Refusal(`The job "${job}" has no such collection.`, `Set --collection to some of: ${someOf(loaded)}`);
  }
  const open = new OpenLoad(target, stored.open.load, settings);
  return { open, source, catalog, known, loaded, collections, isWanted };
}

/** Looks at the source's catalog, and keeps what it finds with the load. */
export async function inspect(
  { open, source, loaded }: Sides,
  comparisons: Inspection["comparisons"],
  context: RunContext,
): Promise<Inspection> {
  return open.recordInspection({
    collections: await inspectSource(source, open.settings, loaded, context),
    comparisons,
  });
}
