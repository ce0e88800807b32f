import { randomBytes } from "node:crypto";
import { type Document, MongoClient } from "mongodb";
import { expect, inject, it, onTestFinished } from "vitest";
import { numbersIn, refusal, upTo } from "../copy/results.ts";
import { newWorld, SLOW, set, World, waitFor } from "../harness/index.ts";
import { collectionOf, FOLLOW, ONE_WORKER, stopCleanly, untilEqual } from "../live/mirror.ts";
import { startTcpProxy } from "../proxies/index.ts";
import { type MongoOptions, startMongo } from "../servers/mongo.ts";

async function onOwnServer(options: MongoOptions) {
  const mongo = await startMongo(options);
  onTestFinished(mongo.remove);
  const world = await newWorld("direct", { mongoUri: mongo.uri });
  await world.fill("items", 3, (n) => ({ _id: n, n }));
  const others = [];
  for (const member of mongo.members) if (member !== (await mongo.primary())) others.push(member);
  return { mongo, world, others };
}

async function onMember(address: string, command: Document): Promise<void> {
  const client = await MongoClient.connect(`mongodb://${address}/?directConnection=true`);
  await client
    .db("admin")
    .command(command)
    .finally(() => client.close());
}

const add = (world: World, n: number, w = 1) =>
  collectionOf(world, "items").insertOne({ _id: n, n }, { writeConcern: { w } });

it.concurrent("waits for a stream that the server works on for long", SLOW, async ({ onTestFinished }) => {
  const mongo = await startMongo();
  const world = await World.create({ ...inject("servers"), mongoUri: mongo.uri }, "direct");
  onTestFinished(() => world.dispose().then(mongo.remove));
  await add(world, 0);
  const follower = world.start("migrate", [...FOLLOW, ...set({ "migration.retrySeconds": 0 })]);
  await world.untilRows("items", 1);
  const data = { failCommands: ["getMore"], appName: "mongo2yb", blockConnection: true, blockTimeMS: 33_000 };
  const { count } = await world.mongo
    .db("admin")
    .command({ configureFailPoint: "failCommand", mode: { times: 1 }, data });
  await world.mongo
    .db("admin")
    .command({ waitForFailPoint: "failCommand", timesEntered: count + 1, maxTimeMS: 10_000 });
  await add(world, 1);
  await waitFor("the change", async () => !follower.isRunning || (await world.count("items")) === 2, 60_000);
  await stopCleanly(follower);
  expect(await numbersIn(world, "items")).toEqual([0, 1]);
});

it.concurrent(
  "waits for a reply on a slow link, and does not blame the address when that falls silent",
  SLOW,
  async ({ onTestFinished }) => {
    const world = await World.create(inject("servers"), "direct");
    const link = await startTcpProxy(world.from);
    onTestFinished(() => world.dispose().then(link.close));
    await add(world, 0);
    const follower = world.start("migrate", ["--from", link.url, ...FOLLOW, ...set({ "migration.retrySeconds": 0 })]);
    await world.untilRows("items", 1);
    link.conditions.bytesPerSecond = 150_000;
    await collectionOf(world, "items").insertOne({ _id: 1, n: 1, text: randomBytes(2_400_000).toString("hex") });
    await waitFor("the change", async () => !follower.isRunning || (await world.count("items")) === 2, 60_000);
    expect(await numbersIn(world, "items")).toEqual([0, 1]);
    link.silence();
    expect((await follower.ended).json.error.message).toContain("\nIt has answered before");
  },
);

it("goes on following while a secondary stops fetching", SLOW, async () => {
  const { world, others } = await onOwnServer({ members: 3 });
  await add(world, 3, 3);
  const follower = world.start("migrate", [
    ...FOLLOW,
    ...set({ "mongo.readPreference": "secondary", "log.level": "debug" }),
  ]);
  await world.untilRows("items", 4);
  const stall = (mode: string) =>
    onMember(others[0]?.address as string, { configureFailPoint: "stopReplProducer", mode });
  await stall("alwaysOn");
  let n = 4;
  await waitFor("a lookup on the stalled member", async () => {
    await add(world, n++);
    return !follower.isRunning || (await world.count("items")) < n - 50;
  });
  await stall("off");
  await untilEqual(follower, () => numbersIn(world, "items"), upTo(n));
  await stopCleanly(follower);
});

it("names a majority that is out of reach, and copies with local reads", SLOW, async () => {
  const { world, others } = await onOwnServer({ members: 3, arbiter: true });
  await others[0]?.kill();
  await add(world, 3);
  for (const ended of await Promise.all([world.run("plan"), world.run("migrate")]))
    expect(refusal(ended)).toMatch(/do not reach a majority.*mongo.readConcern=local/s);
  const local = set({ "mongo.readConcern": "local" });
  expect(refusal(await world.run("migrate", [...local, ...FOLLOW]))).toContain("--follow cannot be used");
  await world.succeed("migrate", [...local, ...ONE_WORKER]);
  expect(await numbersIn(world, "items")).toEqual(upTo(4));
  await world.succeed("verify", local);
  const { json } = await world.run("verify", set({ "migration.retrySeconds": 0 }));
  expect(json.error.message).toContain("do not reach a majority");
  // Dropping the database waits for a majority.
  await others[0]?.start();
});

it("copies, follows and cuts over for a user with rights on one collection", SLOW, async () => {
  const { mongo, world } = await onOwnServer({ secure: true });
  await world.fill("secrets", 1, () => ({}));
  const whole = ["--job", "whole", ...set({ "table.target.schema": "whole" })];
  await world.succeed("migrate", whole);
  const privileges = [{ resource: { db: world.name, collection: "items" }, actions: ["find", "changeStream"] }];
  await world.db.command({ createRole: "items", privileges, roles: [] });
  await world.db.command({ createUser: "reader", pwd: "secret", roles: ["items"] });
  world.from = mongo.uri
    .replace(/\/\/.*@(.*?)\/\?/, `//reader:secret@$1/${world.name}?`)
    .replace("authSource=admin&", "");
  const follower = world.start("migrate", [...FOLLOW, "--collection", "items"]);
  await untilEqual(follower, () => numbersIn(world, "items"), upTo(3));
  await add(world, 3);
  await untilEqual(follower, () => numbersIn(world, "items"), upTo(4));
  expect((await world.succeed("cutover")).log).toContain("may not list the indexes");
  await stopCleanly(follower);

  // A collection that the user cannot see is not taken for dropped.
  expect((await world.run("migrate", [...whole, "--catch-up"])).log).toContain("not authorized");
  expect(await world.count("whole.secrets")).toBe(1);
});

it("names the package that an option of the address needs", async () => {
  const world = await newWorld("direct");
  await add(world, 0);
  world.from += "&compressors=zstd";
  expect(refusal(await world.run("migrate"))).toContain("npm install @mongodb-js/zstd");
});
