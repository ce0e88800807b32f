import type { RawValue } from "@mongo2yb/common/ejson";
import { HistoryLost, type MongoConnection, Unauthorized } from "@mongo2yb/common/mongodb";
import { LOWEST_VERSION, laterOf, type Version, versionPlus } from "@mongo2yb/common/records";
import { Backoff, type RunContext, stopIfAsked } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import { wantedNames } from "../../../collection-names.ts";
import type { CatalogEntry, Write, WriteHistory } from "../../../source.ts";
import { Query } from "../reading/query.ts";
import type { ChangeEvent } from "./change-event.ts";
import { PROBE_AWAIT_MS, readEvents, timeOfPosition } from "./events.ts";

/** What makes a filter's result depend on more than the document. */
const VOLATILE = /\$\$NOW|\$\$CLUSTER_TIME|\$rand\b|\$sampleRate|\$function|\$where/;

/** A change stream of its own, which is read for keys alone. */
export class MongoWriteHistory implements WriteHistory {
  constructor(
    private readonly connection: MongoConnection,
    private readonly settings: Settings,
  ) {}

  whyIncomplete({ name, kind, isCapped }: CatalogEntry): string | undefined {
    const query = new Query({ name, kind, estimatedDocuments: 0, estimatedBytes: 0 }, this.settings);
    const texts = [query.settings.get("mongo.where"), query.settings.get("mongo.pipeline")];
    if (this.connection.readConcern !== "majority") return "mongo.readConcern is local";
    if (isCapped && this.connection.deployment.isBefore5)
      return "MongoDB does not tell what a capped collection evicts";
    if (VOLATILE.test(texts.join())) return "what its filter lets through can change without a write";
    return query.whyNotFollowable;
  }

  async *read(after: Version, context: RunContext): AsyncGenerator<Write[]> {
    const { connection } = this;
    const now = (await connection.clusterTime(context)) ?? LOWEST_VERSION;
    const unknown = (whyAny: string): Write[] => [
      { collection: undefined, version: versionPlus(laterOf(now, after), 1), whyAny },
    ];
    if (now < after) return yield unknown("the source's clock has gone back, as after a restore");
    const backoff = new Backoff(context);
    for (let position: RawValue | Version = after; ; ) {
      try {
        for await (const { events, token, drained } of readEvents(
          connection,
          wantedNames(this.settings),
          position,
          PROBE_AWAIT_MS,
        )) {
          stopIfAsked(context);
          backoff.reset();
          yield events.flatMap(writesOf);
          position = token ?? position;
          // The events of a transaction share one time, so more may come with this one until the stream is drained.
          if (token && timeOfPosition(token) >= versionPlus(now, drained ? 0 : 1)) return;
        }
        return yield unknown("the database was dropped");
      } catch (error) {
        if (error instanceof HistoryLost)
          return yield unknown("the source's change history no longer reaches back that far");
        if (error instanceof Unauthorized) return yield unknown("this user may not read the source's change stream");
        await backoff.after(error);
      }
    }
  }
}

function writesOf({ collection, key, renamedTo, operation, time: version }: ChangeEvent): Write[] {
  if (collection !== undefined && key !== undefined) return [{ collection, key, version }];
  if (collection === undefined) return [];
  const gone = { collection, version, whyAny: `the collection was ${operation === "drop" ? "dropped" : "renamed"}` };
  return renamedTo === undefined
    ? [gone]
    : [gone, { collection: renamedTo, version, whyAny: "another collection took its name" }];
}
