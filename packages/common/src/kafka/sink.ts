import Decoder from "kafkajs/src/protocol/decoder.js";
import Encoder from "kafkajs/src/protocol/encoder.js";
import { type BatchWriter, partitionName, type RecordSink, type TopicPartition } from "../records/index.ts";
import { awaitedLater, Failure, Mutex, type RunContext } from "../runtime/index.ts";
import { sealBatch } from "./batch-envelope.ts";
import type { Cluster } from "./cluster.ts";
import type { Compression } from "./codecs.ts";
import { errorOfCode } from "./errors.ts";
import { readConfigs } from "./topic-configs.ts";

const ALL_REPLICAS = -1;
const REPLICATION_TIMEOUT_MS = 10_000;
/** Just under Kafka's default, for when we may not ask. */
const USUAL_MAX_BYTES = 1_000_000;

/**
 * Publishes one batch a request, and one at a time per partition, so that order holds and each answer is about one
 * batch. A retry may store a batch twice, which the loader takes in its stride.
 */
export class KafkaSink implements RecordSink {
  readonly windowBytes = 12 << 20;
  private readonly mutex = new Map<string, Mutex>();
  /** Where each partition ended after our last batch. */
  private readonly ends = new Map<string, number>();
  private readonly limits = new Map<string, Promise<number>>();

  constructor(
    private readonly cluster: Cluster,
    private readonly options: { compression: Compression; maxMessageBytes: number | undefined },
    private readonly context: RunContext,
  ) {}

  maxBatchBytes(topic: string): Promise<number> {
    const limit = this.limits.get(topic) ?? this.askLimit(topic);
    this.limits.set(topic, limit);
    return limit;
  }

  publish(to: TopicPartition, batch: BatchWriter, context: RunContext): Promise<{ offset: number; memory: Buffer }> {
    const name = partitionName(to);
    const mutex = this.mutex.get(name) ?? new Mutex();
    this.mutex.set(name, mutex);
    const sealed = awaitedLater(sealBatch(batch, this.options.compression));
    return mutex.runExclusive(async () => {
      const bytes = await sealed;
      const offset = await this.cluster.persist(context, `writing to ${name}`, () => this.produce(to, bytes));
      if (offset < (this.ends.get(name) ?? 0)) throw lostTail(name, offset);
      this.ends.set(name, offset + batch.count);
      return { offset, memory: batch.bytes };
    });
  }

  private async produce(to: TopicPartition, batch: Buffer): Promise<number> {
    const link = await this.cluster.leaderOf(to, "produce");
    const request = new Encoder().writeString(null).writeInt16(ALL_REPLICAS).writeInt32(REPLICATION_TIMEOUT_MS);
    request.writeInt32(1).writeString(to.topic).writeInt32(1).writeInt32(to.partition).writeInt32(batch.length);
    const answer = new Decoder(await link.sendRaw("Produce", await link.versionOf("Produce"), [request.buffer, batch]));
    answer.forward(4); // one topic
    const topic = answer.readString();
    answer.forward(4); // one partition
    if (topic !== to.topic || answer.readInt32() !== to.partition) {
      throw new Error(`The broker answered about another partition than ${partitionName(to)}`);
    }
    const errorCode = answer.readInt16();
    const offset = Number(answer.readInt64());
    answer.forward(16); // append time, log start
    link.throttle(answer.readInt32());
    if (errorCode !== 0) throw errorOfCode(errorCode);
    return offset;
  }

  private askLimit(topic: string): Promise<number> {
    const wanted = this.options.maxMessageBytes;
    return this.cluster.persist(this.context, `reading the settings of ${topic}`, async () => {
      const configs = await readConfigs(this.cluster, topic);
      const allowed = Number(configs["max.message.bytes"] ?? wanted ?? USUAL_MAX_BYTES);
      return Math.min(allowed, wanted ?? allowed);
    });
  }
}

function lostTail(name: string, offset: number): Failure {
  return new Failure(
    `Kafka has lost records of ${name} that it had acknowledged, from offset ${offset} on. ` +
      "An unclean leader election or a damaged disk does that.",
    "Set unclean.leader.election.enable=false on the brokers, and copy afresh with `mongo2yb migrate --restart`.",
  );
}
