// Comparing a load with its source, for `verify`, `cutover`, and whoever must know what a new read would change.
import { groupOfExtractors, hostsOf, type JobLog, type KnownSource } from "@mongo2yb/common/job";
import { versionOfRun } from "@mongo2yb/common/records";
import { mapLimited, pause, Refusal, type RunContext, someOf } from "@mongo2yb/common/runtime";
import { Settings } from "@mongo2yb/common/settings";
import {
  type CatalogEntry,
  inspectSource,
  listCollections,
  patternOf,
  Query,
  refuseOtherSource,
  type Source,
  wantedNames,
} from "@mongo2yb/extractor";
import {
  Destinations,
  displayName,
  findTableOwners,
  groupLetters,
  type Inspection,
  type LoadedCollection,
  readCheckpoints,
  recordInspection,
  tallyOf,
  upgradeBooks,
  withPresentLayouts,
} from "@mongo2yb/loader";
import { type RepairScope, type Subject, type VerifyChoices, verifyCollection } from "@mongo2yb/verifier";
import type { CollectionVerdict } from "../library/types.ts";
import type { Invocation } from "../wiring/invocation.ts";
import { PaceMeter } from "../wiring/pace.ts";
import { untilApplied, untilPublished } from "./catching-up.ts";
import { withJobSource } from "./remembered.ts";
import { knownSourceOfLoad, logOfLoad, openStoredLoad, refuseLostTables, type StoredLoad } from "./stored-load.ts";

const COLLECTIONS_AT_ONCE = 2;
const REPORT_EVERY_MS = 250;
/** Without the brokers we cannot see the lag, and give the loaders this long. */
const BLIND_WAIT_MS = 2000;

/** Both sides, opened and checked. */
export interface Sides {
  stored: StoredLoad;
  source: Source;
  catalog: CatalogEntry[];
  known: KnownSource;
  /** With all that the job and the load remember. */
  settings: Settings;
  /** Those that `--collection` picks, as their tables are now. */
  collections: LoadedCollection[];
  isWanted(name: string): boolean;
}

/** Refuses another source than the job's. With `writes`, also one that cannot be told from the job's. */
export async function openSides(call: Invocation, writes: boolean): Promise<Sides> {
  const { job, connections, context } = call;
  let stored = await openStoredLoad(call);
  const { books, load } = stored;
  // Here --collection picks among the job's collections.
  const { "mongo.collection": _, ...rest } = stored.settings.given;
  const settings = withJobSource(job, new Settings(rest), load.source, load.sourceSettings);
  const source = await connections.source(settings);
  const catalog = await listCollections(source, context);
  const hasMoved = hostsOf(source.uri) !== hostsOf(load.source.uri);
  const known = knownSourceOfLoad(stored, hasMoved ? await logOfLoad(call, load) : undefined);
  refuseOtherSource(known, source, catalog);
  const isUnknown =
    Object.values(known.uuids).every((uuid) => !uuid) &&
    stored.collections.some(({ plan }) => plan.kind === "collection");
  if (writes && hasMoved && isUnknown) {
    throw new Refusal(
      `The job "${job}" reads ${load.source.uri}, and nothing here shows that ${source.uri} is the same source.`,
      "Give the job's own address in --from, or add --brokers, whose job log can tell.",
    );
  }

  if (writes || (await sharesTables(stored))) {
    await upgradeBooks(books, context);
    stored = await openStoredLoad(call);
  }
  const isWanted = (name: string): boolean => new RegExp(patternOf(wantedNames(call.settings))).test(name);
  await refuseLostTables({ ...stored, collections: stored.collections.filter(({ plan }) => isWanted(plan.name)) });
  const present = await withPresentLayouts(books, stored.collections, settings);
  const collections = present.filter(({ plan }) => isWanted(plan.name));
  if (collections.length === 0 && present.length > 0) {
    const names = someOf(present.map(({ plan }) => plan.name));
    throw new Refusal(`The job "${job}" has no such collection.`, `Set --collection to some of: ${names}`);
  }
  return { stored, source, catalog, known, settings, collections, isWanted };
}

/** Bookkeeping of format 1 does not say whose rows are whose, so it must be upgraded even for reading those. */
async function sharesTables({ books, load, collections }: StoredLoad): Promise<boolean> {
  if ((await books.format()) > 1) return false;
  const owners = await findTableOwners(
    books,
    collections.map(({ layout }) => layout.tables[0]),
    load,
  );
  return collections.some(({ foreignRows }) => foreignRows) || owners.some(({ isFormer }) => !isFormer);
}

