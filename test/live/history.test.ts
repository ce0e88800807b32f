import type { Timestamp } from "mongodb";
import { beforeAll, expect, test } from "vitest";
import { newWorld, REPEAT, SLOW, set, type World, waitFor } from "../harness/index.ts";
import { type MongoServer, startMongo } from "../servers/index.ts";
import { assertMirrored, collectionOf, FOLLOW, ONE_WORKER, stopCleanly, untilMirrored } from "./mirror.ts";

let mongo: MongoServer;
beforeAll(async () => {
  mongo = await startMongo({ smallOplog: true });
  return () => mongo.remove();
});

/** Writes to another database until the oplog has nothing from before this call. */
async function loseHistory(world: World): Promise<void> {
  const oplog = world.mongo.db("local").collection<{ ts: Timestamp }>("oplog.rs");
  const edge = async (order: 1 | -1) =>
    (await oplog.findOne({}, { sort: { $natural: order }, projection: { ts: 1 } }))?.ts;
  const filler = world.mongo.db("filler").collection("filler");
  await filler.insertOne({});
  const newest = (await edge(-1)) as Timestamp;
  await waitFor("the oplog to move on", async () => {
    await filler.insertOne({ text: "x".repeat(100_000) });
    return (await edge(1))?.greaterThan(newest);
  });
}

async function changeEverything(world: World, round: number): Promise<void> {
  const items = collectionOf(world, "items");
  await items.deleteMany({ _id: { $mod: [10, round] } });
  await items.updateMany({}, { $set: { round } });
  await items.insertOne({ _id: 1000 + round });
}

async function followThenLoseHistory(world: World): Promise<void> {
  await world.fill("items", 100, (_id) => ({ _id }));
  const follower = world.start("migrate", [...FOLLOW, ...set({ "kafka.partitions": 2 })]);
  await untilMirrored(world, follower, "items");
  await changeEverything(world, 1);
  await untilMirrored(world, follower, "items");
  await stopCleanly(follower);
  await changeEverything(world, 2);
  await loseHistory(world);

  const { code, log } = await world.run("migrate", FOLLOW);
  expect(log).toMatch(/history is lost[\s\S]*--catch-up/);
  expect(code).toBe(1);
  expect(await world.count("items WHERE doc->'round' = '2'")).toBe(0);
}

test(
  "after lost history a catch-up removes the deleted rows, even if killed halfway, and replays alike",
  SLOW,
  async () => {
    const world = await newWorld("kafka", { mongoUri: mongo.uri });
    await followThenLoseHistory(world);
    const args = ["--catch-up", ...ONE_WORKER, ...set({ "mongo.batchSize": 10 })];
    expect((await world.run("extract", args, { strike: { step: "published", nth: 4 } })).signal).toBe("SIGKILL");
    expect((await world.succeed("migrate", args)).json).toMatchObject({ run: 2, collections: [{ written: 82 }] });
    await assertMirrored(world, "items");
    expect((await world.succeed("cutover")).json.safe).toBe(true);
    await world.succeed("load", ["--replay", "--yes", ...ONE_WORKER]);
    await assertMirrored(world, "items");
  },
);

test("a catch-up that has itself outlived the oplog begins again, and following goes on after it", REPEAT, async () => {
  const world = await newWorld("direct", { mongoUri: mongo.uri });
  await followThenLoseHistory(world);
  const args = ["--catch-up", ...FOLLOW];
  expect((await world.run("migrate", args, { strike: { step: "committed" } })).signal).toBe("SIGKILL");
  await changeEverything(world, 3);
  await loseHistory(world);
  const follower = world.start("migrate", args);
  await untilMirrored(world, follower, "items");
  await changeEverything(world, 4);
  await untilMirrored(world, follower, "items");
  expect(await stopCleanly(follower)).toMatchObject({ run: 3, collections: [{ written: 64 }] });
});

test("once the history since --prepare is gone, cutover compares everything", REPEAT, async () => {
  const world = await newWorld("direct", { mongoUri: mongo.uri });
  await world.fill("items", 100, (_id) => ({ _id }));
  await untilMirrored(world, world.start("migrate", FOLLOW), "items");
  await world.succeed("cutover", ["--prepare"]);
  await loseHistory(world);
  expect((await world.succeed("cutover")).json).toMatchObject({
    collections: [{ compared: 100 }],
    coverage: [{ scope: "all", reason: expect.stringContaining("history no longer reaches back") }],
  });
});
