import { type CollectionPlan, type JobLog, type StreamProgress, timeOfToken } from "@mongo2yb/common/job";
import {
  type Cells,
  type ChangeBatch,
  currentPosition,
  type ReplicationStream,
  type RowChange,
  readAfter,
} from "@mongo2yb/common/postgres";
import { joinPages, LOWEST_VERSION, laterOf, type Page, type Version, versionPlus } from "@mongo2yb/common/records";
import { awaitedLater, mapLimited, type RunContext, reached, stopIfAsked } from "@mongo2yb/common/runtime";
import type { ChangeSink } from "../../../source.ts";
import type { SourceDatabase } from "../database.ts";
import { TableReader } from "../reading/table-reader.ts";
import { type Shape, tablesOf } from "../shape.ts";
import { type ChangedKeys, changedKeys, lastStateOf } from "./changed-keys.ts";
import { FEED_STATE, type FeedState, fingerprintOf, progressAt } from "./position.ts";

const LOOK_AT_CATALOG_MS = 1000;
const KEYS_PER_LOOKUP = 2500;
const LOOKUPS_AT_ONCE = 2;

/**
 * Takes only keys from the stream, and reads each document afresh. It retries nothing: a server that is shutting down
 * waits for as long as the stream is open.
 */
export class ChangePublisher {
  private readonly state: FeedState;
  private readonly uuids: Record<string, string>;
  private shapes = new Map<string, Shape>();
  /** Every change to rows, columns and partitions up to here is published. */
  private publishedUpTo: Version;
  private lookedAt = Number.NEGATIVE_INFINITY;
  /** Nothing was published with a later one. */
  private version: Version;
  /** By collection: where the source's log stood when an alteration was seen that is not yet dealt with. */
  private readonly alteredBy = new Map<string, Version>();

  constructor(
    private readonly database: SourceDatabase,
    private readonly log: JobLog,
    private readonly sink: ChangeSink,
    private readonly context: RunContext,
  ) {
    const { token, wholeToken, publishedUpTo, uuids } = log.stream as StreamProgress;
    this.state = FEED_STATE.read(wholeToken);
    this.uuids = { ...uuids };
    this.publishedUpTo = publishedUpTo;
    this.version = timeOfToken(token);
  }

  async run(stream: ReplicationStream, onProgress: () => Promise<void>): Promise<void> {
    const { context, log, sink } = this;
    let committed: Promise<Version> = Promise.resolve(LOWEST_VERSION);
    while (!context.signal.aborted) {
      const batch = await stream.next(context);
      if (batch.changes.length > 0) reached("read");
      await this.publish(batch);
      // The next batch is read while this one is on its way.
      const [confirmable] = [await committed, timeOfToken((log.stream as StreamProgress).token)].sort();
      stream.confirm(confirmable as Version);
      committed = awaitedLater(
        sink.commit(progressAt(batch.position, this.publishedUpTo, this.state, this.uuids)).then(() => batch.position),
      );
      await onProgress();
    }
    await committed;
  }

  private async publish(batch: ChangeBatch): Promise<void> {
    const { changes, position, caughtUpTo } = batch;
    const newest = changes.at(-1)?.version ?? LOWEST_VERSION;
    this.version = laterOf(this.version, newest);
    const known = new Set([...this.shapes.values()].flatMap(tablesOf).flatMap(({ leaves }) => leaves));
    const isDue =
      performance.now() - this.lookedAt > LOOK_AT_CATALOG_MS &&
      (caughtUpTo > this.publishedUpTo || this.shapes.size === 0);
    const looks = isDue || changes.some(({ relation }) => !known.has(relation.oid));
    const altered = looks ? await this.lookAtCatalog(batch) : [];
    for (const [name, shape] of this.shapes) {
      const collection = this.sink.planned(name) as CollectionPlan;
      const changed = await changedKeys(shape, changes, (text, values) => this.query(batch, text, values));
      if (changed.version && changed.version > (this.state.lastChange?.version ?? ""))
        this.state.lastChange = { namespace: collection.namespace, version: changed.version };
      const reader = new TableReader(
        this.database.pool,
        collection,
        async () => shape,
        this.database.settings.forCollection(name),
        this.context,
        batch.xids,
      );
      if (changed.keys.size > 0) await this.publishKeys(collection, shape, reader, changed, newest);
      if (changed.isAll || altered.includes(name)) await this.publishAll(collection, reader, position);
      if (looks && !this.alteredBy.has(name)) this.state.tables[name] = fingerprintOf(shape);
    }
    if (looks && this.alteredBy.size === 0) this.publishedUpTo = caughtUpTo;
  }

