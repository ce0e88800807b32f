// Comparing a load with its source, for `verify`, `cutover`, and whoever must know what a new read would change.

import type { CollectionVerdict } from "@mongo2yb/common/api";
import { followsChanges } from "@mongo2yb/common/job";
import { LOWEST_VERSION, versionOfRun } from "@mongo2yb/common/records";
import { mapLimited } from "@mongo2yb/common/runtime";
import { type Inspection, type LoadedCollection, mergeNotes, type OpenLoad } from "@mongo2yb/loader";
import { type CollectionPair, type RepairScope, type VerifyRequest, verifyCollection } from "@mongo2yb/verifier";
import type { Invocation } from "../invocation/invocation.ts";
import { logOfLoad } from "../job/stored-load.ts";
import { PaceMeter } from "../reporting/pace.ts";
import { lagWaiter, type Pipeline } from "./lag.ts";
import type { Sides } from "./sides.ts";

const COLLECTIONS_AT_ONCE = 2;
const REPORT_EVERY_MS = 250;
export interface Compared {
  verdicts: CollectionVerdict[];
  /** Empty after a sample, which cannot show that something is absent. */
  comparisons: Inspection["comparisons"];
}

export async function compare(
  call: Invocation,
  { open, source, collections }: Sides,
  { sample, repair }: { sample?: number | undefined; repair?: RepairScope | undefined } = {},
): Promise<Compared> {
  const { target, load, settings } = open;
  const withDeadLetters = new Set((await target.state.groupDeadLetters(load)).map(({ topic }) => topic));
  const waitForLag = followsChanges({ load }) ? lagWaiter(await pipelineOf(call, open), source) : undefined;
  const onProgress = progressOf(call, collections, sample);
  const now: CollectionPair["now"] = async (scope) => {
    const sourceVersion = await source.currentVersion(scope);
    // A repair is written with that version, so it must not miss a write that has an earlier one.
    if (repair && waitForLag) await source.untilVisible?.(scope);
    // Events bring their own versions, and one that comes later may be older than now.
    if (source.kind === "events") return { sourceVersion, version: LOWEST_VERSION };
    return { sourceVersion, version: sourceVersion ?? versionOfRun(load.run, "repair") };
  };
  const destinations = open.destinations();
  call.connections.defer(() => destinations.close());
  const checkpoints = await open.readCheckpoints();
  const comparisons: Compared["comparisons"] = {};
  const verdicts = await mapLimited(call.context, collections, COLLECTIONS_AT_ONCE, async (collection, scope) => {
    const { namespace, topic } = collection.plan;
    const pair = { reader: source.reader(collection.plan, settings), to: await destinations.open(collection), now };
    const request: VerifyRequest = {
      sample,
      repair,
      hasDeadLetters: withDeadLetters.has(topic),
      keepsDeleted: load.deletes === "ignore",
      waitForLag,
      onProgress: (compared) => onProgress(namespace, compared),
    };
    const { notes, ...verdict } = await verifyCollection(pair, request, scope);
    const notesBefore = mergeNotes(
      checkpoints.flatMap((checkpoint) => (checkpoint.topic === topic ? checkpoint.tally.notes : [])),
    );
    if (!sample) comparisons[topic] = { notes, notesBefore };
    return { namespace, table: pair.to.store.table, ...verdict };
  });
  return { verdicts, comparisons };
}

async function pipelineOf(call: Invocation, open: OpenLoad): Promise<Pipeline | undefined> {
  const log = await logOfLoad(call, open);
  return log && { open, log, transport: await call.connections.transport() };
}

/** Collections that match the job, hold documents, and have no table, because they were created later. */
export async function uncopiedVerdicts(
  { context }: Invocation,
  { open, source, isWanted }: Sides,
  inspection: Inspection,
): Promise<CollectionVerdict[]> {
  const verdicts: CollectionVerdict[] = [];
  for (const { name, kind, hasUncopied, whyUncopyable } of inspection.collections) {
    if (whyUncopyable !== undefined) continue;
    // A followed job can never have a time series, so there it is only a caveat.
    if (!hasUncopied || !isWanted(name) || (followsChanges({ load: open.load }) && kind !== "collection")) continue;
    const missing = Math.max(
      1,
      await source
        .reader({ name, kind, estimatedDocuments: 0, estimatedBytes: 0 }, open.settings)
        .estimateCount(context),
    );
    const none = { extra: 0, different: 0, deadLetters: 0, dropped: 0, changing: 0, repaired: 0 };
    verdicts.push({
      namespace: `${source.identity.database}.${name}`,
      table: null,
      compared: missing,
      missing,
      ...none,
      examples: [],
    });
  }
  return verdicts;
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
