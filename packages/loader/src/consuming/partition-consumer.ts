import type { JobLog, Sweep } from "@mongo2yb/common/job";
import {
  type Fetched,
  isLastPart,
  type LogRecord,
  type Position,
  type RecordBatch,
  type RecordSource,
  readRecords,
} from "@mongo2yb/common/records";
import { type ByteBudget, makeRoomFor, type RunContext } from "@mongo2yb/common/runtime";
import type { Item } from "../item.ts";
import { mayOverwrite } from "../lifecycle/cutover.ts";
import { type Checkpoint, Fenced, type OffsetRange, type RecordChecksum } from "../state/checkpoint.ts";
import type { Destination } from "../writing/destination.ts";
import { PartitionWriter } from "../writing/partition-writer.ts";
import { isSweepDone, type Swept, sweepPartition } from "../writing/sweep.ts";
import { itemsOf } from "./intake.ts";
import type { Pacer } from "./pacer.ts";
import { checkRecordChecksum, recordChecksumOf } from "./record-checksum.ts";

/** Parts that nothing has followed for this long belong to an attempt that was given up. */
const GIVE_UP_ON_PARTS_MS = 10_000;

const USUAL_PART_BYTES = 1 << 20;
const BACKLOG_BYTES = 768 << 10;
export const BACKLOG_AFTER_MS = 200;

export interface BatchLimits {
  pacer: Pacer;
  rows: number;
  /** For the batches of all partitions that are being mapped and written. */
  inFlight: ByteBudget;
}

/** One partition that this loader owns: the records fetched for it, and its way into the target. */
export class PartitionConsumer {
  readonly topic: string;
  readonly partition: number;
  queuedBytes = 0;
  busy = false;
  private readonly writer: PartitionWriter;
  private queue: RecordBatch[] = [];
  /** In the target up to `loaded`, taken from the queue up to `taken`, fetched up to `fetched`. */
  private loaded = 0;
  private taken = 0;
  private fetched = 0;
  private takenAt = 0;
  private queuedAt = 0;
  /** Of the record that was taken last. */
  private lastRecord: RecordChecksum | undefined;
  private swept: Swept = { minVersion: "", sweptRun: 0 };

  constructor(
    private readonly to: Destination,
    checkpoint: Checkpoint,
    private readonly source: RecordSource,
    private readonly log: JobLog,
    private readonly limits: BatchLimits,
  ) {
    this.topic = checkpoint.topic;
    this.partition = checkpoint.partition;
    this.writer = new PartitionWriter(to, this.partition);
    this.resetTo(checkpoint);
  }

  get fetchPosition(): Position {
    return { topic: this.topic, partition: this.partition, offset: this.fetched };
  }

  get hasWork(): boolean {
    return !this.busy && (this.queue.length > 0 || this.hasAbandonedParts() || this.dueSweep() !== undefined);
  }

  /** Enough is queued for a transaction of its own, or it has waited long enough. */
  get hasBacklog(): boolean {
    return this.queuedBytes >= BACKLOG_BYTES || performance.now() - this.queuedAt >= BACKLOG_AFTER_MS;
  }

  accept({ offset, batches }: Fetched): void {
    // An answer to a fetch from before the last reset.
    if (offset !== this.fetched) return;
    if (this.queue.length === 0) this.queuedAt = performance.now();
    for (const batch of batches) {
      this.queue.push(batch);
      this.queuedBytes += batch.stored.length;
      this.fetched = batch.nextOffset;
    }
  }

  /** Does one piece of work. `onTaken` is called as soon as the queue has room again. */
  async step(onTaken: () => void, context: RunContext): Promise<void> {
    this.busy = true;
    try {
      const sweep = this.dueSweep();
      if (sweep) await this.sweep(sweep, context);
      else await this.writeNext(onTaken, context);
    } catch (error) {
      if (!(error instanceof Fenced)) throw error;
      this.resetTo(await this.to.state.readCheckpoint(this.to.load, this));
    } finally {
      this.busy = false;
    }
  }

  private async sweep(sweep: Sweep, context: RunContext): Promise<void> {
    const { state, load, plan } = this.to;
    const spares =
      sweep.cause === "drop"
        ? (await state.readCheckpoint(load, this)).cutOver
        : !(await mayOverwrite(state, load, this.log));
    if (spares && sweep.cause === "drop" && this.partition === 0) {
      context.log("warn", `${plan.namespace} is gone, but its rows stay: since the cutover they are the application's`);
    }
    this.swept = await sweepPartition(this.to, this.partition, sweep, spares, context);
  }

  /** A later run reads documents that have not changed, which after a cutover would undo the application's writes. */
  private async guarded(items: Item[]): Promise<Item[]> {
    const isReread = ({ header }: Item): boolean => header?.operation === "reread";
    if (!items.some(isReread) || (await mayOverwrite(this.to.state, this.to.load, this.log))) return items;
    return items.map((item) => (isReread(item) ? { ...item, onlyIfMissing: true } : item));
  }

