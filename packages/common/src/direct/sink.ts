import type { MessagePort } from "node:worker_threads";
import type { BatchWriter } from "../records/batch-writer.ts";
import type { RecordSink, TopicPartition } from "../records/transport.ts";
import { Interrupted } from "../runtime/context.ts";
import { type Acknowledged, post, type Sent } from "./messages.ts";

type Receipt = { offset: number; memory: Buffer };

/** V8 does not count shared memory as a reason to collect garbage, so only a fixed amount is ever made. */
const MOST_SHARED_BYTES = 64 << 20;

/** Hands batches to the loader threads. A batch counts as stored once it is in the target. */
export class DirectSink implements RecordSink {
  /** Enough to keep several transactions going while the next ones are gathered. */
  readonly windowBytes = 32 << 20;
  private readonly waiting = new Map<number, { resolve(receipt: Receipt): void; reject(error: Error): void }>();
  private portOf: ((to: TopicPartition) => MessagePort) | undefined;
  private nextId = 0;
  private lentBytes = 0;

  connect(ports: MessagePort[], loaderOf: (to: TopicPartition) => number): void {
    this.portOf = (to) => ports[loaderOf(to) % ports.length] as MessagePort;
    for (const port of ports) {
      port.on("message", ({ id, memory }: Acknowledged) => {
        this.waiting.get(id)?.resolve({ offset: -1, memory: Buffer.from(memory) });
        this.waiting.delete(id);
      });
      port.on("close", () => {
        this.portOf = undefined;
        for (const { reject } of this.waiting.values()) reject(new Interrupted());
      });
    }
  }

  /** Moving a buffer slows every typed array of both threads from then on, and each arrival hastens a full garbage collection. */
  lendMemory(bytes: number): Buffer | undefined {
    if (this.lentBytes + bytes > MOST_SHARED_BYTES) return undefined;
    this.lentBytes += bytes;
    return Buffer.from(new SharedArrayBuffer(bytes));
  }

  async maxBatchBytes(): Promise<number> {
    return Number.POSITIVE_INFINITY;
  }

  publish(to: TopicPartition, { bytes, length, count }: BatchWriter): Promise<Receipt> {
    return new Promise((resolve, reject) => {
      if (!this.portOf) throw new Interrupted();
      const sent: Sent = { ...to, id: this.nextId++, memory: bytes.buffer, length, count };
      this.waiting.set(sent.id, { resolve, reject });
      post(this.portOf(to), sent);
    });
  }
}
