import type { MessagePort } from "node:worker_threads";
import type { RecordBatch } from "../records/batch-reader.ts";
import { BATCH_HEADER_BYTES } from "../records/batch-writer.ts";
import {
  type Fetched,
  type Position,
  partitionName,
  type RecordSource,
  type TopicPartition,
} from "../records/transport.ts";
import type { RunContext } from "../runtime/context.ts";
import { Notifier } from "../runtime/waiting.ts";
import { post, type Sent } from "./messages.ts";

interface Held {
  sent: Sent;
  port: MessagePort;
}

/** One partition's batches that are not in the target yet. Offsets go on from the loader's checkpoint. */
interface Queue {
  arrived: Held[];
  numbered: (Held & { batch: RecordBatch })[];
  nextOffset: number;
}

/** Makes the batches of the extractor threads look like a log, so that the loader need not know the difference. */
export class DirectSource implements RecordSource {
  private readonly queues = new Map<string, Queue>();
  private readonly arrivals = new Notifier();

  connect(ports: MessagePort[]): void {
    for (const port of ports) {
      port.on("message", (sent: Sent) => {
        this.queueOf(sent).arrived.push({ sent, port });
        this.arrivals.notify();
      });
    }
  }

  async fetch(positions: readonly Position[], waitMs: number, context: RunContext): Promise<Fetched[]> {
    const ready = this.collect(positions);
    if (ready.length > 0) return ready;
    await this.arrivals.wait(context.signal, waitMs);
    return this.collect(positions);
  }

  async refetch(from: Position): Promise<RecordBatch[]> {
    return this.batchesFrom(from);
  }

  /**
   * Another process numbers its batches by itself, so its checkpoint says nothing about ours. Those that are not
   * acknowledged are numbered afresh and written again.
   */
  resume(checkpoint: Position): void {
    const queue = this.queueOf(checkpoint);
    queue.arrived = [...queue.numbered.splice(0), ...queue.arrived];
    queue.nextOffset = checkpoint.offset;
  }

  commit(position: Position): void {
    const { numbered } = this.queueOf(position);
    for (let held = numbered[0]; held && held.batch.nextOffset <= position.offset; held = numbered[0]) {
      numbered.shift();
      // The extractor fills that memory anew, so nothing may read a record once it is committed.
      post(held.port, { id: held.sent.id, memory: held.sent.memory });
    }
  }

  private queueOf(at: TopicPartition): Queue {
    const name = partitionName(at);
    const queue = this.queues.get(name) ?? { arrived: [], numbered: [], nextOffset: 0 };
    this.queues.set(name, queue);
    return queue;
  }

  private collect(positions: readonly Position[]): Fetched[] {
    return positions
      .map((position) => ({ ...position, batches: this.batchesFrom(position) }))
      .filter(({ batches }) => batches.length > 0);
  }

  private batchesFrom(position: Position): RecordBatch[] {
    const queue = this.queueOf(position);
    for (const held of queue.arrived.splice(0)) {
      const { memory, length, count } = held.sent;
      const baseOffset = queue.nextOffset;
      queue.nextOffset += count;
      const stored = Buffer.from(memory, BATCH_HEADER_BYTES, length - BATCH_HEADER_BYTES);
      queue.numbered.push({
        ...held,
        batch: { baseOffset, nextOffset: baseOffset + count, count, stored, unpack: undefined },
      });
    }
    const fetched = queue.numbered.findLastIndex(({ batch }) => batch.nextOffset <= position.offset);
    return queue.numbered.slice(fetched + 1).map(({ batch }) => batch);
  }
}
