import type { MessagePort } from "node:worker_threads";
import type { JobLog } from "@mongo2yb/common/job";
import type { Offsets, Share, TopicPartition, TopicShape, Transport, WorkGroup } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { Books, TargetLogStore } from "@mongo2yb/loader";
import { DirectSink } from "./sink.ts";
import { DirectSource } from "./source.ts";

type LoaderModule = typeof import("@mongo2yb/loader");

/** A worker's fixed place, and its ports to the threads of the other kind. */
export interface Seat {
  share: Share;
  ports: MessagePort[];
}

/** Passes records between this process's threads, and keeps the job log in the target. */
export class DirectTransport implements Transport {
  readonly kind = "direct";
  readonly sink = new DirectSink();
  readonly logStore: TargetLogStore;
  private readonly source = new DirectSource();
  private readonly lease: { name: string; purpose: string };
  private seat: Seat = { share: { index: 0, count: 1 }, ports: [] };

  private constructor(
    job: string,
    private readonly books: Books,
    private readonly loader: LoaderModule,
  ) {
    this.logStore = new loader.TargetLogStore(books, job);
    this.lease = { name: `job ${job}`, purpose: `running the job "${job}"` };
  }

  static async open(job: string, books: Books): Promise<DirectTransport> {
    return new DirectTransport(job, books, await import("@mongo2yb/loader"));
  }

  /** Without a group to share the work, one process runs the job at a time; the next waits, or is refused. */
  async exclusively<T>(context: RunContext, work: (scope: RunContext) => Promise<T>, onlyIfIdle: boolean): Promise<T> {
    await this.books.create();
    return this.loader.withLease(this.books, { ...this.lease, onlyIfIdle }, context, work);
  }

  seatExtractor(seat: Seat, log: JobLog): void {
    this.seat = seat;
    // The partition's place among all, by which the loaders take their shares.
    const placeOf = ({ topic, partition }: TopicPartition): number => {
      const { collections } = log.plan;
      const earlier = collections.slice(
        0,
        collections.findIndex((collection) => collection.topic === topic),
      );
      return earlier.reduce((place, { partitions }) => place + partitions, partition);
    };
    this.sink.connect(seat.ports, placeOf);
  }

  seatLoader(seat: Seat): void {
    this.seat = seat;
    this.source.connect(seat.ports);
  }

  group(): WorkGroup {
    return { source: this.source, run: (context, work) => work(this.seat.share, context) };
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
    const holder = await this.loader.holderOf(this.books, this.lease.name);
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
    for (const port of this.seat.ports) port.close();
  }
}
