import { isGroupOfJob } from "../job/index.ts";
import type {
  GroupSpec,
  LogName,
  Offsets,
  Position,
  RecordBatch,
  TopicShape,
  Transport,
  WorkGroup,
} from "../records/index.ts";
import type { WorkerRole, WorkerSlot } from "../records/transport.ts";
import { forFirstContact, messageOf, Refusal, type RunContext, TransientError } from "../runtime/index.ts";
import type { Settings } from "../settings/index.ts";
import type { BrokerAddress } from "./broker-link.ts";
import { byTopic, Cluster } from "./cluster.ts";
import type { Compression } from "./codecs.ts";
import { errorOfCode, missingTopic, typeOf } from "./errors.ts";
import { FULL_FETCH } from "./fetch.ts";
import { KafkaGroup } from "./group.ts";
import { KafkaLogStore, logTopic } from "./log-store.ts";
import { kafkaSecurity } from "./security.ts";
import { KafkaSink } from "./sink.ts";
import { KafkaSource } from "./source.ts";
import { readConfigs, refuseLossyConfigs } from "./topic-configs.ts";
import { createTopics, deleteTopics, listOffsets, type TopicSpec } from "./topics.ts";

export async function openKafka(job: string, settings: Settings, context: RunContext): Promise<Transport> {
  const seeds = (settings.get("kafka.brokers") ?? []).map(parseBroker);
  const cluster = new Cluster(seeds, kafkaSecurity(settings));
  try {
    const fetchVersion = await cluster.persist(forFirstContact(context), "the broker", async () => {
      await cluster.describe([logTopic(job, "plan")]);
      return cluster.askAny("the broker", (link) => link.versionOf("Fetch"));
    });
    return new KafkaTransport(job, cluster, settings, compressionFor(settings, cluster, fetchVersion), context);
  } catch (error) {
    cluster.close();
    throw error;
  }
}

function compressionFor(settings: Settings, cluster: Cluster, fetchVersion: number): Compression {
  const wanted = settings.get("kafka.compression");
  if (wanted !== "auto") return wanted;
  // Compression pays on a network, and only costs time where the brokers share this machine.
  const local = cluster.addresses.every(({ host }) => /^(localhost|127\.[\d.]+|::1)$/.test(host));
  // Event Hubs, which is known by its old protocol, has no lz4.
  return local || fetchVersion < FULL_FETCH ? "none" : "lz4";
}

function parseBroker(text: string): BrokerAddress {
  const colon = text.lastIndexOf(":");
  return { host: text.slice(0, colon).replace(/^\[|\]$/g, ""), port: Number(text.slice(colon + 1)) };
}

class KafkaTransport implements Transport {
  readonly kind = "kafka";
  readonly sink: KafkaSink;
  readonly logStore: KafkaLogStore;

  constructor(
    private readonly job: string,
    private readonly cluster: Cluster,
    private readonly settings: Settings,
    compression: Compression,
    private readonly context: RunContext,
  ) {
    const maxMessageBytes = settings.get("kafka.maxMessageBytes");
    this.sink = new KafkaSink(cluster, { compression, maxMessageBytes }, context);
    const logSink = new KafkaSink(cluster, { compression: "none", maxMessageBytes: undefined }, context);
    this.logStore = new KafkaLogStore(job, cluster, logSink, context);
  }

  group(spec: GroupSpec): WorkGroup {
    return new KafkaGroup(this.cluster, spec, this.settings.get("kafka.sessionTimeoutMs"));
  }

  workerSlots(): Record<WorkerRole, WorkerSlot[]> {
    return { extractor: [], loader: [] };
  }

  takeSlot(): void {}

  /** Any number of processes share the job through its groups. */
  exclusively<T>(context: RunContext, work: (scope: RunContext) => Promise<T>): Promise<T> {
    return work(context);
  }

  async checkTopics(topics: readonly TopicShape[]): Promise<void> {
    await this.refuseLossyTopics(topics);
    await createTopics(this.cluster, this.specs(topics), true, this.context);
  }

  async createTopics(topics: readonly TopicShape[]): Promise<Offsets> {
    await this.refuseLossyTopics(topics);
    const specs = this.specs(topics);
    await createTopics(this.cluster, specs, false, this.context);
    // A topic that was there before keeps its own number of partitions.
    const shapes = await this.cluster.persist(this.context, "creating topics", async () => {
      const counts = await this.cluster.describe(specs.map(({ topic }) => topic));
      const late = specs.find(({ topic }) => !counts.get(topic));
      if (late) throw missingTopic(late.topic);
      return [...counts].map(([topic, partitions]) => ({ topic, partitions }));
    });
    return this.offsets(shapes, "end");
  }

  offsets(topics: readonly TopicShape[], edge: "first" | "end"): Promise<Offsets> {
    return listOffsets(this.cluster, topics, edge, this.context);
  }

  batchesAt(from: Position): Promise<RecordBatch[]> {
    return new KafkaSource(this.cluster).refetch(from, this.context);
  }

  async commitOffsets(groupId: string, positions: readonly Position[]): Promise<void> {
    if (positions.length === 0) return;
    const request = { groupId, memberId: "", groupGenerationId: -1, topics: byTopic(positions) };
    try {
      const link = await this.cluster.coordinatorOf(groupId, "control");
      await link.call((broker) => broker.offsetCommit(request));
    } catch (error) {
      this.context.log("debug", `Could not commit the offsets of group ${groupId}: ${messageOf(error)}`);
    }
  }

