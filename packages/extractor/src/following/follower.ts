import type { RawValue } from "@mongo2yb/common/ejson";
import { type CollectionPlan, type StreamProgress, timeOfToken } from "@mongo2yb/common/job";
import { type Version, versionPlus } from "@mongo2yb/common/records";
import { Backoff, Failure, mapLimited, type RunContext, reached, retrying } from "@mongo2yb/common/runtime";
import type { Extraction } from "../extraction.ts";
import { addCollections, draftCollections } from "../planning/planner.ts";
import type { ProgressRecorder } from "../reading/progress-recorder.ts";
import type { Publisher } from "../reading/publisher.ts";
import { listCollections, patternOf, uuidOf, wantedNames } from "../source/catalog.ts";
import type { Page } from "../source/cursor.ts";
import { lookUp, lookupGroups, readAll } from "../source/lookup.ts";
import { Query } from "../source/query.ts";
import { restoreValue, storeValue } from "../source/raw-value.ts";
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

/** Publishes the source's changes until the context stops. */
export async function followChanges(
  extraction: Extraction,
  publisher: Publisher,
  recorder: ProgressRecorder,
  context: RunContext,
): Promise<void> {
  const follower = new Follower(extraction, publisher, recorder, context);
  const backoff = new Backoff(context);
  // The server ends the stream when the database is dropped.
  while (!context.signal.aborted) await backoff.retry(() => follower.follow(() => backoff.reset()));
}

class Follower {
  private readonly names: string[];
  private readonly queries = new Map<string, Query>();
  private readonly changes: StreamProgress["changes"];
  private readonly uuids: StreamProgress["uuids"];
  private readonly dropsAhead = new Set<string>();
  private position: RawValue | Version;
  private noted = "";

  constructor(
    private readonly extraction: Extraction,
    private readonly publisher: Publisher,
    private readonly recorder: ProgressRecorder,
    private readonly context: RunContext,
  ) {
    const { stream, run } = extraction.log;
    const saved = extraction.log.savedStream;
    this.position = saved ? restoreValue(saved.wholeToken) : run.version;
    this.uuids = { ...(saved ?? run).uuids };
    this.changes = { ...stream?.changes };
    this.names = wantedNames(extraction.settings);
  }

  async follow(onProgress: () => void): Promise<void> {
    for await (const page of readEvents(this.extraction.source, this.names, this.position)) {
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
      this.advance(event.token, false);
      first = index + 1;
    }
    await this.publishChanges(events.slice(first));
    if (token) this.advance(token, drained);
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
    const deliveries: Promise<void>[] = [];
    for (const [name, writes] of byCollection) {
      const collection = await this.planned(name);
      if (!collection) continue;
      // A collection that is new, or back after a drop, must be known to tell when it is replaced.
      if (!this.uuids[collection.namespace]) await this.isSameCollection(collection);
      await mapLimited(this.context, [...lookupGroups(writes.keys())], LOOKUPS_AT_ONCE, (keys) =>
        this.publishKeys(collection, keys, writes, last.time, deliveries),
      );
      this.changes[collection.namespace] = (this.changes[collection.namespace] ?? 0) + writes.size;
    }
    await Promise.all(deliveries);
    reached("published");
    this.advance(last.token, false);
  }

  /** Publishes each key's state as of `time` or later. A key that is not found is a delete. */
  private async publishKeys(
    collection: CollectionPlan,
    keys: string[],
    writes: Map<string, Writes>,
    time: Version,
    deliveries: Promise<void>[],
  ): Promise<void> {
    const absent = new Set(keys);
    const pages = lookUp(this.extraction.source, this.queryOf(collection), keys, time);
    await this.publishPages(collection, pages, time, deliveries, (key) => absent.delete(key));
    const unexplained = [...absent].filter((key) => writes.get(key)?.lastOperation !== "delete");
    // In a collection that was dropped since, every key is absent. That is for cdc.onDrop to deal with.
    if (unexplained.length > 0 && !(await this.isSameCollection(collection))) {
      for (const key of unexplained) absent.delete(key);
    }
    const vanished = [...absent].filter((key) => writes.get(key)?.wholeWrites);
    await this.publishVanished(collection, vanished, writes, time, deliveries);
    const delivery = await this.publisher.begin(collection, "delete", time, this.context);
    delivery.addDeletes(absent);
    deliveries.push(delivery.finish());
  }

  /** An extractor that runs apart cannot know whether its loaders ignore deletes, unless it is told. */
  private async publishVanished(
    collection: CollectionPlan,
    keys: string[],
    writes: Map<string, Writes>,
    time: Version,
    deliveries: Promise<void>[],
  ): Promise<void> {
    const { source, settings } = this.extraction;
    const query = this.queryOf(collection);
    if ((settings.has("cdc.deletes") && settings.get("cdc.deletes") === "apply") || query.usesJavaScript) return;
    const deleted = await deletedAmong(source, query, keys, time);
    if (deleted.length === 0) return;
    const counts = new Map(deleted.map((key) => [key, writes.get(key)?.wholeWrites ?? 0]));
    // As old as can be: older than the delete that follows, even where one transaction did both, and than whatever an
    // extractor published of these documents before it was killed.
    const next = versionPlus(timeOfPosition(this.position), 1);
    const version = next < time ? next : versionPlus(time, -1);
    await this.publishPages(collection, readLastWrites(source, query, counts, this.position), version, deliveries);
  }

