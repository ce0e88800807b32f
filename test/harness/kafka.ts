import { type Admin, Kafka, logLevel } from "kafkajs";

/** kafkajs's own client, which shares no record code with the product. */
export function kafkaClient(brokers: string): Kafka {
  return new Kafka({
    brokers: brokers.split(","),
    logLevel: logLevel.NOTHING,
    retry: { retries: 3, initialRetryTime: 100 },
  });
}

export async function withAdmin<T>(brokers: string, work: (admin: Admin) => Promise<T>): Promise<T> {
  const admin = kafkaClient(brokers).admin();
  await admin.connect();
  return work(admin).finally(() => admin.disconnect());
}

export function topicsOf(brokers: string, job: string): Promise<string[]> {
  return withAdmin(brokers, async (admin) =>
    (await admin.listTopics()).filter((topic) => topic.startsWith(`${job}.`)).sort(),
  );
}

export async function deleteTopicsOf(brokers: string, job: string): Promise<void> {
  const topics = await topicsOf(brokers, job);
  if (topics.length > 0) await withAdmin(brokers, (admin) => admin.deleteTopics({ topics }));
}

/** How many records were ever written to a topic. */
export function recordsIn(brokers: string, topic: string): Promise<number> {
  return withAdmin(brokers, async (admin) =>
    (await admin.fetchTopicOffsets(topic)).reduce((sum, { high }) => sum + Number(high), 0),
  );
}
