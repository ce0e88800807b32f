import type { CollectionPlan, RangePlan, RangeProgress, Run } from "@mongo2yb/common/job";
import type { Share } from "@mongo2yb/common/records";
import {
  awaitedLater,
  Backoff,
  Failure,
  LARGE_BYTES,
  makeRoomFor,
  type RunContext,
  reached,
  Turns,
} from "@mongo2yb/common/runtime";
import type { Extraction } from "../extraction.ts";
import { uuidOf } from "../source/catalog.ts";
import { Query } from "../source/query.ts";
import type { ProgressRecorder } from "./progress-recorder.ts";
import type { Publisher } from "./publisher.ts";
import { rangePages } from "./range-pages.ts";
import { Throttle } from "./throttle.ts";

/** Publishes ranges, going on inside a range after any fault. */
export class RangeReader {
  private readonly throttles = new Map<number, Throttle>();

  /** The ranges of these collections are read one at a time, to bound the memory. */
  private readonly withLargePages = new Set<string>();
  private readonly largeRanges = new Turns();
  /** In turn, so that each sees how much the one before has left unacknowledged. */
  private readonly largePages = new Turns();

  constructor(
    private readonly extraction: Extraction,
    private readonly publisher: Publisher,
    private readonly recorder: ProgressRecorder,
    private readonly share: Share,
  ) {}

  read(run: Run, index: number, context: RunContext): Promise<void> {
    const read = (): Promise<void> => this.readRange(run, index, context);
    return this.withLargePages.has((run.ranges[index] as RangePlan).namespace) ? this.largeRanges.take(read) : read();
  }

  private async readRange(run: Run, index: number, context: RunContext): Promise<void> {
    const { source, settings, log } = this.extraction;
    const range = run.ranges[index] as RangePlan;
    const collection = log.plan.collections.find(({ namespace }) => namespace === range.namespace) as CollectionPlan;
    const query = new Query(collection, settings);
    const readConcern = source.noEarlierThan(run.clocked ? run.version : undefined);
    const operation = run.kind === "snapshot" ? "snapshot" : "reread";
    const throttle = this.throttleFor(query);
    const backoff = new Backoff(context);
    const known = log.rangeProgress(index);
    let resume: RangeProgress = known.position === undefined ? { count: 0 } : known;
    let acknowledged: Promise<void> = Promise.resolve();
    let failed = false;
    let furthest = resume.count;
    const noteAfter = (delivered: Promise<void> | undefined, progress: RangeProgress): void => {
      acknowledged = Promise.all([acknowledged, delivered]).then(() => {
        reached("published");
        this.recorder.note({ run: run.number, ranges: { [index]: progress } });
      });
      acknowledged.catch(() => {
        failed = true;
      });
    };

    // A shard's secondary deletes a migrated chunk under a cursor that is older than 15 minutes.
    const mayMissChunks = source.deployment.isSharded && query.options.readPreference !== "primary";
    const cursorMs = mayMissChunks ? settings.get("mongo.cursorSeconds") * 1000 : Number.POSITIVE_INFINITY;

    const readOn = async (): Promise<"reopen" | undefined> => {
      let count = resume.count;
      const reopenAt = performance.now() + cursorMs;
      for await (const page of rangePages({ source, query, range, readConcern, position: resume.position, context })) {
        reached("read");
        await throttle?.take(page.starts.length, context.signal);
        if (failed || context.signal.aborted) return undefined;
        const publish = async (): Promise<{ delivered: Promise<void> }> => {
          const delivery = await this.publisher.begin(collection, operation, run.version, context);
          makeRoomFor(page.bson.length);
          delivery.addPage(page);
          return { delivered: delivery.finish() };
        };
        const isLarge = page.bson.length >= LARGE_BYTES;
        if (isLarge) this.withLargePages.add(range.namespace);
        const { delivered } = await (isLarge ? this.largePages.take(publish) : publish());
        count += page.starts.length;
        if (page.position !== undefined) resume = { position: page.position, count };
        // A read that starts again from nothing has made progress only once it is past its furthest.
        if (count > furthest) backoff.reset();
        furthest = Math.max(furthest, count);
        // Without a position the count is only for show: such a read starts again from nothing.
        noteAfter(delivered, resume.position === undefined ? { count } : resume);
        if (page.position !== undefined && page.starts.length > 0 && performance.now() > reopenAt) return "reopen";
      }
      await this.confirmSameCollection(run, collection, context);
      noteAfter(undefined, { count, done: true });
      awaitedLater(acknowledged.then(() => this.recorder.hurry()));
      return undefined;
    };

    try {
      while (await backoff.retry(readOn)) context.log("debug", `Reopening a cursor on ${collection.namespace}`);
    } finally {
      await acknowledged;
    }
  }

  /** A read of a collection that was dropped just ends, as if it were complete. */
  private async confirmSameCollection(
    run: Run,
    { name, namespace }: CollectionPlan,
    context: RunContext,
  ): Promise<void> {
    // When following, the change stream tells of the drop, and cdc.onDrop decides.
    if (this.extraction.follow || (await uuidOf(this.extraction.source, name, context)) === run.uuids[namespace])
      return;
    throw new Failure(
      `The collection ${namespace} was dropped or replaced while it was being read.`,
      "Copy afresh with `mongo2yb migrate --restart`.",
    );
  }

  /** Collections with the same limit share it, and so do the group's members. */
  private throttleFor(query: Query): Throttle | undefined {
    const rate = query.settings.get("mongo.maxDocsPerSecond");
    if (rate === undefined) return undefined;
    const throttle = this.throttles.get(rate) ?? new Throttle(rate / this.share.count);
    this.throttles.set(rate, throttle);
    return throttle;
  }
}
