// The settings of topics that someone else has made for the job.
import { Refusal } from "../runtime/index.ts";
import type { Cluster } from "./cluster.ts";
import { typeOf } from "./errors.ts";

const TOPIC_RESOURCE = 2;
const NAMES = ["max.message.bytes", "cleanup.policy", "retention.ms", "retention.bytes"] as const;

export type TopicConfigs = Partial<Record<(typeof NAMES)[number], string>>;

/** Empty if we may not ask, or the service cannot tell. */
export async function readConfigs(cluster: Cluster, topic: string): Promise<TopicConfigs> {
  const link = await cluster.leaderOf({ topic, partition: 0 }, "control");
  if (!(await link.offers("DescribeConfigs"))) return {};
  const resources = [{ type: TOPIC_RESOURCE, name: topic, configNames: [...NAMES] }];
  try {
    const answer = await link.call((broker) => broker.describeConfigs({ resources }));
    const entries = answer.resources[0]?.configEntries ?? [];
    return Object.fromEntries(entries.map(({ configName, configValue }) => [configName, configValue]));
  } catch (error) {
    if (typeOf(error) === "TOPIC_AUTHORIZATION_FAILED") return {};
    throw error;
  }
}

/** Compaction keeps one record for each key, and so loses the parts of a large document and a job's log. */
export function refuseLossyConfigs(topic: string, configs: TopicConfigs, mustBeKept: boolean): void {
  const refusal = (name: keyof TopicConfigs, effect: string, wanted: string, other = ""): Refusal =>
    new Refusal(
      `The topic ${topic} has ${name}=${configs[name]}, so Kafka would ${effect}.`,
      `Change that${other}, then run the same command again:\n  kafka-configs.sh --bootstrap-server "$BROKERS" --alter ` +
        `--topic ${topic} --add-config ${name}=${wanted}`,
    );
  if (configs["cleanup.policy"]?.includes("compact"))
    throw refusal("cleanup.policy", "remove records that the job needs", "delete");
  const limit = (["retention.ms", "retention.bytes"] as const).find((name) => Number(configs[name]) >= 0);
  if (limit && mustBeKept)
    throw refusal(limit, "in time forget the job", "-1", ", or accept the limit by setting kafka.retentionMs");
}