/** Looks at the source's catalog, and keeps what it finds with the load. */
export async function inspect(
  {
    stored: { books, load, collections },
    source,
    settings,
  }: Pick<Sides, "source" | "settings"> & { stored: Omit<StoredLoad, "settings"> },
  comparisons: Inspection["comparisons"],
  context: RunContext,
): Promise<Inspection> {
  const planned = collections.map(({ plan }) => plan.name);
  const found = await inspectSource(source, settings, planned, context);
  return recordInspection(books, load, { collections: found, comparisons });
}

export interface Compared {
  verdicts: CollectionVerdict[];
  /** Empty after a sample, which cannot show that something is absent. */
  comparisons: Inspection["comparisons"];
}

export async function compare(
  call: Invocation,
  { stored, source, settings, collections }: Sides,
  { sample, repair }: { sample?: number | undefined; repair?: RepairScope | undefined } = {},
): Promise<Compared> {
  const { books, load } = stored;
  const lettered = new Set((await groupLetters(books, load)).map(({ topic }) => topic));
  const catchUp = load.followed ? await catchingUp(call, stored, source, await logOfLoad(call, load)) : undefined;
  const onProgress = progressOf(call, collections, sample);
  const now: Subject["now"] = async (scope) => {
    const clusterTime = await source.clusterTime(scope);
    return { clusterTime, version: clusterTime ?? versionOfRun(load.run, "repair") };
  };
  const destinations = new Destinations(books, load, settings);
  call.connections.defer(() => destinations.close());
  const checkpoints = await readCheckpoints(books, load);
  const comparisons: Compared["comparisons"] = {};
  const verdicts = await mapLimited(call.context, collections, COLLECTIONS_AT_ONCE, async (collection, scope) => {
    const { plan, layout } = collection;
    const subject: Subject = { source, query: new Query(plan, settings), to: await destinations.open(collection), now };
    const choices: VerifyChoices = {
      sample,
      repair,
      lettered: lettered.has(plan.topic),
      keepsDeleted: load.deletes === "ignore",
      catchUp,
      onProgress: (compared) => onProgress(plan.namespace, compared),
    };
    const { notes, ...verdict } = await verifyCollection(subject, choices, scope);
    if (!sample) comparisons[plan.topic] = { notes, tallyBefore: tallyOf(checkpoints, plan.topic) };
    return { namespace: plan.namespace, table: displayName(layout.tables[0]), ...verdict };
  });
  return { verdicts, comparisons };
}

async function catchingUp(
  { job, connections }: Invocation,
  { books, load }: StoredLoad,
  source: Source,
  log: JobLog | undefined,
): Promise<VerifyChoices["catchUp"]> {
  if (!log) return (context) => pause(BLIND_WAIT_MS, context.signal);
  const pipeline = { books, load, transport: await connections.transport(), log };
  let flowing = true;
  return async (context: RunContext) => {
    if (flowing && (await pipeline.transport.members(groupOfExtractors(job))).length > 0) {
      await untilPublished(pipeline, await source.clusterTime(context), context);
    }
    flowing &&= await untilApplied(pipeline, context);
  };
}

function progressOf(
  { job, options }: Invocation,
  collections: LoadedCollection[],
  sample: number | undefined,
): (namespace: string, compared: number) => void {
  const counts = new Map<string, number>();
  const meter = new PaceMeter();
  let reportedAt = 0;
  return (namespace, compared) => {
    counts.set(namespace, compared);
    if (performance.now() - reportedAt < REPORT_EVERY_MS) return;
    reportedAt = performance.now();
    const progress = (name: string, done: number, total: number) => ({
      phase: "verifying" as const,
      done,
      total,
      ...meter.measure(name, done, total - done),
    });
    const each = collections.map(({ plan }) => {
      const done = counts.get(plan.namespace) ?? 0;
      const expected = Math.min(plan.estimatedDocuments, sample ?? Number.POSITIVE_INFINITY);
      return { namespace: plan.namespace, ...progress(plan.namespace, done, Math.max(done, expected)) };
    });
    const sum = (field: "done" | "total"): number => each.reduce((total, collection) => total + collection[field], 0);
    options.onProgress?.({ job, ...progress("", sum("done"), sum("total")), collections: each });
  };
}
