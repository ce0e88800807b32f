import { groupOfExtractors } from "@mongo2yb/common/job";
import { versionOfRun } from "@mongo2yb/common/records";
import { mapLimited, pause, Refusal, type RunContext } from "@mongo2yb/common/runtime";
import { Settings } from "@mongo2yb/common/settings";
import { listCollections, patternOf, Query, type Source, selectCollections, wantedNames } from "@mongo2yb/extractor";
import {
  correctWritten,
  countRows,
  Destinations,
  displayName,
  groupLetters,
  type LoadedCollection,
  withPresentLayouts,
} from "@mongo2yb/loader";
import { type Subject, type VerifyChoices, verifyCollection } from "@mongo2yb/verifier";
import type { CollectionVerdict, VerifyOptions, VerifyResult } from "../library/types.ts";
import type { Invocation } from "../wiring/invocation.ts";
import { PaceMeter } from "../wiring/pace.ts";
import { untilApplied, untilPublished } from "./catching-up.ts";
import { withJobSource } from "./remembered.ts";
import { openStoredLoad, refuseLostTables, type StoredLoad } from "./stored-load.ts";

const COLLECTIONS_AT_ONCE = 2;
const REPORT_EVERY_MS = 250;
/** Without the brokers we cannot see the lag, and give the loaders this long. */
const BLIND_WAIT_MS = 2000;

export async function runVerify(call: Invocation<VerifyOptions>): Promise<VerifyResult> {
  const { job, options, connections, context } = call;
  const stored = await openStoredLoad(call);
  const { books, load } = stored;
  // Here --collection picks among the job's collections.
  const { "mongo.collection": _, ...rest } = stored.settings.given;
  const settings = withJobSource(job, new Settings(rest), load.source, load.sourceSettings);
  const source = await connections.source(settings);
  const isWanted = (name: string): boolean => new RegExp(patternOf(wantedNames(call.settings))).test(name);
  await refuseLostTables({ ...stored, collections: stored.collections.filter(({ plan }) => isWanted(plan.name)) });
  const collections = (await withPresentLayouts(books, stored.collections, settings)).filter(({ plan }) =>
    isWanted(plan.name),
  );
  if (collections.length === 0 && stored.collections.length > 0) {
    const names = stored.collections.map(({ plan }) => plan.name).join(", ");
    throw new Refusal(`The job "${job}" has no such collection.`, `Set --collection to some of: ${names}`);
  }
  const shared = collections
    .filter(({ foreignRows }) => foreignRows)
    .map(({ layout }) => displayName(layout.tables[0]));
  if (options.repair && shared.length > 0) {
    await call.confirm(
      `--repair deletes the rows that have no document from ${shared.join(", ")}, which held rows from elsewhere.`,
    );
  }

  const lettered = new Set((await groupLetters(books, load)).map(({ topic }) => topic));
  const catchUp = load.followed ? await catchingUp(call, stored, source) : undefined;
  const onProgress = progressOf(call, collections);
  const now: Subject["now"] = async (scope) => {
    const clusterTime = await source.clusterTime(scope);
    return { clusterTime, version: clusterTime ?? versionOfRun(load.run, "repair") };
  };
  const destinations = new Destinations(books, load, settings);
  connections.defer(() => destinations.close());
  const verdicts: CollectionVerdict[] = await mapLimited(
    context,
    collections,
    COLLECTIONS_AT_ONCE,
    async (collection, scope) => {
      const { plan, layout, foreignRows } = collection;
      const subject: Subject = {
        source,
        query: new Query(plan, settings),
        to: await destinations.open(collection),
        now,
      };
      const choices: VerifyChoices = {
        sample: options.sample,
        repair: options.repair === true,
        lettered: lettered.has(plan.topic),
        keepsDeleted: load.deletes === "ignore",
        catchUp,
        onProgress: (compared) => onProgress(plan.namespace, compared),
      };
      const verdict = await verifyCollection(subject, choices, scope);
      if (verdict.repaired > 0 && !foreignRows) {
        await correctWritten(
          books,
          load,
          plan.topic,
          await countRows(books.target, layout.tables[0], verdict.compared, scope),
        );
      }
      return { namespace: plan.namespace, table: displayName(layout.tables[0]), ...verdict };
    },
  );
  verdicts.push(...(await uncopied(call, stored, source, settings, isWanted)));
  const isClean = ({ missing, extra, different, repaired, deadLetters }: CollectionVerdict): boolean =>
    deadLetters === 0 && missing + extra + different <= repaired;
  return { job, ok: verdicts.every(isClean), sampled: options.sample !== undefined, collections: verdicts };
}

/** Collections that match the job, hold documents, and have no table, because they were created later. */
async function uncopied(
  { context }: Invocation,
  { collections, load }: StoredLoad,
  source: Source,
  settings: Settings,
  isWanted: (name: string) => boolean,
): Promise<CollectionVerdict[]> {
  const verdicts: CollectionVerdict[] = [];
  for (const { name, kind } of selectCollections(await listCollections(source, context), settings).selected) {
    if (!isWanted(name) || collections.some(({ plan }) => plan.name === name)) continue;
    if (load.followed && kind !== "collection") {
      context.log(
        "warn",
        `${source.database}.${name} is NOT copied: it cannot be followed, so give it a job of its own`,
      );
      continue;
    }
    const missing = await source.ask(context, (db) => db.collection(name).estimatedDocumentCount());
    if (missing === 0) continue;
    const namespace = `${source.database}.${name}`;
    context.log("warn", `${namespace} was created after the job was planned; \`mongo2yb migrate --catch-up\` adds it`);
    const none = { extra: 0, different: 0, deadLetters: 0, dropped: 0, changing: 0, repaired: 0 };
    verdicts.push({ namespace, table: null, compared: missing, missing, ...none, examples: [] });
  }
  return verdicts;
}

async function catchingUp(
  { job, connections }: Invocation,
  { books, load }: StoredLoad,
  source: Source,
): Promise<VerifyChoices["catchUp"]> {
  if (connections.hasBrokers !== (load.transport === "kafka")) return (context) => pause(BLIND_WAIT_MS, context.signal);
  const pipeline = { books, load, transport: await connections.transport(), log: await connections.log() };
  let flowing = pipeline.log.hasPlan;
  return async (context: RunContext) => {
    if (flowing && (await pipeline.transport.members(groupOfExtractors(job))).length > 0) {
      await untilPublished(pipeline, await source.clusterTime(context), context);
    }
    flowing &&= await untilApplied(pipeline, context);
  };
}

function progressOf(
  { job, options }: Invocation<VerifyOptions>,
  collections: LoadedCollection[],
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
      const expected = Math.min(plan.estimatedDocuments, options.sample ?? Number.POSITIVE_INFINITY);
      return { namespace: plan.namespace, ...progress(plan.namespace, done, Math.max(done, expected)) };
    });
    const sum = (field: "done" | "total"): number => each.reduce((total, collection) => total + collection[field], 0);
    options.onProgress?.({ job, ...progress("", sum("done"), sum("total")), collections: each });
  };
}
