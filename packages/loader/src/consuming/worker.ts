import type { JobLog } from "@mongo2yb/common/job";
import {
  partitionName,
  partitionsOf,
  type RecordSource,
  type Share,
  shareOf,
  type Transport,
} from "@mongo2yb/common/records";
import { Bell, ByteBudget, pause, type RunContext, type Task, together } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { Books } from "../books/books.ts";
import { readCheckpoints } from "../books/checkpoints.ts";
import { type Load, readCollections } from "../books/loads.ts";
import { type Destination, Destinations } from "../writing/destination.ts";
import { type BatchLimits, Lane } from "./lane.ts";

const BATCH_BYTES = 4 << 20;
const BATCH_ROWS = { postgresql: 20_000, yugabytedb: 5000 };
/** Room for a usual batch on each connection, or for one of the largest documents. */
const IN_HAND_BYTES = 22 << 20;
/** Fetching stops at these, so a slow target slows the fetch. */
const QUEUED_BYTES = 24 << 20;
const LONG_WAIT_MS = 1000;
/** While some partition is left out of the fetch for lack of room, so that it is soon let in again. */
const SHORT_WAIT_MS = 20;
const LOOK_AGAIN_MS = 1000;
const TABLES_POLL_MS = 100;

/** What a loader works with. */
export interface Loading {
  settings: Settings;
  books: Books;
  load: Load;
  transport: Transport;
  log: JobLog;
}

/** One member of a load's consumer group. Works until the context stops; someone must keep the job log fresh. */
export async function runLoadWorker(loading: Loading, context: RunContext): Promise<void> {
  const { settings, books, load, transport, log } = loading;
  const destinations = new Destinations(books, load, settings);
  const group = transport.group({
    id: load.group,
    purpose: `mongo2yb-load-${load.id}`,
    topics: () => log.plan.collections,
  });
  try {
    await group.run(context, (share, scope) => new Consumer(loading, destinations, group.source, share).run(scope));
  } finally {
    await destinations.close();
  }
}

/** Loads one share of the partitions: fetches ahead, and writes several partitions at a time. */
class Consumer {
  /** In the order in which they were last served, which keeps both fetching and writing fair. */
  private readonly lanes = new Map<string, Lane>();
  private readonly changed = new Bell();
  private readonly limits: BatchLimits;

  constructor(
    private readonly loading: Loading,
    private readonly destinations: Destinations,
    private readonly source: RecordSource,
    private readonly share: Share,
  ) {
    const rows = loading.settings.get("yugabyte.copyFlushEvery") ?? BATCH_ROWS[loading.books.target.engine.kind];
    const poolSize = loading.settings.get("yugabyte.maxPoolSize");
    this.limits = { bytes: BATCH_BYTES, rows, inHand: new ByteBudget(Math.max(IN_HAND_BYTES, poolSize * BATCH_BYTES)) };
  }

  run(context: RunContext): Promise<void> {
    const writers = Array<Task>(this.loading.settings.get("yugabyte.maxPoolSize")).fill((scope) => this.write(scope));
    return together(context, [(scope) => this.followPlan(scope), (scope) => this.fetch(scope), ...writers]);
  }

  private async followPlan(context: RunContext): Promise<void> {
    const { log } = this.loading;
    while (!context.signal.aborted) {
      const mine = shareOf(partitionsOf(log.plan.collections), this.share);
      const waiting = new Set(mine.map(partitionName).filter((name) => !this.lanes.has(name)));
      if (waiting.size === 0) await log.changed.wait(context.signal, LOOK_AGAIN_MS);
      else if ((await this.openLanes(waiting)) === 0) await pause(TABLES_POLL_MS, context.signal);
      this.changed.ring();
    }
  }

  /** Opens those whose tables are there by now, and returns how many. */
  private async openLanes(names: Set<string>): Promise<number> {
    const { books, load, log } = this.loading;
    const ready = new Map(
      (await readCollections(books, load)).filter(({ oids }) => oids).map((c) => [c.plan.topic, c]),
    );
    const opened = new Map<string, Destination>();
    const before = this.lanes.size;
    for (const checkpoint of await readCheckpoints(books, load)) {
      const collection = ready.get(checkpoint.topic);
      if (!collection || !names.has(partitionName(checkpoint))) continue;
      const destination = opened.get(checkpoint.topic) ?? (await this.destinations.open(collection));
      opened.set(checkpoint.topic, destination);
      this.lanes.set(partitionName(checkpoint), new Lane(destination, checkpoint, this.source, log, this.limits));
    }
    return this.lanes.size - before;
  }

  private async fetch(context: RunContext): Promise<void> {
    while (!context.signal.aborted) {
      const lanes = [...this.lanes.values()];
      const queued = lanes.reduce((bytes, lane) => bytes + lane.queuedBytes, 0);
      const hungry = queued < QUEUED_BYTES ? lanes.filter((lane) => lane.queuedBytes < BATCH_BYTES) : [];
      if (hungry.length === 0) {
        await this.changed.wait(context.signal);
        continue;
      }
      const waitMs = hungry.length === lanes.length ? LONG_WAIT_MS : SHORT_WAIT_MS;
      const answers = await this.source.fetch(
        hungry.map((lane) => lane.fetchPosition),
        waitMs,
        context,
      );
      for (const fetched of answers) this.lanes.get(partitionName(fetched))?.accept(fetched);
      if (answers.length > 0) this.changed.ring();
    }
  }

  private async write(context: RunContext): Promise<void> {
    while (!context.signal.aborted) {
      const lane = this.nextLane();
      if (!lane) await this.changed.wait(context.signal);
      else {
        await lane.step(() => this.changed.ring(), context);
        this.changed.ring();
      }
    }
  }

  private nextLane(): Lane | undefined {
    for (const [name, lane] of this.lanes) {
      if (!lane.hasWork) continue;
      this.lanes.delete(name);
      this.lanes.set(name, lane);
      return lane;
    }
    return undefined;
  }
}
