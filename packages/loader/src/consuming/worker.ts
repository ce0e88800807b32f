import type { JobLog } from "@mongo2yb/common/job";
import {
  partitionName,
  partitionsOf,
  type RecordSource,
  type Share,
  shareOf,
  type Transport,
} from "@mongo2yb/common/records";
import { ByteBudget, Notifier, pause, plural, type RunContext, type Task, together } from "@mongo2yb/common/runtime";
import { writeConnections } from "@mongo2yb/common/settings";
import type { OpenLoad } from "../open-load.ts";
import type { Destination, Destinations } from "../writing/destination.ts";
import { Pacer } from "./pacer.ts";
import { BACKLOG_AFTER_MS, type BatchLimits, PartitionConsumer } from "./partition-consumer.ts";

/** These take whatever has arrived. The others wait for a backlog, or they would only cut the same work into smaller batches. */
const EAGER_CONNECTIONS = 2;
/** Fetching stops at these, so a slow target slows the fetch. */
const QUEUED_BYTES = 20 << 20;
const QUEUED_PARTITION_BYTES = 4 << 20;
const LONG_WAIT_MS = 1000;
/** While some partition is left out of the fetch for lack of room, so that it is soon let in again. */
const SHORT_WAIT_MS = 20;
const LOOK_AGAIN_MS = 1000;
const TABLES_POLL_MS = 100;

/** One member of a load's consumer group. Works until the context stops; someone must keep the job log fresh. */
export async function runLoadWorker(
  open: OpenLoad,
  transport: Transport,
  log: JobLog,
  context: RunContext,
): Promise<void> {
  const { id, group: groupId } = open.load;
  const destinations = open.destinations();
  const { first, most } = writeConnections(open.settings);
  const pacer = new Pacer(first, most, ({ connections, batchBytes }) =>
    context.log(
      "debug",
      `Writing on ${plural(connections, "connection")}, ${Math.round(batchBytes / 1024)} KiB at a time`,
    ),
  );
  const group = transport.group({ id: groupId, purpose: `mongo2yb-load-${id}`, topics: () => log.plan.collections });
  try {
    await group.run(context, (share, scope) =>
      new ShareConsumer(open, log, destinations, group.source, share, pacer).run(scope),
    );
  } finally {
    await destinations.close();
  }
}

/** Loads one share of the partitions: fetches ahead, and writes several partitions at a time. */
class ShareConsumer {
  /** In the order in which they were last served, which keeps both fetching and writing fair. */
  private readonly consumers = new Map<string, PartitionConsumer>();
  private readonly changed = new Notifier();
  private readonly limits: BatchLimits;

  constructor(
    private readonly open: OpenLoad,
    private readonly log: JobLog,
    private readonly destinations: Destinations,
    private readonly source: RecordSource,
    private readonly share: Share,
    private readonly pacer: Pacer,
  ) {
    const inFlight = new ByteBudget(pacer.inFlightBytes);
    this.limits = { pacer, rows: open.target.batchSize, inFlight };
  }

  run(context: RunContext): Promise<void> {
    const writers = Array.from(
      { length: this.pacer.mostConnections },
      (_, connection): Task =>
        (scope) =>
          this.write(connection, scope),
    );
    return together(context, [(scope) => this.followPlan(scope), (scope) => this.fetch(scope), ...writers]);
  }

  private async followPlan(context: RunContext): Promise<void> {
    const { log } = this;
    while (!context.signal.aborted) {
      const mine = shareOf(partitionsOf(log.plan.collections), this.share);
      const waiting = new Set(mine.map(partitionName).filter((name) => !this.consumers.has(name)));
      if (waiting.size === 0) await log.changed.wait(context.signal, LOOK_AGAIN_MS);
      else if ((await this.openConsumers(waiting)) === 0) await pause(TABLES_POLL_MS, context.signal);
      this.changed.notify();
    }
  }

  /** Opens those whose tables are there by now, and returns how many. */
  private async openConsumers(names: Set<string>): Promise<number> {
    const { open, log } = this;
    const { target, load } = open;
    const ready = new Map(
      (await open.readCollections())
        .filter((collection) => target.isPrepared(load, collection))
        .map((collection) => [collection.plan.topic, collection]),
    );
    const opened = new Map<string, Destination>();
    const before = this.consumers.size;
    for (const checkpoint of await open.readCheckpoints()) {
      const collection = ready.get(checkpoint.topic);
      if (!collection || !names.has(partitionName(checkpoint))) continue;
      const destination = opened.get(checkpoint.topic) ?? (await this.destinations.open(collection));
      opened.set(checkpoint.topic, destination);
      this.consumers.set(
        partitionName(checkpoint),
        new PartitionConsumer(destination, checkpoint, this.source, log, this.limits),
      );
    }
    return this.consumers.size - before;
  }

  private get queuedBytes(): number {
    let bytes = 0;
    for (const consumer of this.consumers.values()) bytes += consumer.queuedBytes;
    return bytes;
  }

  private async fetch(context: RunContext): Promise<void> {
    while (!context.signal.aborted) {
      const consumers = [...this.consumers.values()];
      const withRoom =
        this.queuedBytes < QUEUED_BYTES
          ? consumers.filter((consumer) => consumer.queuedBytes < QUEUED_PARTITION_BYTES)
          : [];
      if (withRoom.length === 0) {
        await this.changed.wait(context.signal);
        continue;
      }
      const waitMs = withRoom.length === consumers.length ? LONG_WAIT_MS : SHORT_WAIT_MS;
      const answers = await this.source.fetch(
        withRoom.map((consumer) => consumer.fetchPosition),
        waitMs,
        context,
      );
      for (const fetched of answers) this.consumers.get(partitionName(fetched))?.accept(fetched);
      if (answers.length > 0) this.changed.notify();
    }
  }

  private async write(connection: number, context: RunContext): Promise<void> {
    while (!context.signal.aborted) {
      const consumer =
        connection < this.pacer.pace.connections ? this.nextConsumer(connection >= EAGER_CONNECTIONS) : undefined;
      // Records become a backlog by waiting, of which nothing tells.
      const isWaiting = connection < this.pacer.pace.connections && !consumer && this.queuedBytes > 0;
      if (!consumer) await this.changed.wait(context.signal, isWaiting ? BACKLOG_AFTER_MS : undefined);
      else {
        await consumer.step(() => this.changed.notify(), context);
        this.changed.notify();
      }
    }
  }

  private nextConsumer(onlyBacklog: boolean): PartitionConsumer | undefined {
    for (const [name, consumer] of this.consumers) {
      if (!consumer.hasWork || (onlyBacklog && !consumer.hasBacklog)) continue;
      this.consumers.delete(name);
      this.consumers.set(name, consumer);
      return consumer;
    }
    return undefined;
  }
}
