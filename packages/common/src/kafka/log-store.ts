import {
  BatchWriter,
  contentOf,
  encodeHeaders,
  isLastPart,
  joinParts,
  type LogName,
  type LogRecord,
  type LogStore,
  publishInParts,
  type RecordSink,
  readRecords,
  roomForValue,
  type TopicPartition,
} from "../records/index.ts";
import { awaitedLater, Notifier, pause, type RunContext } from "../runtime/index.ts";
import type { Cluster } from "./cluster.ts";
import { errorOfCode, typeOf } from "./errors.ts";
import { type FetchResult, fetchFrom } from "./fetch.ts";
import { KafkaSource } from "./source.ts";
import { listOffsets } from "./topics.ts";

const NO_TOPIC_WAIT_MS = 100;

export function logTopic(job: string, name: LogName): string {
  return `${job}.${name}`;
}

/** Keeps each list in a topic of one partition. */
export class KafkaLogStore implements LogStore {
  private readonly seen = new Set<LogName>();
  private mayTrim = true;

  constructor(
    private readonly job: string,
    private readonly cluster: Cluster,
    private readonly sink: RecordSink,
    private readonly context: RunContext,
  ) {}

  async append(name: LogName, entry: string): Promise<void> {
    const to = this.partition(name);
    const value = Buffer.from(entry);
    if (value.length > roomForValue(await this.sink.maxBatchBytes(to.topic), 0)) {
      await publishInParts(this.sink, to, { key: Buffer.alloc(0), value, headers: {} }, this.context);
    } else {
      await this.sink.publish(to, BatchWriter.ofOne(value, -1, value.length, encodeHeaders({})), this.context);
    }
  }

  async read(name: LogName, from: number, waitMs: number, context: RunContext): ReturnType<LogStore["read"]> {
    const at = this.partition(name);
    const entries: string[] = [];
    if (!(await this.exists(name, context))) {
      await pause(Math.min(waitMs, NO_TOPIC_WAIT_MS), context.signal);
      return { entries, next: 0 };
    }
    for (let next = from; ; ) {
      const result = await this.fetch(name, next, next === from ? waitMs : 0, context);
      if (!result) return { entries, next };
      if (result.outOfRange) {
        const first = await listOffsets(this.cluster, [{ topic: at.topic, partitions: 1 }], "first", context);
        const firstOffset = first[at.topic]?.[0] ?? 0;
        if (firstOffset < next) return { entries: [], next: 0 };
        next = firstOffset;
        continue;
      }
      const records: LogRecord[] = [];
      for (const batch of result.batches) readRecords(batch, next, records);
      for (const record of records) {
        const value = await this.wholeValue(at, record, context);
        if (value) entries.push(value.toString());
      }
      next = result.batches.at(-1)?.nextOffset ?? next;
      if (next >= result.endOffset) return { entries, next };
    }
  }

  async trim(name: LogName, before: number): Promise<void> {
    if (!this.mayTrim) return;
    const at = this.partition(name);
    await this.cluster.persist(this.context, `trimming ${at.topic}`, async () => {
      const link = await this.cluster.leaderOf(at, "control");
      if (!(await link.offers("DeleteRecords"))) return;
      const topics = [{ topic: at.topic, partitions: [{ partition: 0, offset: before }] }];
      const answer = await link.callUnchecked<{ topics: { partitions: { errorCode: number }[] }[] }>("DeleteRecords", {
        topics,
      });
      // Any other failure is made good by the next trim.
      if (typeOf(errorOfCode(answer.topics[0]?.partitions[0]?.errorCode ?? 0)) !== "TOPIC_AUTHORIZATION_FAILED") return;
      this.mayTrim = false;
      this.context.log("warn", `${at.topic} will keep growing, since we lack the Delete right on it`);
    });
  }

  /** After the topics were deleted on purpose. */
  forget(): void {
    this.seen.clear();
  }

  private async exists(name: LogName, context: RunContext): Promise<boolean> {
    if (this.seen.has(name)) return true;
    const { topic } = this.partition(name);
    const found = await this.cluster.persist(context, `reading ${topic}`, () => this.cluster.describe([topic]));
    if (found.has(topic)) this.seen.add(name);
    return found.has(topic);
  }

  /** Undefined if the context stopped while we waited. */
  private async fetch(
    name: LogName,
    offset: number,
    waitMs: number,
    context: RunContext,
  ): Promise<FetchResult | undefined> {
    const position = { ...this.partition(name), offset };
    const fetched = this.cluster.persist(context, `reading ${position.topic}`, async () => {
      const link = await this.cluster.leaderOf(position, waitMs > 0 ? position.topic : "control");
      return (await fetchFrom(link, [position], waitMs))[0];
    });
    if (waitMs === 0) return fetched;
    const settled = new Notifier();
    awaitedLater(fetched.finally(() => settled.notify()));
    await settled.wait(context.signal);
    return context.signal.aborted ? undefined : fetched;
  }

  private async wholeValue(at: TopicPartition, record: LogRecord, context: RunContext): Promise<Buffer | undefined> {
    if (!record.part) return contentOf(record);
    if (!isLastPart(record.part)) return undefined;
    const value = await joinParts(new KafkaSource(this.cluster), at, record, record.part, context);
    return Buffer.isBuffer(value) ? value : undefined;
  }

  private partition(name: LogName): TopicPartition {
    return { topic: logTopic(this.job, name), partition: 0 };
  }
}
