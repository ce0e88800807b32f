import type { CollectionPlan } from "@mongo2yb/common/job";
import {
  BatchWriter,
  type Operation,
  publishInParts,
  RECORD_HEADER,
  type RecordSink,
  type Version,
} from "@mongo2yb/common/records";
import { awaitedLater, LARGE_BYTES, Notifier, type RunContext } from "@mongo2yb/common/runtime";
import { Delivery } from "./delivery.ts";

const BATCH_BYTES = 1 << 20;
/** With many partitions a batch seldom fills more, and V8 collects its garbage by the size of the buffers that it is handed. */
const SMALL_BATCH = { bytes: 512 << 10, partitions: 12 };
const SPARE_BYTES = 24 << 20;

/** Sends batches, keeping within the sink's window. One serves a whole thread. */
export class Publisher {
  /** By size. */
  private readonly spare = new Map<number, Buffer[]>([
    [BATCH_BYTES, []],
    [SMALL_BATCH.bytes, []],
  ]);
  private readonly acknowledged = new Notifier();
  private unacknowledgedBytes = 0;

  constructor(private readonly sink: RecordSink) {}

  /** Waits until the sink can take more, then starts a delivery. */
  async begin(
    collection: CollectionPlan,
    operation: Operation,
    version: Version,
    context: RunContext,
  ): Promise<Delivery> {
    const maxBatchBytes = await this.sink.maxBatchBytes(collection.topic);
    while (this.unacknowledgedBytes >= this.sink.windowBytes) await this.acknowledged.wait();
    const bufferBytes = collection.partitions >= SMALL_BATCH.partitions ? SMALL_BATCH.bytes : BATCH_BYTES;
    const batchBytes = Math.min(maxBatchBytes, bufferBytes);
    const to = (partition: number): { topic: string; partition: number } => ({ topic: collection.topic, partition });
    return new Delivery(collection, operation, version, {
      maxBatchBytes,
      newBatch: () => new BatchWriter(this.memoryFor(bufferBytes), batchBytes),
      send: (partition, batch) =>
        this.track(
          batch.length,
          this.sink.publish(to(partition), batch, context).then(({ memory }) => this.reuse(memory)),
        ),
      sendInParts: (partition, key, value, header) =>
        this.track(
          value.length,
          publishInParts(this.sink, to(partition), { key, value, headers: { [RECORD_HEADER]: header } }, context),
        ),
    });
  }

  private memoryFor(bytes: number): Buffer {
    return this.spare.get(bytes)?.pop() ?? this.sink.lendMemory?.(bytes) ?? Buffer.allocUnsafeSlow(bytes);
  }

  /** Fresh memory costs a page fault for every 4 KB written. */
  private reuse(memory: Buffer): void {
    const held = [...this.spare].reduce((sum, [bytes, buffers]) => sum + bytes * buffers.length, 0);
    if (held < SPARE_BYTES || memory.buffer instanceof SharedArrayBuffer) this.spare.get(memory.length)?.push(memory);
  }

  private track(bytes: number, sending: Promise<void>): Promise<void> {
    // A very large document needs the memory more.
    if (bytes >= LARGE_BYTES) for (const buffers of this.spare.values()) buffers.length = 0;
    this.unacknowledgedBytes += bytes;
    return awaitedLater(
      sending.finally(() => {
        this.unacknowledgedBytes -= bytes;
        this.acknowledged.notify();
      }),
    );
  }
}
