import type { TopicPartition } from "../records/index.ts";
import { type RunContext, retrying, TransientError } from "../runtime/index.ts";
import { type BrokerAddress, BrokerLink } from "./broker-link.ts";
import { classifyKafkaError, errorOfCode, missingTopic, UNKNOWN_TOPIC } from "./errors.ts";
import type { KafkaSecurity } from "./security.ts";

interface Metadata {
  brokers: (BrokerAddress & { nodeId: number })[];
  controllerId: number;
  topicMetadata: {
    topic: string;
    topicErrorCode: number;
    partitionMetadata: { partitionId: number; leader: number }[];
  }[];
}

/** A broker works through a connection's requests one at a time, so those that wait long get a connection of their own. */
export type LinkPurpose = string;

/** Knows the brokers and which of them leads each partition, and keeps the links to them. */
export class Cluster {
  private readonly links = new Map<string, BrokerLink>();
  private readonly leaders = new Map<string, (BrokerAddress | undefined)[]>();
  private readonly proven = new Set<string>();
  private brokers: Metadata["brokers"] = [];
  private controllerId = -1;
  private contact = 0;
  private closed = false;

  constructor(
    private readonly seeds: BrokerAddress[],
    private readonly security: KafkaSecurity,
  ) {}

  get addresses(): BrokerAddress[] {
    return this.brokers;
  }

  get controller(): BrokerAddress {
    return this.brokers.find(({ nodeId }) => nodeId === this.controllerId) ?? (this.seeds[0] as BrokerAddress);
  }

  link(address: BrokerAddress, purpose: LinkPurpose): BrokerLink {
    if (this.closed) throw new Error("The Kafka connections are closed");
    const key = `${purpose} ${address.host}:${address.port}`;
    let link = this.links.get(key);
    if (!link || link.closed) {
      link = new BrokerLink({ host: address.host, port: address.port }, this.security, this.proven);
      this.links.set(key, link);
    }
    return link;
  }

  /** One try of a request. Its errors are sorted, and after a passing one the leaders are looked up afresh. */
  async attempt<T>(subject: string, request: () => Promise<T>): Promise<T> {
    try {
      return await request();
    } catch (error) {
      const sorted = classifyKafkaError(error, subject);
      if (sorted instanceof TransientError) this.leaders.clear();
      throw sorted;
    }
  }

  persist<T>(context: RunContext, subject: string, request: () => Promise<T>): Promise<T> {
    return retrying(context, () => this.attempt(subject, request));
  }

  /** Asks whichever broker answers, beginning with the one that did last time. */
  async askAny<T>(subject: string, request: (link: BrokerLink) => Promise<T>): Promise<T> {
    const candidates = [...this.seeds, ...this.brokers];
    for (let left = candidates.length; ; left--) {
      const link = this.link(candidates[this.contact % candidates.length] as BrokerAddress, "control");
      try {
        return await request(link);
      } catch (error) {
        if (!link.closed) throw error;
        this.contact++;
        const sorted = classifyKafkaError(error, `${subject} at ${link.name}`);
        if (left <= 1 || !(sorted instanceof TransientError)) throw sorted;
      }
    }
  }

  /** The partition count of each of these topics that exists. */
  async describe(topics: readonly string[]): Promise<Map<string, number>> {
    const counts = new Map<string, number>();
    // An empty list would ask for every topic of the cluster.
    if (topics.length === 0) return counts;
    const metadata = await this.askAny("the broker", (link) =>
      link.callUnchecked<Metadata>("Metadata", { topics, allowAutoTopicCreation: false }),
    );
    if (metadata.brokers.length > 0) this.brokers = metadata.brokers;
    this.controllerId = metadata.controllerId;
    for (const { topic, topicErrorCode, partitionMetadata } of metadata.topicMetadata) {
      this.leaders.delete(topic);
      if (topicErrorCode === UNKNOWN_TOPIC) continue;
      if (topicErrorCode !== 0) throw classifyKafkaError(errorOfCode(topicErrorCode), `topic ${topic}`);
      const leaders: (BrokerAddress | undefined)[] = [];
      for (const { partitionId, leader } of partitionMetadata) {
        leaders[partitionId] = this.brokers.find(({ nodeId }) => nodeId === leader);
      }
      this.leaders.set(topic, leaders);
      counts.set(topic, partitionMetadata.length);
    }
    return counts;
  }

  /** Every topic that we may see. */
  async listTopics(): Promise<string[]> {
    const { topicMetadata } = await this.askAny("the broker", (link) =>
      link.callUnchecked<Metadata>("Metadata", { topics: [], allowAutoTopicCreation: false }),
    );
    return topicMetadata.map(({ topic }) => topic);
  }

  /** Sorts partitions by the link to their leader. */
  async byLeader<T extends TopicPartition>(
    partitions: readonly T[],
    purpose: LinkPurpose,
  ): Promise<Map<BrokerLink, T[]>> {
    const unknown = partitions.filter(({ topic, partition }) => !this.leaders.get(topic)?.[partition]);
    const asked = [...new Set(unknown.map(({ topic }) => topic))];
    const found = await this.describe(asked);
    const missing = unknown.find(({ topic, partition }) => partition >= (found.get(topic) ?? 0));
    if (missing) throw missingTopic(missing.topic);
    const groups = new Map<BrokerLink, T[]>();
    for (const item of partitions) {
      const leader = this.leaders.get(item.topic)?.[item.partition];
      if (!leader) throw errorOfCode(LEADER_NOT_AVAILABLE);
      const link = this.link(leader, purpose);
      const group = groups.get(link) ?? [];
      group.push(item);
      groups.set(link, group);
    }
    return groups;
  }

  async leaderOf(partition: TopicPartition, purpose: LinkPurpose): Promise<BrokerLink> {
    const [link] = (await this.byLeader([partition], purpose)).keys();
    return link as BrokerLink;
  }

  async coordinatorOf(groupId: string, purpose: LinkPurpose): Promise<BrokerLink> {
    const { coordinator } = await this.askAny("the broker", (link) =>
      link.call((broker) => broker.findGroupCoordinator({ groupId, coordinatorType: 0 })),
    );
    return this.link(coordinator, purpose);
  }

  close(): void {
    this.closed = true;
    for (const link of this.links.values()) link.close();
  }
}

const LEADER_NOT_AVAILABLE = 5;

/** The shape in which requests list partitions. */
export function byTopic<T extends TopicPartition>(partitions: readonly T[]): { topic: string; partitions: T[] }[] {
  const topics = new Map<string, T[]>();
  for (const item of partitions) {
    const group = topics.get(item.topic) ?? [];
    group.push(item);
    topics.set(item.topic, group);
  }
  return [...topics].map(([topic, items]) => ({ topic, partitions: items }));
}
