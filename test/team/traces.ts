import { kafkaClient, topicsOf, type World, waitFor, withAdmin } from "../harness/index.ts";

export interface TopicRecord {
  key: Buffer | null;
  value: Buffer | null;
}

/** Every record that a topic holds, read by kafkajs's own consumer. */
export async function readTopic(brokers: string, topic: string): Promise<TopicRecord[]> {
  const offsets = await withAdmin(brokers, (admin) => admin.fetchTopicOffsets(topic));
  const expected = offsets.reduce((sum, { low, high }) => sum + Number(high) - Number(low), 0);
  const records: TopicRecord[] = [];
  const consumer = kafkaClient(brokers).consumer({ groupId: `reader-${crypto.randomUUID()}`, maxWaitTimeInMs: 50 });
  try {
    await consumer.subscribe({ topic, fromBeginning: true });
    await consumer.run({ autoCommit: false, eachMessage: async ({ message }) => void records.push(message) });
    await waitFor(`the records of ${topic}`, () => records.length >= expected);
  } finally {
    await consumer.disconnect();
  }
  return records;
}

export function groupsOf(brokers: string, job: string): Promise<string[]> {
  return withAdmin(brokers, async (admin) =>
    (await admin.listGroups()).groups.flatMap(({ groupId }) => (groupId.startsWith(`${job}.`) ? [groupId] : [])).sort(),
  );
}

export async function tablesOf(world: World): Promise<string[]> {
  const rows = await world.sql(
    `SELECT format('%I.%I', schemaname, tablename) AS name FROM pg_tables
     WHERE schemaname NOT IN ('pg_catalog', 'information_schema')`,
  );
  return rows.map(({ name }) => name).sort();
}

/** All that a job has left in its topics and in the target, as one text to search. */
export async function everythingStored(world: World): Promise<string> {
  const { brokers } = world.servers;
  const texts: string[] = [];
  for (const topic of await topicsOf(brokers, world.name)) {
    texts.push(...(await readTopic(brokers, topic)).map(({ key, value }) => `${key} ${value}`));
  }
  for (const table of await tablesOf(world)) {
    texts.push(...(await world.sql(`SELECT t::text AS row FROM ${table} t`)).map(({ row }) => row));
  }
  return texts.join("\n");
}
