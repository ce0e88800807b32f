import { randomBytes } from "node:crypto";
import { readdirSync, statSync, truncateSync } from "node:fs";
import { join } from "node:path";
import kafkajs from "kafkajs";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { column, numbersIn, refusal, tablesOf, upTo } from "../copy/results.ts";
import { newWorld, recordsIn, SLOW, set, testEach, type World, waitFor, withAdmin } from "../harness/index.ts";
import { FOLLOW, ONE_WORKER, stopCleanly } from "../live/mirror.ts";
import { startKafkaProxy, startTcpProxy, type TcpProxy } from "../proxies/index.ts";
import { type KafkaServer, startKafka } from "../servers/index.ts";
import { makeScratchDirectory } from "../servers/leftovers.ts";

const KEPT = { "retention.ms": "-1" };
const dataTopic = ({ name }: World) => `${name}.${name}.items`;

async function withItems(count: number, servers = {}): Promise<World> {
  const world = await newWorld("kafka", servers);
  await world.fill("items", count, (n) => ({ _id: n, n, text: `item ${n} `.repeat(50) }));
  return world;
}

function makeTopics(world: World, configs: { plan: object; items: object }): Promise<boolean> {
  const specs = [
    [`${world.name}.plan`, configs.plan],
    [`${world.name}.progress`, configs.plan],
    [dataTopic(world), configs.items],
  ] as const;
  const topics = specs.map(([topic, own]) => ({
    topic,
    numPartitions: 1,
    configEntries: Object.entries(own).map(([name, value]) => ({ name, value })),
  }));
  return withAdmin(world.servers.brokers, (admin) => admin.createTopics({ topics, waitForLeaders: false }));
}

async function asService(world: World, service: Parameters<typeof startKafkaProxy>[1]) {
  const proxy = await startKafkaProxy(world.servers.brokers, service);
  onTestFinished(proxy.close);
  world.brokers = proxy.address;
  return proxy;
}

testEach(["snappy", "zstd", "gzip", "lz4"])("reads topics that the broker compresses with %s", async (codec) => {
  const world = await withItems(200);
  const configs = { ...KEPT, "compression.type": codec };
  await makeTopics(world, { plan: configs, items: configs });
  await world.succeed("migrate", ONE_WORKER);
  expect(await numbersIn(world, "items")).toEqual(upTo(200));
});

testEach([
  ["cleanup.policy=compact", { plan: KEPT, items: { "cleanup.policy": "compact" } }],
  ["cleanup.policy=compact,delete", { plan: { ...KEPT, "cleanup.policy": "compact,delete" }, items: {} }],
  ["retention.ms=604800000", { plan: {}, items: {} }],
])("refuses topics that were made with %s", async (setting, configs) => {
  const world = await withItems(1);
  await makeTopics(world, configs);
  for (const command of ["plan", "extract", "migrate"])
    expect(refusal(await world.run(command))).toContain(`has ${setting}, so`);
  expect(await tablesOf(world)).toEqual([]);
});

it("takes a limited retention that the user has accepted", async () => {
  const world = await withItems(3);
  await makeTopics(world, { plan: {}, items: {} });
  await world.succeed("migrate", set({ "kafka.retentionMs": 604_800_000 }));
  expect(await numbersIn(world, "items")).toEqual(upTo(3));
});

it("asks for segments that Confluent Cloud allows and no unclean election, and does without what a policy forbids", async () => {
  const [open, strict] = [await withItems(3), await withItems(3)];
  await asService(strict, { forbiddenConfigs: ["unclean.leader.election.enable"] });
  const ownConfigs = async (world: World) => {
    await world.succeed("migrate", ONE_WORKER);
    const resources = [{ type: kafkajs.ConfigResourceTypes.TOPIC, name: `${world.name}.plan` }];
    const answer = await withAdmin(world.servers.brokers, (admin) =>
      admin.describeConfigs({ resources, includeSynonyms: false }),
    );
    const own = answer.resources[0]?.configEntries.filter(
      ({ configSource }) => configSource === kafkajs.ConfigSource.TOPIC_CONFIG,
    );
    return Object.fromEntries(own?.map(({ configName, configValue }) => [configName, configValue]) ?? []);
  };
  expect(await ownConfigs(open)).toMatchObject({
    "segment.bytes": "67108864",
    "unclean.leader.election.enable": "false",
  });
  expect(await ownConfigs(strict)).toEqual({ ...KEPT, "cleanup.policy": "delete", "retention.bytes": "-1" });
});

