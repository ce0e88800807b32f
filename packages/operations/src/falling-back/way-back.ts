import type { Version } from "@mongo2yb/common/records";
import {
  Backoff,
  count,
  Failure,
  mapLimited,
  pause,
  type RunContext,
  retrying,
  stopIfAsked,
} from "@mongo2yb/common/runtime";
import type { RecordedBatch, Recording } from "@mongo2yb/loader";
import { openSourceWriter } from "@mongo2yb/loader/targets";
import type { Sides } from "../comparing/sides.ts";
import type { Invocation } from "../invocation/invocation.ts";
import { CollectionCarrier } from "./collection-carrier.ts";

const LOOK_AT_TABLES_MS = 2000;

/** The recording of a load, with a carrier for each of its collections. */
export class WayBack {
  private constructor(
    readonly sides: Sides,
    readonly recording: Recording,
    readonly carriers: CollectionCarrier[],
  ) {}

  static async open({ connections, context }: Invocation, sides: Sides): Promise<WayBack> {
    const { open, source, collections } = sides;
    const { settings } = open;
    const recording = open.recording(collections);
    const writer = await openSourceWriter(settings, context);
    connections.defer(() => writer.close());
    const carriers = await mapLimited(context, collections, 1, async (collection) => {
      const { plan } = collection;
      const rows = await recording.openRows(collection);
      const reader = source.reader(
        plan,
        settings.with({ [`collection.${plan.name}.mongo.readPreference`]: "primary" }),
      );
      return new CollectionCarrier(
        plan,
        rows,
        reader,
        writer,
        await rows.readDeadLetters(),
        settings.forCollection(plan.name).has("mongo.where"),
      );
    });
    return new WayBack(sides, recording, carriers);
  }

  /** Carries the recorded changes back until `isDone` says so. Returns the namespace of one, if there were any. */
  async carry(isDone: (caughtUpTo: Version) => boolean, context: RunContext): Promise<string | undefined> {
    const backoff = new Backoff(context);
    const retryMs = this.sides.open.settings.get("deadLetters.retryMinutes") * 60_000;
    let retriedAt = Number.NEGATIVE_INFINITY;
    let written: string | undefined;
    await backoff.retry(async () => {
      const changes = await this.recording.openChanges(context);
      try {
        for (let isOver = false; !isOver; backoff.reset()) {
          stopIfAsked(context);
          const batch = await changes.next(context);
          written = (await this.carryBatch(batch, context)) ?? written;
          changes.confirm(batch);
          if (performance.now() - retriedAt > retryMs) {
            for (const carrier of this.carriers) await carrier.retryDeadLetters(context);
            retriedAt = performance.now();
          }
          isOver = isDone(batch.caughtUpTo);
        }
      } finally {
        changes.close();
      }
    });
    return written;
  }

  /** Every change up to now. */
  async drain(context: RunContext): Promise<string | undefined> {
    const now = await this.recording.currentPosition(context);
    return this.carry((caughtUpTo) => caughtUpTo >= now, context);
  }

  async catchUp(context: RunContext): Promise<void> {
    await this.recording.begin(context);
    for (const carrier of this.carriers) await retrying(context, () => carrier.carryAll([], context));
  }

  /** Until the context stops. Another job's rows, or its emptying of a table, must never reach MongoDB. */
  async watchTables(context: RunContext): Promise<void> {
    while (!context.signal.aborted) {
      await this.refuseOthersTables();
      await pause(LOOK_AT_TABLES_MS, context.signal);
    }
  }

  private async refuseOthersTables(): Promise<void> {
    const { open } = this.sides;
    const collections = await open.readCollections();
    await open.target.refuseLostTables(open.load, collections);
    open.recording(collections).refuseUnfitTables();
  }

  /** Returns the namespace of a collection that it had changes of. */
  private async carryBatch({ changed, xids }: RecordedBatch, context: RunContext): Promise<string | undefined> {
    let written: string | undefined;
    for (const carrier of this.carriers) {
      const own = changed.get(carrier.plan.topic);
      if (!own) continue;
      written = carrier.plan.namespace;
      if (own.all) {
        await this.refuseOthersTables();
        await carrier.carryAll(xids, context);
      } else await carrier.carryChanges(own, xids, context);
    }
    const most = this.sides.open.settings.get("deadLetters.max");
    if (this.carriers.reduce((sum, { deadLetters }) => sum + deadLetters.size, 0) <= most) return written;
    throw new Failure(
      `More than ${count(most)} rows cannot become documents.`,
      "See `mongo2yb dead-letters list`. Mend the rows, or raise deadLetters.max, and run the same command again.",
    );
  }
}