  private async publishPages(
    collection: CollectionPlan,
    pages: AsyncGenerator<Page>,
    time: Version,
    deliveries: Promise<void>[],
    onKey?: (key: string) => void,
  ): Promise<void> {
    for await (const page of pages) {
      const delivery = await this.publisher.begin(collection, "change", time, this.context);
      delivery.addPage(page, onKey);
      deliveries.push(delivery.finish());
    }
  }

  private async isSameCollection({ name, namespace }: CollectionPlan): Promise<boolean> {
    const uuid = await uuidOf(this.extraction.source, name, this.context);
    if (uuid === undefined) return false;
    this.uuids[namespace] ||= uuid;
    if (uuid === this.uuids[namespace]) return true;
    if (
      this.dropsAhead.has(namespace) ||
      (await isDropAhead(this.extraction.source, name, this.position, this.context))
    ) {
      this.dropsAhead.add(namespace);
      return false;
    }
    // Resharding gives a collection a new UUID, and the stream tells nothing of that.
    this.uuids[namespace] = uuid;
    return true;
  }

  private async handleDropOrRename({ collection, renamedTo, operation, time }: ChangeEvent): Promise<void> {
    const { log, source } = this.extraction;
    // A rename also replaces whatever had the new name.
    const lost = log.plan.collections.filter(({ name }) => name === collection || name === renamedTo);
    for (const gone of lost) {
      const replaced = gone.name === renamedTo;
      if (replaced && !this.uuids[gone.namespace]) continue;
      await this.applyOnDrop(gone, replaced ? "replaced" : operation === "drop" ? "dropped" : "renamed", time);
    }
    if (renamedTo === undefined || !new RegExp(patternOf(this.names)).test(renamedTo)) return;
    // The stream has no events for the documents that a rename brings along.
    const arrived = await this.planned(renamedTo);
    if (!arrived) return;
    await retrying(this.context, async () => {
      const deliveries: Promise<void>[] = [];
      await this.publishPages(arrived, readAll(source, this.queryOf(arrived), time), time, deliveries);
      await Promise.all(deliveries);
    });
    await this.isSameCollection(arrived);
  }

  private async applyOnDrop(collection: CollectionPlan, what: string, version: Version): Promise<void> {
    const { log, transport, settings } = this.extraction;
    const { namespace, topic } = collection;
    const onDrop = settings.forCollection(collection.name).get("cdc.onDrop");
    if (onDrop === "stop") {
      await this.recorder.flush();
      throw new Failure(
        `The followed collection ${namespace} was ${what}, and its table still has its rows.`,
        "Run again with cdc.onDrop=truncate to remove them, or with cdc.onDrop=ignore to keep them.",
      );
    }
    const consequence = onDrop === "ignore" ? "its rows stay" : "its rows are removed";
    this.context.log("warn", `${namespace} was ${what}; ${consequence}, as cdc.onDrop=${onDrop} asks`);
    this.uuids[namespace] = "";
    this.dropsAhead.delete(namespace);
    if (onDrop === "ignore") return;
    const offsets = (await transport.offsets([collection], "end"))[topic] ?? [];
    await log.add({ type: "sweep", sweep: { topic, version, offsets, cause: "drop" } });
  }

  /** Adds a collection that was created since the plan was made. Undefined if it is already gone again. */
  private async planned(name: string): Promise<CollectionPlan | undefined> {
    const { log, source } = this.extraction;
    const find = (): CollectionPlan | undefined => log.plan.collections.find((collection) => collection.name === name);
    if (find()) return find();
    const entries = (await listCollections(source, this.context, name)).filter(({ kind }) => kind === "collection");
    await addCollections(this.extraction, await draftCollections(this.extraction, entries, this.context), this.context);
    return find();
  }

  private queryOf(collection: CollectionPlan): Query {
    const query = this.queries.get(collection.name) ?? new Query(collection, this.extraction.settings);
    this.queries.set(collection.name, query);
    return query;
  }

  /** Only an empty page shows that no further event has the token's time, as the events of a transaction do. */
  private advance(wholeToken: RawValue, drained: boolean): void {
    this.position = wholeToken;
    const token = dataOfToken(wholeToken);
    const time = timeOfToken(token);
    const publishedUpTo = drained ? time : versionPlus(time, -1);
    if (this.noted === token + publishedUpTo) return;
    this.noted = token + publishedUpTo;
    const { changes, uuids } = structuredClone({ changes: this.changes, uuids: this.uuids });
    const stream = { token, wholeToken: storeValue(wholeToken), publishedUpTo, changes, uuids };
    this.recorder.note({ run: 0, ranges: {}, stream });
  }
}