it("speaks the versions of Event Hubs, and refuses older ones by name", async () => {
  const world = await withItems(200);
  const { service } = await asService(world, { versions: { 0: 7, 1: 6, 3: 5, 19: 2, 21: -1 } });
  await world.succeed("migrate", ONE_WORKER);
  expect(await numbersIn(world, "items")).toEqual(upTo(200));
  service.versions[1] = 4;
  expect(refusal(await world.run("status"))).toContain("does not offer the request Fetch");
});

describe("a broker of its own", () => {
  const data = join(makeScratchDirectory("kafka-data"), "logs");
  let kafka: KafkaServer;
  let link: TcpProxy;
  beforeAll(async () => {
    const advertise = async (address: string) => {
      link = await startTcpProxy(address);
      return link.address;
    };
    kafka = await startKafka({ advertise, properties: { "log.dirs": data } });
  });
  afterAll(() => Promise.all([kafka?.remove(), link?.close()]));

  it(
    "is waited for while a fetch takes longer than any limit, and its silence is not blamed on the address",
    SLOW,
    async () => {
      const world = await newWorld("kafka", { brokers: link.address });
      await world.fill("items", 30, (n) => ({ _id: n, n, text: randomBytes(50_000).toString("hex") }));
      await world.succeed("extract", set({ "kafka.partitions": 1 }));
      link.conditions.bytesPerSecond = 160_000;
      onTestFinished(() => {
        link.conditions.bytesPerSecond = Number.POSITIVE_INFINITY;
        link.restore();
      });
      const loader = world.start("load", [...FOLLOW, ...set({ "migration.retrySeconds": 0 })]);
      await waitFor("the rows", async () => !loader.isRunning || (await world.count("items")) === 30, 60_000);
      expect(await numbersIn(world, "items")).toEqual(upTo(30));
      link.silence();
      const { json } = await loader.ended;
      expect(json.error.message).toMatch(/\nThat broker has answered before/);
    },
  );

  it("that loses the end of a log stops a resumed loader and a running one", SLOW, async () => {
    const world = await withItems(50, { brokers: link.address });
    const topic = dataTopic(world);
    const extract = () => world.start("extract", [...FOLLOW, ...set({ "kafka.partitions": 1 })]);
    const write = async (from: number, count: number, expected: number) => {
      await world.fill("items", count, (n) => ({ _id: from + n }));
      await waitFor("the records", async () => (await recordsIn(link.address, topic)) >= expected);
    };
    const inSchema = (name: string) => [...FOLLOW, ...set({ "table.target.schema": name })];
    const extractor = extract();
    const [resumed, running] = [world.start("load", inSchema("resumed")), world.start("load", inSchema("running"))];
    await world.untilRows("resumed.items", 50);
    const folder = join(data, `${topic}-0`);
    const segment = join(folder, readdirSync(folder).find((file) => file.endsWith(".log")) as string);
    const { size } = statSync(segment);
    await write(100, 50, 100);
    for (const schema of ["resumed", "running"]) await world.untilRows(`${schema}.items`, 100);
    await stopCleanly(resumed);
    running.child.kill("SIGSTOP");

    await kafka.kill();
    truncateSync(segment, size);
    await kafka.start();
    await write(200, 10, 51);
    expect(await extractor.ended).toMatchObject({ code: 1, log: expect.stringContaining("has lost records") });
    extract();
    await write(300, 80, 130);
    running.child.kill("SIGCONT");
    for (const { code, log } of [await running.ended, await world.run("load", inSchema("resumed"))]) {
      expect(log).toContain(`Kafka has lost the end of ${topic}[0]`);
      expect(code).toBe(1);
    }
    expect(await column(world, "SELECT count(*)::int FROM running.items")).toEqual([100]);
  });
});
