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
import type { RunContext } from "@mongo2yb/common/runtime";
import { type Checkpoint, Fenced, readCheckpoint } from "../books/checkpoints.ts";
import type { Destination } from "../writing/destination.ts";
import { PartitionWriter } from "../writing/partition-writer.ts";
import { sweepPartition } from "../writing/sweep.ts";
import { itemsOf } from "./intake.ts";

/** Parts that nothing has followed for this long belong to an attempt that was given up. */
const GIVE_UP_ON_PARTS_MS = 10_000;

export interface BatchLimits {
  bytes: number;
  rows: number;
}

/** One partition that this loader owns: the records fetched for it, and its way into the target. */
export class Lane {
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
  private floor = "";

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

  accept({ offset, batches }: Fetched): void {
    // An answer to a fetch from before the last reset.
    if (offset !== this.fetched) return;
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
      if (sweep) {
        await sweepPartition(this.to, this.partition, sweep, context);
        this.floor = sweep.version;
      } else await this.writeNext(onTaken, context);
    } catch (error) {
      if (!(error instanceof Fenced)) throw error;
      this.resetTo(await readCheckpoint(this.to.books, this.to.load, this));
    } finally {
      this.busy = false;
    }
  }

  private async writeNext(onTaken: () => void, context: RunContext): Promise<void> {
    const abandoned = this.hasAbandonedParts();
    const records = this.take();
    onTaken();
    const { topic, partition, source } = this;
    const items = await itemsOf(records, this.to, { topic, partition, source }, context);
    // Stop short of parts at the end: the rest of their document may be on its way.
    const unfinished = records.length > 0 && !abandoned && isUnfinished(records.at(-1) as LogRecord);
    const end = unfinished ? (items.at(-1)?.offset ?? this.loaded - 1) + 1 : this.taken;
    for (let start = 0; this.loaded < end; start += this.limits.rows) {
      const batch = items.length <= this.limits.rows ? items : items.slice(start, start + this.limits.rows);
      const to = items[start + this.limits.rows]?.offset ?? end;
      await this.writer.write(batch, { from: this.loaded, to }, context);
      this.loaded = to;
      source.commit({ topic, partition, offset: to });
    }
  }

  private take(): LogRecord[] {
    const records: LogRecord[] = [];
    for (let bytes = 0, batch = this.queue[0]; batch; batch = this.queue[0]) {
      const full = bytes >= this.limits.bytes || records.length + batch.count > this.limits.rows;
      if (full && records.length > 0) break;
      this.queue.shift();
      this.queuedBytes -= batch.stored.length;
      bytes += readRecords(batch, this.taken, records);
      this.taken = batch.nextOffset;
    }
    this.takenAt = performance.now();
    return records;
  }

  private hasAbandonedParts(): boolean {
    if (this.loaded === this.taken || this.queue.length > 0) return false;
    const end = this.log.end?.[this.topic]?.[this.partition] ?? -1;
    return (this.loaded < end && end <= this.taken) || performance.now() - this.takenAt > GIVE_UP_ON_PARTS_MS;
  }

  private dueSweep(): Sweep | undefined {
    return this.log.sweeps.find(
      ({ topic, version, offsets }) =>
        topic === this.topic && version > this.floor && (offsets[this.partition] ?? 0) <= this.loaded,
    );
  }

  private resetTo({ nextOffset, floor }: Checkpoint): void {
    this.queue = [];
    this.queuedBytes = 0;
    this.loaded = this.taken = this.fetched = nextOffset;
    this.floor = floor;
    this.source.resume(this.fetchPosition);
  }
}

function isUnfinished({ part }: LogRecord): boolean {
  return part !== undefined && !isLastPart(part);
}
