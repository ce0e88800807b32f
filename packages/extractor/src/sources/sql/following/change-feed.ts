import { type CollectionPlan, type JobLog, type StreamProgress, slotName, timeOfToken } from "@mongo2yb/common/job";
import {
  currentPosition,
  Disconnected,
  findObstacles,
  type ReplicatedTable,
  ReplicationStream,
  refuseObstacles,
  Slot,
  SqlFailure,
} from "@mongo2yb/common/postgres";
import { laterOf, type Version } from "@mongo2yb/common/records";
import {
  Backoff,
  Failure,
  pause,
  type RunContext,
  retrying,
  stopIfAsked,
  withDeadline,
} from "@mongo2yb/common/runtime";
import type { ChangeFeed, ChangeSink, FeedPosition } from "../../../source.ts";
import type { SourceDatabase } from "../database.ts";
import { type Embedding, routesOf, type Shape, tablesOf } from "../shape.ts";
import { ChangePublisher } from "./change-publisher.ts";
import { FEED_STATE, fingerprintOf, progressAt } from "./position.ts";

const POLL_MS = 50;
const CHECK_SLOT_MS = 5000;

/** The tables of a collection, each with the columns that lead from one of its rows to its document. */
export function replicatedTables(shape: Shape): ReplicatedTable[] {
  const children = routesOf(shape).map((route) => route.at(-1) as Embedding);
  return [
    { ...shape.table, columns: shape.table.primaryKey },
    ...children.map(({ table, link }) => ({ ...table, columns: link.map(({ name }) => name) })),
  ];
}

/** Logical replication, through a slot and a publication that belong to one plan of one job. */
export class SqlChangeFeed implements ChangeFeed {
  /** Before there is a plan, and so a log, it can only `check`. */
  constructor(
    private readonly database: SourceDatabase,
    private readonly plannedLog: JobLog | undefined,
  ) {}

  async check(collections: CollectionPlan[], _clocked: boolean, context: RunContext): Promise<void> {
    const hasSlot = this.plannedLog !== undefined && (await this.slot.state(context)) !== undefined;
    const tables = [...(await this.shapesOf(collections, context)).values()].flatMap(replicatedTables);
    refuseObstacles("--follow", await findObstacles(this.database.pool, tables, hasSlot, context));
  }

  blindSpots(): string[] {
    return [];
  }

  async begin(context: RunContext): Promise<Omit<StreamProgress, "changes">> {
    const { plan, run } = this.log;
    // Again, since publishing a table that has lost its replica identity would fail the application's updates.
    await this.check(plan.collections, true, context);
    const shapes = await this.shapesOf(plan.collections, context);
    const { confirmed } = await this.slot.begin([...shapes.values()].flatMap(replicatedTables), context);
    const tables = Object.fromEntries([...shapes].map(([name, shape]) => [name, fingerprintOf(shape)]));
    const position = laterOf(confirmed, run.version);
    return progressAt(position, position, { format: 1, tables }, run.uuids);
  }

  async follow(
    _from: FeedPosition,
    _uuids: Record<string, string>,
    sink: ChangeSink,
    context: RunContext,
  ): Promise<void> {
    const backoff = new Backoff(context);
    let checkedAt = performance.now();
    const onProgress = async (): Promise<void> => {
      backoff.reset();
      if (performance.now() - checkedAt < CHECK_SLOT_MS) return;
      // The stream says nothing when a table is taken out of the publication.
      await withDeadline(
        this.refuseLost(context),
        CHECK_SLOT_MS,
        () => new Disconnected("The source does not answer", "Run the same command again once it does."),
      );
      checkedAt = performance.now();
    };
    const follow = async (): Promise<void> => {
      await this.slot.endReader(context);
      const stream = await this.openStream(undefined, context);
      await new ChangePublisher(this.database, this.log, sink, context)
        .run(stream, onProgress)
        .finally(() => stream.close());
    };
    await backoff.retry(() => follow().catch((error: unknown) => this.explain(error, context)));
  }

