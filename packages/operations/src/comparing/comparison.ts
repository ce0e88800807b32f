// Comparing a load with its source, for `verify`, `cutover`, and whoever must know what a new read would change.

import type { CollectionVerdict } from "@mongo2yb/common/api";
import { followsChanges } from "@mongo2yb/common/job";
import { LOWEST_VERSION, versionOfRun } from "@mongo2yb/common/records";
import { mapLimited, type RunContext } from "@mongo2yb/common/runtime";
import { EMPTY_READER } from "@mongo2yb/extractor";
import {
  type CountedNote,
  type Findings,
  type Inspection,
  type LoadedCollection,
  mergeKeys,
  mergeNotes,
  type OpenLoad,
} from "@mongo2yb/loader";
import { type CollectionPair, type RepairScope, type VerifyRequest, verifyCollection } from "@mongo2yb/verifier";
import type { Invocation } from "../invocation/invocation.ts";
import { logOfLoad } from "../job/stored-load.ts";
import { ComparisonReporter } from "../reporting/comparison-reporter.ts";
import { lagWaiter, type Pipeline } from "./lag.ts";
import type { Sides } from "./sides.ts";

export const COLLECTIONS_AT_ONCE = 2;
export interface Compared {
  verdicts: CollectionVerdict[];
  /** Empty after a sample, which cannot show that something is absent. */
  comparisons: Inspection["comparisons"];
}

/** Compares all documents of each collection, or a sample. */
export async function compare(call: Invocation, sides: Sides, scope: Scope = {}): Promise<Compared> {
  const comparer = await Comparer.open(call, sides, scope);
  const verdicts = await mapLimited(call.context, sides.collections, COLLECTIONS_AT_ONCE, (collection, context) =>
    comparer.compareAll(collection, context),
  );
  return { verdicts, comparisons: comparer.comparisons };
}

interface Scope {
  sample?: number | undefined;
  repair?: RepairScope | undefined;
}

/** All that the comparisons of one command share. */
export class Comparer {
  /** Of the collections that `compareAll` has gone through. */
  readonly comparisons: Compared["comparisons"] = {};
  private readonly destinations: ReturnType<OpenLoad["destinations"]>;
  private readonly progress: ComparisonReporter;

  private constructor(
    call: Invocation,
    private readonly sides: Sides,
    private readonly scope: Scope,
    private readonly waitForLag: VerifyRequest["waitForLag"],
    private readonly withDeadLetters: Set<string>,
    private readonly checkpoints: Awaited<ReturnType<OpenLoad["readCheckpoints"]>>,
  ) {
    this.destinations = sides.open.destinations();
    call.connections.defer(() => this.destinations.close());
    this.progress = new ComparisonReporter(call, sides.collections, scope.sample);
  }

  static async open(call: Invocation, sides: Sides, scope: Scope = {}): Promise<Comparer> {
    const { open, source } = sides;
    const { target, load } = open;
    const withDeadLetters = new Set((await target.state.groupDeadLetters(load)).map(({ topic }) => topic));
    const waitForLag = followsChanges({ load }) ? lagWaiter(await pipelineOf(call, open), source) : undefined;
    return new Comparer(call, sides, scope, waitForLag, withDeadLetters, await open.readCheckpoints());
  }

  /** What the load had noted of the collection's documents before any was compared. */
  notesBefore({ plan }: LoadedCollection): CountedNote[] {
    return mergeNotes(this.checkpoints.flatMap(({ topic, tally }) => (topic === plan.topic ? tally.notes : [])));
  }

  async compareAll(collection: LoadedCollection, context: RunContext): Promise<CollectionVerdict> {
    const findings = await this.compare(collection, {}, context);
    if (!this.scope.sample)
      this.comparisons[collection.plan.topic] = { notes: findings.notes, notesBefore: this.notesBefore(collection) };
    await this.rememberDifferences(collection, findings);
    return this.verdictOf(collection, findings);
  }

  async compare(
    collection: LoadedCollection,
    part: Partial<Pick<VerifyRequest, "keys" | "resumable" | "sample">>,
    context: RunContext,
  ): Promise<Findings> {
    const { open, source, catalog } = this.sides;
    const { plan } = collection;
    const isGone = source.kind === "files" && !catalog.some(({ name }) => name === plan.name);
    const pair: CollectionPair = {
      reader: isGone ? EMPTY_READER : source.reader(plan, open.settings),
      to: await this.destinations.open(collection),
      now: (scope) => this.now(scope),
    };
    const request: VerifyRequest = {
      sample: this.scope.sample,
      ...part,
      repair: this.scope.repair,
      hasDeadLetters: this.withDeadLetters.has(plan.topic),
      keepsDeleted: open.load.deletes === "ignore",
      waitForLag: this.waitForLag,
      onProgress: (compared) => this.progress.note(collection, compared, part.keys?.length ?? part.sample),
    };
    return verifyCollection(pair, request, context);
  }

  verdictOf(collection: LoadedCollection, { notes: _notes, keys: _keys, ...counts }: Findings): CollectionVerdict {
    return { namespace: collection.plan.namespace, table: this.sides.open.target.tablesOf(collection)[0], ...counts };
  }

  /** A cutover that goes by `--prepare` must not overlook what a later comparison has seen. */
  private async rememberDifferences(collection: LoadedCollection, { keys }: Findings): Promise<void> {
    if (keys?.length === 0) return;
    const { open } = this.sides;
    const preparation = await open.readPreparation(collection);
    if (!preparation) return;
    const { finished, underWay } = preparation;
    for (const known of [finished, underWay?.findings, underWay?.progress?.findings])
      if (known) known.keys = mergeKeys(known.keys, keys);
    await open.savePreparation(collection, preparation);
  }

  private async now(context: RunContext): ReturnType<CollectionPair["now"]> {
    const { open, source } = this.sides;
    const sourceVersion = await source.currentVersion(context);
    // A repair is written with that version, so it must not miss a write that has an earlier one.
    if (this.scope.repair && this.waitForLag) await source.untilVisible?.(context);
    // Events bring their own versions, and one that comes later may be older than now.
    if (source.kind === "events") return { sourceVersion, version: LOWEST_VERSION };
    return { sourceVersion, version: sourceVersion ?? versionOfRun(open.load.run, "repair") };
  }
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
