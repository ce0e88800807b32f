import type { RawValue } from "@mongo2yb/common/ejson";
import { type CollectionPlan, type StreamProgress, timeOfToken } from "@mongo2yb/common/job";
import { lookupGroups, type MongoConnection, restoreValue, storeValue } from "@mongo2yb/common/mongodb";
import { type Version, versionPlus } from "@mongo2yb/common/records";
import { mapLimited, type RunContext, reached, retrying } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import { nameMatcher, wantedNames } from "../../../collection-names.ts";
import type { ChangeSink, DropKind, FeedPosition } from "../../../source.ts";
import { listCollections } from "../reading/catalog.ts";
import { lookUp, readAll } from "../reading/lookup.ts";
import { Query } from "../reading/query.ts";
import type { ChangeEvent } from "./change-event.ts";
import { dataOfToken, type EventPage, readEvents, timeOfPosition } from "./events.ts";
import { isDropAhead } from "./probe.ts";
import { deletedAmong, readLastWrites, WHOLE_WRITES } from "./vanished.ts";

const LOOKUPS_AT_ONCE = 3;

/** What a page of events did to one document. */
interface Writes {
  lastOperation: string;
  wholeWrites: number;
}

/** Turns events, which carry only keys, into whole documents and deletes. */
export class ChangeStream {
  private readonly names: string[];
  private readonly queries = new Map<string, Query>();
  private readonly dropsAhead = new Set<string>();
  private position: RawValue | Version;

  constructor(
    private readonly connection: MongoConnection,
    private readonly settings: Settings,
    from: FeedPosition,
    private readonly uuids: StreamProgress["uuids"],
    private readonly sink: ChangeSink,
    private readonly context: RunContext,
  ) {
    this.position = typeof from === "string" ? from : restoreValue(from.wholeToken);
    this.names = wantedNames(settings);
  }

  /** Goes on from where the last call ended. */
  async read(onProgress: () => void): Promise<void> {
    for await (const page of readEvents(this.connection, this.names, this.position)) {
      if (this.context.signal.aborted) return;
      await this.handle(page);
      onProgress();
    }
  }

  private async handle({ events, token, drained }: EventPage): Promise<void> {
    let first = 0;
    for (const [index, event] of events.entries()) {
      if (event.operation !== "drop" && event.operation !== "rename") continue;
      await this.publishChanges(events.slice(first, index));
      await this.handleDropOrRename(event);
      await this.commit(event.token, false);
      first = index + 1;
    }
    await this.publishChanges(events.slice(first));
    if (token) await this.commit(token, drained);
  }

  private async publishChanges(events: ChangeEvent[]): Promise<void> {
    const last = events.at(-1);
    if (!last) return;
    reached("read");
    const byCollection = new Map<string, Map<string, Writes>>();
    for (const { collection, key, operation } of events) {
      if (collection === undefined || key === undefined) continue;
      const writes = byCollection.get(collection) ?? new Map<string, Writes>();
      const wholeWrites = (writes.get(key)?.wholeWrites ?? 0) + Number(WHOLE_WRITES.includes(operation));
      byCollection.set(collection, writes.set(key, { lastOperation: operation, wholeWrites }));
    }
    for (const [name, writes] of byCollection) {
      const collection = await this.sink.ensurePlanned(name);
      if (!collection) continue;
      // A collection that is new, or back after a drop, must be known to tell when it is replaced.
      if (!this.uuids[collection.namespace]) await this.isSameCollection(collection);
      await mapLimited(this.context, [...lookupGroups(writes.keys())], LOOKUPS_AT_ONCE, (keys) =>
        this.publishKeys(collection, keys, writes, last.time),
      );
      this.sink.countChanges(collection, writes.size);
    }
    await this.commit(last.token, false);
  }

