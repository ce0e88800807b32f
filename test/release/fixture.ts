// Saves all that a job has stored, and puts it back on other servers.
import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { Partitioners } from "kafkajs";
import { BSON, type CollectionInfo, type Document, UUID } from "mongodb";
import { administer } from "../harness/databases.ts";
import { kafkaClient, topicsOf, withAdmin } from "../harness/kafka.ts";
import { waitFor } from "../harness/wait-for.ts";
import type { World } from "../harness/world.ts";

interface SavedCollection {
  database: string;
  name: string;
  uuid: string;
  indexes: Document[];
  documents: string[];
}

interface SavedRecord {
  key: string | null;
  value: string | null;
  headers: Record<string, string>;
}

interface Saved {
  collections: SavedCollection[];
  /** The records of each partition, by topic. */
  topics: Record<string, SavedRecord[][]>;
}

export function fixturePath(release: string, name: string): URL {
  return new URL(`./fixtures/${release}/${name}`, import.meta.url);
}

export async function saveFixture(release: string, world: World, databases = [world.name]): Promise<void> {
  const saved: Saved = { collections: [], topics: {} };
  for (const database of databases) {
    const db = world.mongo.db(database);
    for (const { name, info } of await db.listCollections<CollectionInfo>().toArray()) {
      const documents = await db.collection(name).find({}, { promoteValues: false }).toArray();
      saved.collections.push({
        database,
        name,
        uuid: String(info?.uuid),
        indexes: await db.collection(name).indexes(),
        documents: documents.map((document) => BSON.EJSON.stringify(document, { relaxed: false })),
      });
    }
  }
  for (const topic of await topicsOf(world.servers.brokers, world.name)) {
    saved.topics[topic] = await readTopic(world.servers.brokers, topic);
  }
  // A lease runs out by the clock, which may be earlier where the fixture is used.
  const options = ["--inserts", "--no-owner", "--no-acl", "--exclude-table-data=mongo2yb.leases"];
  const dump = execFileSync("pg_dump", [...options, world.to], { encoding: "utf8" });
  const statements = dump.split("\n").filter((line) => !/^(--|\\|SET |SELECT pg_catalog|$)/.test(line));
  mkdirSync(fixturePath(release, ""), { recursive: true });
  writeFileSync(fixturePath(release, `${world.name}.sql`), `${statements.join("\n")}\n`);
  writeFileSync(fixturePath(release, `${world.name}.json`), `${JSON.stringify(saved, null, 1)}\n`);
}

async function readTopic(brokers: string, topic: string): Promise<SavedRecord[][]> {
  const ends = await withAdmin(brokers, (admin) => admin.fetchTopicOffsets(topic));
  const partitions = ends.map((): SavedRecord[] => []);
  const consumer = kafkaClient(brokers).consumer({ groupId: `fixture-${topic}`, maxWaitTimeInMs: 100 });
  await consumer.subscribe({ topic, fromBeginning: true });
  await consumer.run({
    eachMessage: async ({ partition, message: { key, value, headers = {} } }) => {
      partitions[partition]?.push({
        key: key && String(key),
        value: value && String(value),
        headers: Object.fromEntries(Object.entries(headers).map(([name, text]) => [name, String(text)])),
      });
    },
  });
  await waitFor(`all of ${topic}`, () => ends.every(({ partition, high }) => partitions[partition]?.length === +high));
  await consumer.disconnect();
  return partitions;
}

/** Fills a new world that has the fixture's name. */
export async function restoreFixture(release: string, world: World): Promise<void> {
  const saved: Saved = JSON.parse(readFileSync(fixturePath(release, `${world.name}.json`), "utf8"));
  for (const { database, name, uuid, indexes, documents } of saved.collections) {
    // A job knows its source by the collections' UUIDs, which only this command can choose.
    const create = { op: "c", ns: `${database}.$cmd`, ui: new UUID(uuid), o: { create: name } };
    await world.mongo.db("admin").command({ applyOps: [create] });
    const db = world.mongo.db(database);
    await db.command({ createIndexes: name, indexes });
    await db.collection(name).insertMany(documents.map((text) => BSON.EJSON.parse(text, { relaxed: false })));
  }
  await administer(world.to, readFileSync(fixturePath(release, `${world.name}.sql`), "utf8"));
  await renumberTables(world);
  for (const [topic, partitions] of Object.entries(saved.topics)) await writeTopic(world, topic, partitions);
}

/** The one edit to what the release wrote: a restored table has another OID. */
async function renumberTables(world: World): Promise<void> {
  for (const { load_id, topic, details } of await world.sql("TABLE mongo2yb.collections")) {
    const names = JSON.parse(details).layout.tables.map(({ name }: { name: string }) => name);
    const rows = await world.sql("SELECT name::regclass::oid AS oid FROM unnest($1::text[]) AS name", [names]);
    await world.sql("UPDATE mongo2yb.collections SET details = $3 WHERE load_id = $1 AND topic = $2", [
      load_id,
      topic,
      details.replace(/"oids":\[[\d,]+\]/, `"oids":[${rows.map(({ oid }) => oid)}]`),
    ]);
  }
}

async function writeTopic({ servers }: World, topic: string, partitions: SavedRecord[][]): Promise<void> {
  const configEntries = [{ name: "retention.ms", value: "-1" }];
  await withAdmin(servers.brokers, async (admin) => {
    const topics = [{ topic, numPartitions: partitions.length, configEntries }];
    await admin.createTopics({ topics, waitForLeaders: false });
    await waitFor(`the leaders of ${topic}`, () => admin.fetchTopicOffsets(topic));
  });
  const producer = kafkaClient(servers.brokers).producer({ createPartitioner: Partitioners.DefaultPartitioner });
  await producer.connect();
  const messages = partitions.flatMap((records, partition) => records.map((record) => ({ ...record, partition })));
  await producer.send({ topic, messages }).finally(() => producer.disconnect());
}
