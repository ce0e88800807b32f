import { UUID } from "mongodb";
import { expect, it, onTestFinished } from "vitest";
import { numbersIn, refusal, upTo } from "../copy/results.ts";
import { newWorld, set, type World } from "../harness/index.ts";
import { collectionOf, FOLLOW, ONE_WORKER, stopCleanly, untilEqual } from "../live/mirror.ts";
import { type MongoHooks, startMongoProxy } from "../proxies/index.ts";

const failure = (code: number, errmsg: string, more = {}) => ({ ok: 0, code, errmsg, ...more });

async function imitating(hooks: MongoHooks, documents = 100) {
  const world = await newWorld("direct");
  await world.fill("items", documents, (n) => ({ _id: n, n }));
  const proxy = await startMongoProxy(world.from, hooks);
  onTestFinished(proxy.close);
  world.from = proxy.url;
  return { world, commands: proxy.commands };
}

async function expectCopied(world: World, settings = {}): Promise<void> {
  await world.succeed("migrate", [...ONE_WORKER, ...set(settings)]);
  expect(await numbersIn(world, "items")).toEqual(upTo(100));
}

it("copies from DocumentDB without min, max or cluster times, and refuses to follow it", async () => {
  const { world } = await imitating({
    answer: ({ min, max, readConcern }) =>
      min || max || readConcern?.afterClusterTime ? failure(303, "Feature not supported") : undefined,
    amend(answer) {
      delete answer.$clusterTime;
      for (const collection of answer.cursor?.firstBatch ?? []) delete collection.info;
    },
  });
  expect(refusal(await world.run("migrate", FOLLOW))).toContain("--follow does not work with Amazon DocumentDB");
  await expectCopied(world, { "mongo.partition.count": 4 });
  await collectionOf(world, "items").deleteOne({ _id: 99 });
  await world.succeed("migrate", ["--catch-up"]);
  expect((await world.succeed("cutover")).json.verdict).toContain("all 99 documents");
});

it("waits out Cosmos DB's throttling and MongoDB's overload, and refuses to follow Cosmos DB", async () => {
  const faults = [
    failure(16500, "Request rate is large"),
    ...upTo(8).map(() => failure(9999, "Shedding load", { errorLabels: ["SystemOverloadedError"] })),
  ];
  const { world } = await imitating({
    answer: (command) => (command.find && command.sort ? faults.pop() : undefined),
    amend: (answer, { hello }) => hello && Object.assign(answer, { setName: "globaldb" }),
  });
  expect(refusal(await world.run("migrate", FOLLOW))).toMatch(/Azure Cosmos DB.*leaves out deletes/);
  await expectCopied(world);
  expect(faults).toEqual([]);
});

it("names majority reads that are off, and copies with local ones", async () => {
  const { world } = await imitating({
    answer: ({ readConcern }) => (readConcern?.level === "majority" ? failure(148, "not enabled") : undefined),
  });
  expect(refusal(await world.run("plan"))).toMatch(/enableMajorityReadConcern=false.*mongo.readConcern=local/s);
  await expectCopied(world, { "mongo.readConcern": "local" });
});

it("on 4.4 warns of a capped collection, and cuts a pipeline into few ranges", async () => {
  const { world } = await imitating({
    answer: ({ pipeline }) =>
      pipeline?.[0]?.$collStats
        ? { ok: 1, cursor: { id: 0n, ns: "a.b", firstBatch: [{ count: 100, size: 400e6 }] } }
        : undefined,
    amend: (answer, { hello }) => hello && Object.assign(answer, { maxWireVersion: 9 }),
  });
  const rangesWith = async (settings: Record<string, string>) =>
    (await world.succeed("plan", set(settings))).json.collections[0].ranges;
  expect(await rangesWith({})).toBeGreaterThan(10);
  expect(await rangesWith({ "mongo.pipeline": "[{$set: {a: 1}}]" })).toBe(4);
  await world.db.createCollection("events", { capped: true, size: 4096 });
  await world.start("migrate", FOLLOW).logs(/events is capped.*rows stay/);
});

it("reopens a cursor that may be on a shard's secondary", async () => {
  const { world, commands } = await imitating({
    amend: (answer, { hello }) => hello && Object.assign(answer, { msg: "isdbgrid" }),
  });
  await expectCopied(world, {
    "mongo.readPreference": "secondaryPreferred",
    "mongo.batchSize": 10,
    "mongo.cursorSeconds": 0.000001,
  });
  expect(commands.filter(({ find, min }) => find && min).length).toBeGreaterThan(9);
});

it("goes on removing rows after resharding has changed the collection's UUID", async () => {
  let uuid: UUID | undefined;
  const { world } = await imitating(
    {
      amend(answer) {
        for (const { info } of uuid ? (answer.cursor?.firstBatch ?? []) : []) info.uuid = uuid;
      },
    },
    3,
  );
  const follower = world.start("migrate", [...FOLLOW, ...set({ "mongo.where": "{n: {$lt: 10}}" })]);
  await untilEqual(follower, () => numbersIn(world, "items"), [0, 1, 2]);
  uuid = new UUID();
  await collectionOf(world, "items").updateOne({ _id: 1 }, { $set: { n: 10 } });
  await untilEqual(follower, () => numbersIn(world, "items"), [0, 2]);
  await stopCleanly(follower);
});
