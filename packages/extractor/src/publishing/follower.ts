import type { CollectionPlan, StoredValue, StreamProgress, Sweep } from "@mongo2yb/common/job";
import type { Page, Version } from "@mongo2yb/common/records";
import { Failure, type RunContext, reached, stopIfAsked } from "@mongo2yb/common/runtime";
import { changeFeedOf, type Extraction } from "../extraction.ts";
import { addCollections, planCollections } from "../planning/planner.ts";
import type { ChangeSink, DropKind } from "../source.ts";
import type { ProgressRecorder } from "./progress-recorder.ts";
import type { Publisher } from "./publisher.ts";

/** Has the source keep its changes, and tells the extractors that wait for that. */
export async function beginFeed(extraction: Extraction, context: RunContext): Promise<void> {
  const { log } = extraction;
  const run = log.run.number;
  const start = await changeFeedOf(extraction).begin?.(context);
  await log.record({
    run,
    ranges: {},
    hasFeed: true,
    stream: start && { ...start, changes: log.stream?.changes ?? {} },
  });
}

/** Publishes the source's changes until the context stops. */
export async function followChanges(
  extraction: Extraction,
  publisher: Publisher,
  recorder: ProgressRecorder,
  context: RunContext,
): Promise<void> {
  const { log } = extraction;
  while (log.awaitsFeed && !context.signal.aborted) await log.changed.wait(context.signal);
  if (context.signal.aborted) return;
  const sink = new Follower(extraction, publisher, recorder, context);
  return changeFeedOf(extraction).follow(log.feedPosition, (log.savedStream ?? log.run).uuids, sink, context);
}

class Follower implements ChangeSink {
  private readonly changes: StreamProgress["changes"];
  private readonly unacknowledged: Promise<void>[] = [];
  private committed: Pick<StreamProgress, "token" | "publishedUpTo"> | undefined;

  constructor(
    private readonly extraction: Extraction,
    private readonly publisher: Publisher,
    private readonly recorder: ProgressRecorder,
    private readonly context: RunContext,
  ) {
    this.changes = { ...extraction.log.stream?.changes };
  }

  async untilRunEnds(): Promise<StoredValue[]> {
    const { log } = this.extraction;
    while (!log.end) {
      await log.changed.wait(this.context.signal);
      stopIfAsked(this.context);
    }
    return log.positions;
  }

  planned(name: string): CollectionPlan | undefined {
    return this.extraction.log.plan.collections.find((collection) => collection.name === name);
  }

  async ensurePlanned(name: string): Promise<CollectionPlan | undefined> {
    const { extraction, context } = this;
    if (!this.planned(name)) {
      const entries = (await extraction.source.listCollections(context, name)).filter(
        ({ kind }) => kind === "collection",
      );
      await addCollections(extraction, await planCollections(extraction, entries, context), context);
    }
    return this.planned(name);
  }

  async publishDocuments(
    collection: CollectionPlan,
    page: Page,
    version: Version,
    onKey?: (key: string) => void,
  ): Promise<void> {
    const delivery = await this.publisher.begin(collection, "change", version, this.context);
    delivery.addPage(page, onKey);
    this.unacknowledged.push(delivery.finish());
  }

  async publishDeletes(collection: CollectionPlan, keys: Iterable<string>, version: Version): Promise<void> {
    const delivery = await this.publisher.begin(collection, "delete", version, this.context);
    delivery.addDeletes(keys);
    this.unacknowledged.push(delivery.finish());
  }

  countChanges({ namespace }: CollectionPlan, changes: number): void {
    this.changes[namespace] = (this.changes[namespace] ?? 0) + changes;
  }

  async dropCollection(collection: CollectionPlan, how: DropKind, version: Version): Promise<void> {
    const { settings } = this.extraction;
    const { name, namespace } = collection;
    const onDrop = settings.forCollection(name).get("cdc.onDrop");
    if (onDrop === "stop") {
      await this.recorder.flush();
      throw new Failure(
        `The followed collection ${namespace} was ${how}, and its table still has its rows.`,
        "Run again with cdc.onDrop=truncate to remove them, or with cdc.onDrop=ignore to keep them.",
      );
    }
    const consequence = onDrop === "ignore" ? "its rows stay" : "its rows are removed";
    this.context.log("warn", `${namespace} was ${how}; ${consequence}, as cdc.onDrop=${onDrop} asks`);
    if (onDrop !== "ignore") await this.sweep(collection, version, "drop");
  }

  async sweep(collection: CollectionPlan, version: Version, cause: Sweep["cause"] = "catchUp"): Promise<void> {
    const { log, transport } = this.extraction;
    const { topic } = collection;
    await this.untilAcknowledged();
    const offsets = (await transport.offsets([collection], "end"))[topic] ?? [];
    await log.add({ type: "sweep", sweep: { topic, version, offsets, cause } });
  }

  async commit(position: Omit<StreamProgress, "changes">): Promise<void> {
    await this.untilAcknowledged();
    if (this.committed?.token === position.token && this.committed.publishedUpTo === position.publishedUpTo) return;
    this.committed = position;
    this.recorder.note({ run: 0, ranges: {}, stream: { ...position, changes: { ...this.changes } } });
  }

  private async untilAcknowledged(): Promise<void> {
    if (this.unacknowledged.length === 0) return;
    await Promise.all(this.unacknowledged.splice(0));
    reached("published");
  }
}
