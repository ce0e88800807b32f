import type { CollectionPlan, RangePlan, RangeProgress, Run } from "@mongo2yb/common/job";
import { recordsIn, type Share } from "@mongo2yb/common/records";
import {
  awaitedLater,
  Backoff,
  Failure,
  LARGE_BYTES,
  Mutex,
  makeRoomFor,
  type RunContext,
  reached,
} from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { Extraction } from "../extraction.ts";
import { replacementOf } from "../planning/identity.ts";
import { BrokenFile, type RangePage } from "../source.ts";
import type { Delivery } from "./delivery.ts";
import type { ProgressRecorder } from "./progress-recorder.ts";
import type { Publisher } from "./publisher.ts";
import { Throttle } from "./throttle.ts";

/** Of unreadable documents. The dead letters have them all. */
const MOST_WARNINGS = 5;

/** Each partition gets a batch of its own, and a small one costs the broker and the loader nearly as much as a large one. */
const BYTES_PER_PARTITION = 384 << 10;
const MOST_DELIVERY_BYTES = 6 << 20;
/** A smaller page shows a source that has no more at hand, or a user who wants small steps. */
const FULL_PAGE_BYTES = 512 << 10;

/** Publishes ranges, going on inside a range after any fault. */
export class RangeReader {
  private readonly throttles = new Map<number, Throttle>();

  /** The ranges of these collections are read one at a time, to bound the memory. */
  private readonly withLargePages = new Set<string>();
  private readonly largeRanges = new Mutex();
  /** Large pages are published one at a time, so that each waits until there is room for it among the unacknowledged. */
  private readonly largePages = new Mutex();
  private warnings = 0;

  constructor(
    private readonly extraction: Extraction,
    private readonly publisher: Publisher,
    private readonly recorder: ProgressRecorder,
    private readonly share: Share,
  ) {}

  read(run: Run, index: number, context: RunContext): Promise<void> {
    const read = (): Promise<void> => this.readRange(run, index, context);
    return this.withLargePages.has((run.ranges[index] as RangePlan).namespace)
      ? this.largeRanges.runExclusive(read)
      : read();
  }

  private async readRange(run: Run, index: number, context: RunContext): Promise<void> {
    const { source, settings, log } = this.extraction;
    const range = run.ranges[index] as RangePlan;
    const collection = log.plan.collections.find(({ namespace }) => namespace === range.namespace) as CollectionPlan;
    const reader = source.reader(collection, settings);
    const version = run.clocked ? run.version : undefined;
    const operation = run.kind === "snapshot" ? "snapshot" : "reread";
    const throttle = this.throttleFor(settings.forCollection(collection.name));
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

    // Several pages go into one delivery, unless they are spaced out.
    const deliveryBytes = throttle ? 0 : Math.min(MOST_DELIVERY_BYTES, collection.partitions * BYTES_PER_PARTITION);

    const readOn = async (): Promise<void> => {
      let count = resume.count;
      let open: { delivery: Delivery; bytes: number } | undefined;
      const deliver = (): void => {
        // Without a position the count is only for show: such a read starts again from nothing.
        if (open) noteAfter(open.delivery.finish(), resume.position === undefined ? { count } : resume);
        open = undefined;
      };
      const add = async (page: RangePage): Promise<void> => {
        const { length } = page.bson;
        open ??= { delivery: await this.publisher.begin(collection, operation, run.version, context), bytes: 0 };
        makeRoomFor(length);
        open.delivery.addPage(page);
        open.bytes += length;
        count += recordsIn(page);
        if (page.position !== undefined) resume = { position: page.position, count };
        if (open.bytes >= deliveryBytes || length < FULL_PAGE_BYTES) deliver();
      };
      try {
        for await (const page of reader.readRange(range, resume.position, version, context)) {
          reached("read");
          await throttle?.take(recordsIn(page), context.signal);
          for (const { reason } of page.unreadable ?? [])
            if (this.warnings++ < MOST_WARNINGS) context.log("warn", reason);
          if (failed || context.signal.aborted) return;
          if (page.bson.length < LARGE_BYTES) await add(page);
          else {
            deliver();
            this.withLargePages.add(range.namespace);
            await this.largePages.runExclusive(() => add(page));
          }
          // A read that starts again from nothing has made progress only once it is past its furthest.
          if (count > furthest) backoff.reset();
          furthest = Math.max(furthest, count);
        }
      } finally {
        deliver();
      }
      await this.confirmSameCollection(run, collection, context);
      noteAfter(undefined, { ...(source.kind === "events" && resume), count, done: true });
      awaitedLater(acknowledged.then(() => this.recorder.hurry()));
    };

    try {
      await backoff.retry(readOn);
    } catch (error) {
      // The change feed waits for a file that is still being written.
      if (!(error instanceof BrokenFile && this.extraction.follow)) throw error;
      noteAfter(undefined, { ...resume, done: true });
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
    const { follow, source } = this.extraction;
    if (follow || source.kind === "events") return;
    const [entry] = await source.listCollections(context, name);
    if (entry?.uuid === run.uuids[namespace]) return;
    throw new Failure(
      `${replacementOf(source, namespace)} while it was being read.`,
      "Copy afresh with `mongo2yb migrate --restart`.",
    );
  }

  /** Collections with the same limit share it, and so do the group's members. */
  private throttleFor(settings: Settings): Throttle | undefined {
    const rate = settings.get("mongo.maxDocsPerSecond");
    if (rate === undefined) return undefined;
    const throttle = this.throttles.get(rate) ?? new Throttle(rate / this.share.count);
    this.throttles.set(rate, throttle);
    return throttle;
  }
}
