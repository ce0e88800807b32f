import { expect, test } from "vitest";
import { upTo } from "../copy/results.ts";
import { rawContents } from "../data/raw-bson.ts";
import { order } from "../data/workloads.ts";
import { newWorld, REPEAT, set, TRANSPORTS, testEach, waitFor } from "../harness/index.ts";
import { FOLLOW, stopCleanly, untilEqual } from "../live/mirror.ts";

testEach(TRANSPORTS)("changes arrive, shadows outlive deletes, and unique values may swap: %s", async (transport) => {
  const world = await newWorld(transport);
  const to = world.targetMongo();
  const users = world.db.collection("users");
  await users.insertMany(upTo(3).map((_id) => ({ _id, name: `n${_id}` })));
  await users.createIndex({ name: 1 }, { unique: true });
  await world.succeed("migrate");
  for (const [_id, name] of [
    [0, "free"],
    [1, "n0"],
    [0, "n1"],
  ])
    await users.updateOne({ _id }, { $set: { name } });
  await users.deleteOne({ _id: 2 });
  await world.db.collection("later").insertOne({ _id: 1 });

  const follower = world.start("migrate", [...FOLLOW, ...set({ "mongoTarget.shadowPrefix": "shadow_" })]);
  for (const name of ["users", "later"])
    await untilEqual(follower, () => rawContents(to, name), await rawContents(world.db, name));
  expect(await to.collection("shadow_users").findOne({ _id: "2" })).toMatchObject({ state: "deleted" });
  expect((await world.succeed("cutover")).json.safe).toBe(true);
  await expect(to.collection("users").insertOne({ name: "n0" })).rejects.toThrow("duplicate key");
  expect((await stopCleanly(follower)).ok).toBe(true);
});

test("a document that the user's own rule refuses is a dead letter, and is retried when due", async () => {
  const world = await newWorld("direct");
  const to = world.targetMongo();
  await to.createCollection("t", { validator: { n: { $ne: 7 } } });
  await world.fill("t", 20, (n) => ({ _id: n, n }));
  const follower = world.start("migrate", [...FOLLOW, ...set({ "deadLetters.retryMinutes": 0.002 })]);
  const letters = to.collection("mongo2yb.dead_letters");
  await untilEqual(follower, () => letters.distinct("key", { retries: { $gt: 0 } }), ["7"]);
  expect(await to.collection("t").countDocuments()).toBe(19);

  await to.command({ collMod: "t", validator: {} });
  await untilEqual(follower, () => rawContents(to, "t"), await rawContents(world.db, "t"));
  expect((await stopCleanly(follower)).collections).toMatchObject([{ written: 20, deadLetters: 0 }]);
});

test("two loaders that start together share the work", REPEAT, async () => {
  const world = await newWorld("kafka");
  const to = world.targetMongo();
  await world.fill("orders", 3000, order);
  const loaders = upTo(2).map(() => world.start("load", FOLLOW));
  await world.succeed("extract", set({ "kafka.partitions": 4 }));
  await waitFor("both loaders", async () => (await world.succeed("status")).json.workers.loaders.length === 2);
  await world.succeed("extract --catch-up");
  await waitFor("no lag", async () => (await world.succeed("status")).json.collections[0].lag === 0);
  expect(await rawContents(to, "orders")).toEqual(await rawContents(world.db, "orders"));
  for (const loader of loaders) expect((await stopCleanly(loader)).collections).toMatchObject([{ written: 3000 }]);
});