  members(groupId: string): Promise<string[]> {
    return this.cluster.persist(this.context, `group ${groupId}`, async () => {
      const link = await this.cluster.coordinatorOf(groupId, "control");
      const { groups } = await link.call((broker) => broker.describeGroups({ groupIds: [groupId] }));
      return groups.flatMap(({ members }) => members.map(({ clientId }) => clientId.replace(/^mongo2yb-\w+-/, "")));
    });
  }

  async listJobs(): Promise<string[]> {
    const topics = new Set(await this.cluster.persist(this.context, "listing topics", () => this.cluster.listTopics()));
    const prefixes = new Set([...topics].map((topic) => topic.split(".")[0] as string));
    return [...prefixes].filter((job) => topics.has(logTopic(job, "plan")) && topics.has(logTopic(job, "progress")));
  }

  async remove(topics: readonly string[]): Promise<{ topics: string[]; groups: string[] }> {
    const groups = await this.deleteGroups();
    // The plan goes last: until then a second try can still find out what belongs to the job.
    const first = await deleteTopics(this.cluster, [...topics, logTopic(this.job, "progress")], this.context);
    const last = await deleteTopics(this.cluster, [logTopic(this.job, "plan")], this.context);
    this.logStore.forget();
    return { topics: [...first, ...last], groups };
  }

  async close(): Promise<void> {
    this.cluster.close();
  }

  /** The log of a job that has begun is past refusing. Records that retention takes from a data topic are noticed. */
  private async refuseLossyTopics(topics: readonly TopicShape[]): Promise<void> {
    const { cluster, context } = this;
    const plan = logTopic(this.job, "plan");
    const logs = [plan, logTopic(this.job, "progress")];
    const existing = await cluster.persist(context, "reading the topics' settings", () =>
      cluster.describe([...logs, ...topics.map(({ topic }) => topic)]),
    );
    const hasBegun =
      existing.has(plan) && (await this.offsets([{ topic: plan, partitions: 1 }], "end"))[plan]?.[0] !== 0;
    for (const topic of existing.keys()) {
      const isLog = logs.includes(topic);
      if (isLog && hasBegun) continue;
      const configs = await cluster.persist(context, `reading the settings of ${topic}`, () =>
        readConfigs(cluster, topic),
      );
      refuseLossyConfigs(topic, configs, isLog && this.settings.get("kafka.retentionMs") < 0);
    }
  }

  private specs(topics: readonly TopicShape[]): TopicSpec[] {
    const { settings } = this;
    const replicationFactor = settings.get("kafka.replicationFactor");
    const kept = { "cleanup.policy": "delete", "retention.bytes": "-1" };
    const optionalConfigs = { "compression.type": "producer", "unclean.leader.election.enable": "false" };
    const maxBytes = settings.get("kafka.maxMessageBytes");
    const configs = {
      ...kept,
      "retention.ms": String(settings.get("kafka.retentionMs")),
      ...(maxBytes && { "max.message.bytes": String(maxBytes) }),
    };
    const log = (name: LogName): TopicSpec => ({
      topic: logTopic(this.job, name),
      partitions: 1,
      replicationFactor,
      configs: { ...kept, "retention.ms": "-1" },
      // Small segments, so that trimming frees the disk too. Confluent Cloud allows no less than 50 MiB.
      optionalConfigs: { ...optionalConfigs, "segment.bytes": String(64 << 20) },
    });
    return [
      log("plan"),
      log("progress"),
      ...topics.map(({ topic, partitions }) => ({ topic, partitions, replicationFactor, configs, optionalConfigs })),
    ];
  }

  /** The members of a killed process take a few seconds to expire, so a group in use is waited for that long. */
  private async deleteGroups(): Promise<string[]> {
    const { cluster } = this;
    const deleted: string[] = [];
    const deadline = performance.now() + this.settings.get("kafka.sessionTimeoutMs") + EXPIRY_GRACE_MS;
    await cluster.persist(this.context, "deleting groups", async () => {
      await cluster.describe([logTopic(this.job, "plan")]);
      for (const address of cluster.addresses) {
        const link = cluster.link(address, "control");
        const { groups } = await link.call((broker) => broker.listGroups());
        for (const { groupId } of groups.filter((group) => isGroupOfJob(this.job, group.groupId))) {
          const { results } = await link.call((broker) => broker.deleteGroups([groupId]));
          const errorCode = results[0]?.errorCode ?? 0;
          const type = typeOf(errorOfCode(errorCode));
          if (type === "NON_EMPTY_GROUP") throw groupInUse(groupId, performance.now() < deadline);
          if (errorCode !== 0 && type !== "GROUP_ID_NOT_FOUND") throw errorOfCode(errorCode);
          deleted.push(groupId);
        }
      }
    });
    return deleted;
  }
}

const EXPIRY_GRACE_MS = 3000;

function groupInUse(groupId: string, mayBeDead: boolean): Error {
  const cause = `The job is still running: the group ${groupId} has members`;
  const fix = "Stop its extractors and loaders (`mongo2yb status` lists them), then run the same command again.";
  return mayBeDead ? new TransientError(cause, fix) : new Refusal(`${cause}.`, fix);
}
