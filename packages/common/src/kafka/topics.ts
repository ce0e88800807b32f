import { type Offsets, partitionsOf, type TopicShape } from "../records/index.ts";
import { Failure, Refusal, type RunContext, TransientError } from "../runtime/index.ts";
import { byTopic, type Cluster } from "./cluster.ts";
import { classifyKafkaError, errorOfCode, typeOf, UNKNOWN_TOPIC } from "./errors.ts";

export interface TopicSpec extends TopicShape {
  replicationFactor: number | undefined;
  configs: Record<string, string>;
  /** Asked for at first, and left out if the service's policy objects. */
  optionalConfigs: Record<string, string>;
}

interface TopicAnswers {
  topicErrors: { topic: string; errorCode: number; errorMessage?: string | null }[];
}

const ALREADY_EXISTS = 36;
const OBJECTIONS = new Set<unknown>(["POLICY_VIOLATION", "INVALID_CONFIG"]);
const REQUEST_TIMEOUT_MS = 10_000;
const NOT_ALLOWED = new Set<unknown>([
  "TOPIC_AUTHORIZATION_FAILED",
  "CLUSTER_AUTHORIZATION_FAILED",
  "POLICY_VIOLATION",
]);

/** Creates those that are missing. With `validateOnly` it just finds out whether it could. */
export function createTopics(
  cluster: Cluster,
  specs: readonly TopicSpec[],
  validateOnly: boolean,
  context: RunContext,
): Promise<void> {
  return cluster.persist(context, "creating topics", async () => {
    const existing = await cluster.describe(specs.map(({ topic }) => topic));
    const missing = specs.filter(({ topic }) => !existing.has(topic));
    if (missing.length === 0) return;
    const firstFailure = async (withOptional: boolean): Promise<TopicAnswers["topicErrors"][number] | undefined> => {
      const topics = missing.map(({ topic, partitions, replicationFactor, configs, optionalConfigs }) => ({
        topic,
        numPartitions: partitions,
        replicationFactor: replicationFactor ?? -1,
        configEntries: Object.entries({ ...configs, ...(withOptional && optionalConfigs) }).map(([name, value]) => ({
          name,
          value,
        })),
      }));
      const { topicErrors } = await cluster
        .link(cluster.controller, "control")
        .callUnchecked<TopicAnswers>("CreateTopics", { topics, validateOnly, timeout: REQUEST_TIMEOUT_MS });
      return topicErrors.find(({ errorCode }) => errorCode !== 0 && errorCode !== ALREADY_EXISTS);
    };
    let failed = await firstFailure(true);
    if (failed && OBJECTIONS.has(typeOf(errorOfCode(failed.errorCode)))) failed = await firstFailure(false);
    if (!failed) return;
    const error = errorOfCode(failed.errorCode);
    const cause = `Kafka would not create the topic ${failed.topic}: ${failed.errorMessage ?? error.message}`;
    if (NOT_ALLOWED.has(typeOf(error))) {
      throw new Refusal(
        cause,
        `Ask for these topics, then run the same command again:\n${missing.map(commandFor).join("\n")}`,
      );
    }
    if (classifyKafkaError(error, "") instanceof TransientError) throw error;
    throw new Refusal(
      cause,
      "Check kafka.partitions, kafka.replicationFactor and kafka.retentionMs, or choose another --job.",
    );
  });
}

function commandFor({ topic, partitions, replicationFactor, configs }: TopicSpec): string {
  const options = Object.entries(configs).map(([name, value]) => `--config ${name}=${value}`);
  if (replicationFactor) options.push(`--replication-factor ${replicationFactor}`);
  return `  kafka-topics.sh --bootstrap-server "$BROKERS" --create --topic ${topic} --partitions ${partitions} ${options.join(" ")}`;
}

/** Returns those that existed, once the broker has stopped listing them. */
export async function deleteTopics(cluster: Cluster, names: readonly string[], context: RunContext): Promise<string[]> {
  const deleted = new Set<string>();
  await cluster.persist(context, "deleting topics", async () => {
    const topics = [...(await cluster.describe(names)).keys()];
    if (topics.length === 0) return;
    const { topicErrors } = await cluster
      .link(cluster.controller, "control")
      .callUnchecked<TopicAnswers>("DeleteTopics", { topics, timeout: REQUEST_TIMEOUT_MS });
    for (const { topic, errorCode } of topicErrors) {
      const error = errorOfCode(errorCode);
      if (NOT_ALLOWED.has(typeOf(error))) {
        throw new Failure(
          `Kafka would not delete the topic ${topic}: ${error.message}`,
          "Ask for the Delete right on the job's topics, or leave them and use another --job.",
        );
      }
      if (errorCode !== 0 && errorCode !== UNKNOWN_TOPIC) throw error;
      deleted.add(topic);
    }
    throw new TransientError("Kafka is still deleting the topics", "Run the same command again.");
  });
  return [...deleted];
}

export function listOffsets(
  cluster: Cluster,
  shapes: readonly TopicShape[],
  edge: "first" | "end",
  context: RunContext,
): Promise<Offsets> {
  const timestamp = edge === "first" ? -2 : -1;
  const wanted = partitionsOf(shapes).map((partition) => ({ ...partition, timestamp }));
  return cluster.persist(context, "listing offsets", async () => {
    const offsets: Offsets = {};
    for (const [link, led] of await cluster.byLeader(wanted, "control")) {
      const { responses } = await link.call((broker) =>
        broker.listOffsets({ isolationLevel: 0, topics: byTopic(led) }),
      );
      for (const { topic, partitions } of responses) {
        offsets[topic] ??= [];
        for (const { partition, offset } of partitions) offsets[topic][partition] = Number(offset);
      }
    }
    return offsets;
  });
}
