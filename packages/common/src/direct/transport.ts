import { MessageChannel } from "node:worker_threads";
import type {
  JobLogStore,
  Offsets,
  TopicPartition,
  TopicShape,
  Transport,
  WorkerRole,
  WorkerSlot,
  WorkGroup,
} from "../records/transport.ts";
import type { RunContext } from "../runtime/context.ts";
import { DirectSink } from "./sink.ts";
import { DirectSource } from "./source.ts";

/** Stands in for what a broker would keep of a job. */
export interface JobStore {
  readonly log: JobLogStore;
  exclusively: Transport["exclusively"];
  /** The process that is inside `exclusively`, if there is one. */
  runningProcess(): Promise<string | undefined>;
}

/** Passes records between this process's threads. */
export class DirectTransport implements Transport {
  readonly kind = "direct";
  readonly sink = new DirectSink();
  readonly logStore: JobLogStore;
  private readonly source = new DirectSource();
  private slot: WorkerSlot | undefined;

  constructor(private readonly store: JobStore) {
    this.logStore = store.log;
  }

  exclusively<T>(context: RunContext, work: (scope: RunContext) => Promise<T>, onlyIfIdle: boolean): Promise<T> {
    return this.store.exclusively(context, work, onlyIfIdle);
  }

  /** Connects each extractor with each loader. */
  workerSlots(count: number): Record<WorkerRole, WorkerSlot[]> {
    const channels = Array.from({ length: count }, () => Array.from({ length: count }, () => new MessageChannel()));
    return {
      extractor: channels.map((row, index) => ({
        role: "extractor",
        share: { index, count },
        ports: row.map(({ port1 }) => port1),
      })),
      loader: channels.map((_, index) => ({
        role: "loader",
        share: { index, count },
        ports: channels.map((row) => (row[index] as MessageChannel).port2),
      })),
    };
  }

  takeSlot(slot: WorkerSlot, topics: () => TopicShape[]): void {
    this.slot = slot;
    // The partition's place among all, by which the loaders take their shares.
    const placeOf = ({ topic, partition }: TopicPartition): number => {
      const all = topics();
      const earlier = all.slice(
        0,
        all.findIndex((shape) => shape.topic === topic),
      );
      return earlier.reduce((place, { partitions }) => place + partitions, partition);
    };
    if (slot.role === "loader") this.source.connect(slot.ports);
    else this.sink.connect(slot.ports, placeOf);
  }

  group(): WorkGroup {
    return { source: this.source, run: (context, work) => work(this.slot?.share ?? { index: 0, count: 1 }, context) };
  }

  /** There are none that could be refused. */
  async checkTopics(): Promise<void> {}

  createTopics(topics: readonly TopicShape[]): Promise<Offsets> {
    return this.offsets(topics);
  }

  /** Whatever was acknowledged is in the target already, so there is never an offset to wait for. */
  async offsets(topics: readonly TopicShape[]): Promise<Offsets> {
    return Object.fromEntries(topics.map(({ topic, partitions }) => [topic, Array<number>(partitions).fill(0)]));
  }

  async batchesAt(): Promise<never[]> {
    return [];
  }

  /** No tool watches these. */
  async commitOffsets(): Promise<void> {}

  async members(): Promise<string[]> {
    const holder = await this.store.runningProcess();
    return holder ? [holder] : [];
  }

  listJobs(): Promise<string[]> {
    return this.logStore.listJobs();
  }

  async remove(): Promise<{ topics: string[]; groups: string[] }> {
    await this.logStore.remove();
    return { topics: [], groups: [] };
  }

  async close(): Promise<void> {
    for (const port of this.slot?.ports ?? []) port.close();
  }
}
