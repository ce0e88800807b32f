import type { CollectionPlan } from "@mongo2yb/common/job";
import type { MongoConnection } from "@mongo2yb/common/mongodb";
import { HistoryLost } from "@mongo2yb/common/mongodb";
import { Backoff, Refusal, type RunContext } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { CatalogEntry, ChangeFeed, ChangeSink, FeedPosition } from "../../../source.ts";
import { Query } from "../reading/query.ts";
import { ChangeStream } from "./change-stream.ts";
import { firstChangeAfter } from "./probe.ts";

const UNFOLLOWABLE_SERVICES = {
  "Amazon DocumentDB": "it has no cluster time, by which a change is ordered against the copy",
  "Azure Cosmos DB": "its change stream leaves out deletes",
};

/** The database's change stream. */
export class MongoChangeFeed implements ChangeFeed {
  constructor(
    private readonly connection: MongoConnection,
    private readonly settings: Settings,
  ) {}

  check(collections: CollectionPlan[], clocked: boolean): void {
    const { service } = this.connection.deployment;
    if (service !== "MongoDB") {
      throw new Refusal(
        `--follow does not work with ${service}: ${UNFOLLOWABLE_SERVICES[service]}.`,
        "Copy without it, keep up with mongo.incremental.field, and end with --catch-up once writes have stopped.",
      );
    }
    if (this.connection.readConcern !== "majority") {
      throw new Refusal(
        "--follow cannot be used with mongo.readConcern=local: a change stream has only what a majority has.",
        "Leave one of them out.",
      );
    }
    if (!clocked) {
      throw new Refusal(
        "--follow needs a change stream, and this MongoDB server is not part of a replica set.",
        "Start it as a replica set (one member is enough), or set mongo.incremental.field and run the job repeatedly.",
      );
    }
    for (const collection of collections) {
      const reason = new Query(collection, this.settings).whyNotFollowable;
      if (!reason) continue;
      throw new Refusal(
        `${collection.namespace} cannot be followed: ${reason}.`,
        "Copy it in a job of its own without --follow and refresh that with --catch-up or mongo.incremental.field, " +
          "or follow the collections behind it and define a view in SQL.",
      );
    }
  }

  blindSpots(entries: CatalogEntry[]): string[] {
    const { database, deployment } = this.connection;
    return entries
      .filter(({ isCapped }) => isCapped && deployment.isBefore5)
      .map(
        ({ name }) =>
          `${database}.${name} is capped, and before 5.0 MongoDB does not tell of evicted documents, ` +
          "so their rows stay until a --catch-up",
      );
  }

  async follow(
    from: FeedPosition,
    uuids: Record<string, string>,
    sink: ChangeSink,
    context: RunContext,
  ): Promise<void> {
    const stream = new ChangeStream(this.connection, this.settings, from, { ...uuids }, sink, context);
    const backoff = new Backoff(context);
    // The server ends the stream when the database is dropped.
    while (!context.signal.aborted) await backoff.retry(() => stream.read(() => backoff.reset()));
  }

  firstChangeAfter(position: FeedPosition, watchMs: number, context: RunContext): Promise<string | undefined> {
    return firstChangeAfter(this.connection, this.settings, position, watchMs, context);
  }

  async canResume(position: FeedPosition, context: RunContext): Promise<boolean> {
    try {
      await this.firstChangeAfter(position, 0, context);
      return true;
    } catch (error) {
      if (error instanceof HistoryLost) return false;
      throw error;
    }
  }
}