  private async writeNext(onTaken: () => void, context: RunContext): Promise<void> {
    await this.checkAfterElection(context);
    const abandoned = this.hasAbandonedParts();
    const { records, bytes } = this.take();
    // Until there is room for them, they keep this partition from fetching more.
    this.queuedBytes += bytes;
    await this.limits.inFlight.spend(bytes, () => {
      this.queuedBytes -= bytes;
      onTaken();
      return this.write(records, bytes, abandoned, context);
    });
  }

  private async write(records: LogRecord[], bytes: number, abandoned: boolean, context: RunContext): Promise<void> {
    makeRoomFor(bytes);
    const { topic, partition, source } = this;
    const items = await this.guarded(await itemsOf(records, this.to, { topic, partition, source }, context));
    makeRoomFor(bytes);
    // Stop short of parts at the end: the rest of their document may be on its way.
    const unfinished = records.length > 0 && !abandoned && isUnfinished(records.at(-1) as LogRecord);
    const end = unfinished ? (items.at(-1)?.offset ?? this.loaded - 1) + 1 : this.taken;
    for (let start = 0; this.loaded < end; start += this.limits.rows) {
      const batch = items.length <= this.limits.rows ? items : items.slice(start, start + this.limits.rows);
      const to = items[start + this.limits.rows]?.offset ?? end;
      const last = records.findLast(({ offset }) => offset < to);
      const isLastTaken = last?.offset === this.lastRecord?.offset;
      const lastRecord = isLastTaken ? this.lastRecord : recordChecksumOf(last, this.lastRecord?.leaderEpoch);
      await this.writePaced(
        batch,
        { from: this.loaded, to, lastRecord },
        (bytes * batch.length) / (items.length || 1),
        context,
      );
      this.loaded = to;
      source.commit({ topic, partition, offset: to });
    }
  }

  private async writePaced(items: Item[], offsets: OffsetRange, bytes: number, context: RunContext): Promise<void> {
    const { pacer } = this.limits;
    const ticket = pacer.begin(performance.now());
    let written: number | undefined;
    try {
      await this.writer.write(items, offsets, {
        ...context,
        onOverload: () => pacer.overloaded(ticket, performance.now()),
      });
      written = bytes;
    } finally {
      pacer.end(ticket, written, performance.now());
    }
  }

  /** A log loses its end only when its leader changes or restarts, which the next batch shows. */
  private async checkAfterElection(context: RunContext): Promise<void> {
    const {
      lastRecord,
      queue: [next],
    } = this;
    if (!lastRecord || !next || next.leaderEpoch === lastRecord.leaderEpoch) return;
    checkRecordChecksum(
      this,
      lastRecord,
      await this.source.refetch({ ...this.fetchPosition, offset: lastRecord.offset }, context),
    );
  }

  /** `bytes` counts a document that comes in parts whole. */
  private take(): { records: LogRecord[]; bytes: number } {
    const records: LogRecord[] = [];
    let bytes = 0;
    const leaderEpoch = this.queue[0]?.leaderEpoch;
    for (let batch = this.queue[0]; batch; batch = this.queue[0]) {
      const full = bytes >= this.limits.pacer.pace.batchBytes || records.length + batch.count > this.limits.rows;
      if ((full && records.length > 0) || batch.leaderEpoch !== leaderEpoch) break;
      this.queue.shift();
      this.queuedBytes -= batch.stored.length;
      bytes += readRecords(batch, this.taken, records);
      // A part has a batch to itself.
      const { part } = records.at(-1) ?? {};
      if (part && isLastPart(part)) bytes += part.index * USUAL_PART_BYTES;
      this.taken = batch.nextOffset;
    }
    this.lastRecord = recordChecksumOf(records.at(-1), leaderEpoch) ?? this.lastRecord;
    this.takenAt = performance.now();
    return { records, bytes };
  }

  private hasAbandonedParts(): boolean {
    if (this.loaded === this.taken || this.queue.length > 0) return false;
    const end = this.log.end?.[this.topic]?.[this.partition] ?? -1;
    return (this.loaded < end && end <= this.taken) || performance.now() - this.takenAt > GIVE_UP_ON_PARTS_MS;
  }

  private dueSweep(): Sweep | undefined {
    return this.log.sweeps.find(
      (sweep) =>
        sweep.topic === this.topic &&
        !isSweepDone(sweep, this.swept) &&
        (sweep.offsets[this.partition] ?? 0) <= this.loaded,
    );
  }

  private resetTo({ nextOffset, lastRecord, minVersion, sweptRun }: Checkpoint): void {
    this.lastRecord = lastRecord;
    this.queue = [];
    this.queuedBytes = 0;
    this.loaded = this.taken = this.fetched = nextOffset;
    this.swept = { minVersion, sweptRun };
    this.source.resume(this.fetchPosition);
  }
}

function isUnfinished({ part }: LogRecord): boolean {
  return part !== undefined && !isLastPart(part);
}