  /** A slot has one reader, so while an extractor follows, its notes are asked instead. */
  async firstChangeAfter(position: FeedPosition, watchMs: number, context: RunContext): Promise<string | undefined> {
    const { log, slot } = this;
    if (!log.run.needsFeed) return undefined;
    const since = typeof position === "string" ? position : timeOfToken(position.token);
    await pause(watchMs, context.signal);
    const now = (await currentPosition(slot.pool, context)) as Version;
    return retrying(context, async () => {
      for (; ; await pause(POLL_MS, context.signal)) {
        stopIfAsked(context);
        await log.refresh();
        const { lastChange } = log.stream ? FEED_STATE.read(log.stream.wholeToken) : {};
        if (lastChange && lastChange.version > since) return lastChange.namespace;
        if (log.stream && log.stream.publishedUpTo >= now) return undefined;
        if (!(await slot.state(context))?.isActive) return this.peek(since, now, context);
      }
    });
  }

  async canResume(_position: FeedPosition, context: RunContext): Promise<boolean> {
    return this.log.awaitsFeed || (await this.whyLost(context)) === undefined;
  }

  private get log(): JobLog {
    return this.plannedLog as JobLog;
  }

  private get slot(): Slot {
    return new Slot(this.database.pool, slotName(this.log.plan.job, this.log.plan.id));
  }

  private shapesOf(collections: CollectionPlan[], context: RunContext): Promise<Map<string, Shape>> {
    return retrying(context, () => this.database.readShapes(collections.map(({ name }) => name)));
  }

  /** It confirms nothing, so the slot stays where it is. */
  private async peek(since: Version, until: Version, context: RunContext): Promise<string | undefined> {
    const { collections, source } = this.log.plan;
    const shapes = await this.shapesOf(collections, context);
    const stream = await this.openStream(since, context);
    try {
      for (;;) {
        const {
          changes: [first],
          caughtUpTo,
        } = await stream.next(context);
        stopIfAsked(context);
        const changed =
          first && [...shapes].find(([, shape]) => fingerprintOf(shape).leaves.includes(first.relation.oid));
        if (first) return `${source.database}.${changed?.[0] ?? "*"}`;
        if (caughtUpTo >= until) return undefined;
      }
    } finally {
      stream.close();
    }
  }

  private async openStream(from: Version | undefined, context: RunContext): Promise<ReplicationStream> {
    await this.refuseLost(context);
    return ReplicationStream.open(this.slot, from ?? timeOfToken((this.log.stream as StreamProgress).token));
  }

  /** The server has several ways to say that a slot is of no use. */
  private async explain(error: unknown, context: RunContext): Promise<never> {
    if (error instanceof SqlFailure)
      await this.refuseLost(context, /slot|publication|WAL segment/i.test(error.reason) ? error.reason : undefined);
    throw error;
  }

  private async refuseLost(context: RunContext, otherwise?: string): Promise<void> {
    const why = (await this.whyLost(context)) ?? otherwise;
    if (why === undefined) return;
    throw new Failure(
      `The source's change history is lost: ${why}.`,
      "Nothing was skipped. Run the same command with --catch-up, which reads everything again and follows from there.",
    );
  }

  private async whyLost(context: RunContext): Promise<string | undefined> {
    const { log, slot } = this;
    const state = await slot.state(context);
    await log.refresh();
    if (!state || !log.stream || !log.run.needsFeed) return `the replication slot ${slot.name} is gone`;
    if (state.isLost)
      return `the server has given up the replication slot ${slot.name}, or its publication was dropped`;
    // We confirm only what the job log has.
    if (state.confirmed > timeOfToken(log.stream.token))
      return `something else has read or replaced the replication slot ${slot.name}`;
    const published = await slot.published(context);
    const { uuids } = log.stream;
    const shapes = await this.shapesOf(log.plan.collections, context);
    const followed = [...shapes.values()].filter(
      ({ table }) => uuids[`${log.plan.source.database}.${table.name}`] === this.database.uuidOf(table),
    );
    const missing = followed.flatMap(tablesOf).find(({ oid }) => !published.includes(oid));
    return missing && !log.awaitsFeed ? `the publication ${slot.name} lacks the table ${missing.name}` : undefined;
  }
}
