import { expect, onTestFinished, test } from "vitest";
import { administer, newWorld, REPEAT, set, withDatabase } from "../harness/index.ts";
import { startFaultProxy, startSlowConnections } from "../proxies/index.ts";

const DOCUMENTS = 64_000;
const SIXTEEN_PARTITIONS = [
  "--workers",
  "1",
  ...set({ "kafka.partitions": 16, "yugabyte.copyFlushEvery": 500, "log.level": "debug" }),
];

async function filledWorld() {
  const world = await newWorld("direct");
  await world.fill("items", DOCUMENTS, (_id) => ({ _id }));
  return world;
}

async function slowed(world, rowsPerSecond: number) {
  const proxy = await startSlowConnections(world.to, rowsPerSecond, 16);
  onTestFinished(() => proxy.close());
  world.to = proxy.url;
  return proxy;
}

async function expectAllRows(world): Promise<void> {
  expect(await world.sql("SELECT count(*)::integer, sum(id::bigint)::float8 FROM items")).toEqual([
    { count: DOCUMENTS, sum: (DOCUMENTS * (DOCUMENTS - 1)) / 2 },
  ]);
}

test("a target that is slow on each connection is given more of them", async () => {
  const world = await filledWorld();
  const proxy = await slowed(world, 1500);
  await world.succeed("migrate", SIXTEEN_PARTITIONS);
  expect(proxy.mostAtOnce).toBeGreaterThan(8);
  expect(proxy.mostAtOnce).toBeLessThanOrEqual(16);
  await expectAllRows(world);
});

test("never more than the user allows", REPEAT, async () => {
  const world = await filledWorld();
  const proxy = await slowed(world, 5000);
  await world.succeed("migrate", [...SIXTEEN_PARTITIONS, ...set({ "yugabyte.maxPoolSize": 5 })]);
  expect(proxy.mostAtOnce).toBe(5);
  await expectAllRows(world);
});

test("a server that refuses more connections is loaded on those that it has given", REPEAT, async () => {
  const world = await filledWorld();
  const { name, servers } = world;
  await world.sql(
    `CREATE ROLE ${name} LOGIN PASSWORD 'secret' CONNECTION LIMIT 9; GRANT ALL ON DATABASE ${name} TO ${name}; GRANT ALL ON SCHEMA public TO ${name}`,
  );
  world.to = withDatabase(servers.targetUrl, name).replace(/\/\/[^@]*@/, `//${name}:secret@`);
  await slowed(world, 2500);
  const { log } = await world.succeed("migrate", [...SIXTEEN_PARTITIONS, ...set({ "migration.retrySeconds": 5 })]);
  expect(log).toContain("too many connections");
  await expectAllRows(world);
  await world.sql(`DROP OWNED BY ${name}`);
  await administer(servers.targetUrl, `DROP ROLE ${name}`);
});

test("memory pressure in the target halves the connections and the batches", async () => {
  const world = await filledWorld();
  let copies = 0;
  const proxy = await startFaultProxy(world.to, ({ kind }) =>
    kind === "CopyDone" && ++copies === 3 ? { fail: "53200", message: "out of memory" } : "pass",
  );
  onTestFinished(() => proxy.close());
  world.to = proxy.url;
  const { log } = await world.succeed("migrate", [...SIXTEEN_PARTITIONS, ...set({ "yugabyte.maxPoolSize": 6 })]);
  // The batches may have grown before the fault.
  const paces = [...log.matchAll(/Writing on (\d+) connections, (\d+) KiB/g)].map((match) =>
    match.slice(1).map(Number),
  );
  const fell = paces.findIndex(([connections]) => connections < 6);
  expect(paces[fell]).toEqual([3, (paces[fell - 1]?.[1] ?? 1024) / 2]);
  await expectAllRows(world);
});