  /** Publishes each key's state as of `time` or later. A key that is not found is a delete. */
  private async publishKeys(
    collection: CollectionPlan,
    keys: string[],
    writes: Map<string, Writes>,
    time: Version,
  ): Promise<void> {
    const absent = new Set(keys);
    for await (const page of lookUp(this.connection, this.queryOf(collection), keys, time)) {
      await this.sink.publishDocuments(collection, page, time, (key) => absent.delete(key));
    }
    const unexplained = [...absent].filter((key) => writes.get(key)?.lastOperation !== "delete");
    // In a collection that was dropped since, every key is absent. That is for cdc.onDrop to deal with.
    if (unexplained.length > 0 && !(await this.isSameCollection(collection))) {
      for (const key of unexplained) absent.delete(key);
    }
    const vanished = [...absent].filter((key) => writes.get(key)?.wholeWrites);
    await this.publishVanished(collection, vanished, writes, time);
    await this.sink.publishDeletes(collection, absent, time);
  }

  /** An extractor that runs apart cannot know whether its loaders ignore deletes, unless it is told. */
  private async publishVanished(
    collection: CollectionPlan,
    keys: string[],
    writes: Map<string, Writes>,
    time: Version,
  ): Promise<void> {
    const { connection, settings } = this;
    const query = this.queryOf(collection);
    if ((settings.has("cdc.deletes") && settings.get("cdc.deletes") === "apply") || query.usesJavaScript) return;
    const deleted = await deletedAmong(connection, query, keys, time);
    if (deleted.length === 0) return;
    const counts = new Map(deleted.map((key) => [key, writes.get(key)?.wholeWrites ?? 0]));
    // The lowest version that will do. It must lose to the delete that follows, even where one transaction did both,
    // and to whatever an extractor published of these documents before it was killed.
    const next = versionPlus(timeOfPosition(this.position), 1);
    const version = next < time ? next : versionPlus(time, -1);
    for await (const page of readLastWrites(connection, query, counts, this.position)) {
      await this.sink.publishDocuments(collection, page, version);
    }
  }

  private async isSameCollection({ name, namespace }: CollectionPlan): Promise<boolean> {
    const [entry] = await listCollections(this.connection, this.context, name);
    if (!entry) return false;
    this.uuids[namespace] ||= entry.uuid;
    if (entry.uuid === this.uuids[namespace]) return true;
    if (this.dropsAhead.has(namespace) || (await isDropAhead(this.connection, name, this.position, this.context))) {
      this.dropsAhead.add(namespace);
      return false;
    }
    // Resharding gives a collection a new UUID, and the stream tells nothing of that.
    this.uuids[namespace] = entry.uuid;
    return true;
  }

  private async handleDropOrRename({ collection, renamedTo, operation, time }: ChangeEvent): Promise<void> {
    const gone = collection === undefined ? undefined : this.sink.planned(collection);
    if (gone) await this.drop(gone, operation === "drop" ? "dropped" : "renamed", time);
    if (renamedTo === undefined) return;
    // A rename also replaces whatever had the new name.
    const replaced = this.sink.planned(renamedTo);
    if (replaced && this.uuids[replaced.namespace]) await this.drop(replaced, "replaced", time);
    // The stream has no events for the documents that a rename brings along.
    const arrived = nameMatcher(this.names)(renamedTo) && (await this.sink.ensurePlanned(renamedTo));
    if (!arrived) return;
    await retrying(this.context, async () => {
      for await (const page of readAll(this.connection, this.queryOf(arrived), time)) {
        await this.sink.publishDocuments(arrived, page, time);
      }
    });
    await this.isSameCollection(arrived);
  }

  private async drop(collection: CollectionPlan, how: DropKind, time: Version): Promise<void> {
    await this.sink.dropCollection(collection, how, time);
    this.uuids[collection.namespace] = "";
    this.dropsAhead.delete(collection.namespace);
  }

  private queryOf(collection: CollectionPlan): Query {
    const query = this.queries.get(collection.name) ?? new Query(collection, this.settings);
    this.queries.set(collection.name, query);
    return query;
  }

  /** The events of a transaction share one time. So until the stream is `drained`, more may come with the token's. */
  private async commit(wholeToken: RawValue, drained: boolean): Promise<void> {
    const token = dataOfToken(wholeToken);
    const time = timeOfToken(token);
    const publishedUpTo = drained ? time : versionPlus(time, -1);
    await this.sink.commit({ token, wholeToken: storeValue(wholeToken), publishedUpTo, uuids: { ...this.uuids } });
    this.position = wholeToken;
  }
}