  /** A key that is not found is a delete. */
  private async publishKeys(
    collection: CollectionPlan,
    shape: Shape,
    reader: TableReader,
    { keys, writes }: ChangedKeys,
    version: Version,
  ): Promise<void> {
    const { sink } = this;
    const all = [...keys];
    const groups = Array.from({ length: Math.ceil(all.length / KEYS_PER_LOOKUP) }, (_, index) =>
      all.slice(index * KEYS_PER_LOOKUP, (index + 1) * KEYS_PER_LOOKUP),
    );
    const absent = new Set(keys);
    await mapLimited(this.context, groups, LOOKUPS_AT_ONCE, async (group) => {
      for await (const page of reader.lookUp(group)) {
        for (const { key } of page.unreadable ?? []) absent.delete(key);
        await sink.publishDocuments(collection, page, version, (key) => absent.delete(key));
      }
    });
    stopIfAsked(this.context);
    const { settings } = this.database;
    // An extractor that runs apart cannot know whether its loaders ignore deletes, unless it is told.
    const vanished = settings.has("cdc.deletes") && settings.get("cdc.deletes") === "apply" ? [] : [...absent];
    const lastStates = vanished.flatMap((key): [Page, Version][] => {
      const own = writes.get(key) ?? [];
      const page = own[0] && lastStateOf(shape, own);
      // It must lose to the delete, and to whatever was published of that row before a kill.
      return page ? [[page, versionPlus((own[0] as RowChange).version, -1)]] : [];
    });
    if (lastStates.length > 0) await sink.publishDocuments(collection, joinPages(lastStates), version);
    for (const [page, own] of lastStates) {
      // What is unreadable cannot have a version of its own within a page.
      if (page.unreadable?.length) await sink.publishDocuments(collection, { ...page, starts: [] }, own);
    }
    await sink.publishDeletes(collection, absent, version);
    sink.countChanges(collection, keys.size);
  }

  private async publishAll(collection: CollectionPlan, reader: TableReader, position: Version): Promise<void> {
    this.context.log(
      "info",
      `Reading all of ${collection.namespace} again, as one of its tables was truncated or altered`,
    );
    const version = this.nextVersion(position);
    for await (const page of reader.readAll()) {
      stopIfAsked(this.context);
      await this.sink.publishDocuments(collection, page, version);
    }
    await this.sink.sweep(collection, version);
  }

  /** It beats all that was published so far. Commits are further apart than one step, so it does not reach the next. */
  private nextVersion(position: Version): Version {
    this.version = position > this.version ? position : versionPlus(this.version, 1);
    return this.version;
  }

  /** Returns the collections whose documents may have changed without a word in the log. */
  private async lookAtCatalog(batch: ChangeBatch): Promise<string[]> {
    const { database, log, uuids } = this;
    // For a collection that a catch-up has just added.
    await log.refresh();
    await readAfter(database.pool, batch.xids, this.context, async () => {});
    const shapes = await database.readShapes(log.plan.collections.map(({ name }) => name));
    const altered: string[] = [];
    for (const collection of log.plan.collections) {
      const { name, namespace } = collection;
      const shape = shapes.get(name);
      const uuid = shape && database.uuidOf(shape.table);
      if (uuid !== undefined && uuid === log.run.uuids[namespace]) uuids[namespace] = uuid;
      if (shape && uuid === uuids[namespace]) {
        if (await this.isDueAfterAlteration(name, shape, batch)) altered.push(name);
        continue;
      }
      shapes.delete(name);
      this.alteredBy.delete(name);
      if (uuids[namespace])
        await this.sink.dropCollection(collection, shape ? "replaced" : "dropped", this.nextVersion(batch.position));
      uuids[namespace] = "";
    }
    this.shapes = shapes;
    this.lookedAt = performance.now();
    return altered;
  }

  /** Not before the stream has passed the alteration: an extractor that was stopped may have published the old columns with any version up to there. */
  private async isDueAfterAlteration(name: string, shape: Shape, batch: ChangeBatch): Promise<boolean> {
    if (!this.alteredBy.has(name) && (await this.isAltered(name, shape, batch)))
      this.alteredBy.set(name, (await currentPosition(this.database.pool, this.context)) as Version);
    const seenAt = this.alteredBy.get(name);
    return seenAt !== undefined && batch.caughtUpTo >= seenAt && this.alteredBy.delete(name);
  }

  private async isAltered(name: string, shape: Shape, batch: ChangeBatch): Promise<boolean> {
    const [before, now] = [this.state.tables[name], fingerprintOf(shape)];
    if (!before) return false;
    if (before.columns !== now.columns || before.leaves.some((oid) => !now.leaves.includes(oid))) return true;
    // As by ALTER COLUMN ... USING. Either alone, as by VACUUM FULL or SET NOT NULL, changes no value.
    if (before.files !== now.files && before.alterations !== now.alterations) return true;
    // A new partition with rows may have been attached with them.
    for (const oid of now.leaves.filter((leaf) => !before.leaves.includes(leaf))) {
      const [[partition] = []] = await this.query(batch, "SELECT $1::regclass", [oid]);
      if ((await this.query(batch, `SELECT 1 FROM ${partition} LIMIT 1`, [])).length > 0) return true;
    }
    return false;
  }

  private query({ xids }: ChangeBatch, text: string, values: unknown[]): Promise<Cells[]> {
    return readAfter(this.database.pool, xids, this.context, (session) => session.queryTexts(text, values));
  }
}
