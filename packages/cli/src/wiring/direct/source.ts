import type { MessagePort } from "node:worker_threads";
import {
  BATCH_HEADER_BYTES,
  type Fetched,
  type Position,
  partitionName,
  type RecordBatch,
  type RecordSource,
} from "@mongo2yb/common/records";
import { Bell, type RunContext } from "@mongo2yb/common/runtime";
import type { Acknowledged, Sent } from "./messages.ts";

interface Held {
  sent: Sent;
  port: MessagePort;
}

/** One partition's batches that are not in the target yet. Offsets go on from the loader's checkpoint. */
interface Queue {
  arrived: Held[];
  numbered: (Held & { batch: RecordBatch })[];
}

/** Makes the batches of the extractor threads look like a log, so that the loader need not know the difference. */
export class DirectSource implements RecordSource {
  private readonly queues = new Map<string, Queue>();
  private readonly arrivals = new Bell();

  connect(ports: MessagePort[]): void {
    for (const port of ports) {
      port.on("message", (sent: Sent) => {
        const queue = this.queues.get(partitionName(sent)) ?? { arrived: [], numbered: [] };
        queue.arrived.push({ sent, port });
        this.queues.set(partitionName(sent), queue);
        this.arrivals.ring();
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

  commit(position: Position): void {
    const numbered = this.queues.get(partitionName(position))?.numbered ?? [];
    for (let held = numbered[0]; held && held.batch.nextOffset <= position.offset; held = numbered[0]) {
      numbered.shift();
      const answer: Acknowledged = { id: held.sent.id, memory: held.sent.memory };
      held.port.postMessage(answer, [answer.memory]);
    }
  }

  private collect(positions: readonly Position[]): Fetched[] {
    return positions
      .map((position) => ({ ...position, batches: this.batchesFrom(position) }))
      .filter(({ batches }) => batches.length > 0);
  }

  private batchesFrom(position: Position): RecordBatch[] {
    const queue = this.queues.get(partitionName(position));
    if (!queue) return [];
    for (const held of queue.arrived.splice(0)) {
      const { memory, length, count } = held.sent;
      const baseOffset = queue.numbered.at(-1)?.batch.nextOffset ?? position.offset;
      const stored = Buffer.from(memory, BATCH_HEADER_BYTES, length - BATCH_HEADER_BYTES);
      queue.numbered.push({
        ...held,
        batch: { baseOffset, nextOffset: baseOffset + count, count, stored, unpack: undefined },
      });
    }
    return queue.numbered.map(({ batch }) => batch).filter(({ nextOffset }) => nextOffset > position.offset);
  }
}
