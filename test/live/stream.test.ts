import type { Timestamp } from "mongodb";
import { expect, onTestFinished, test } from "vitest";
import { kafkaClient, newWorld, recordsIn, SLOW, set, type World, waitFor, withAdmin } from "../harness/index.ts";
import { startMongo } from "../servers/index.ts";
import { assertMirrored, collectionOf, FOLLOW, ONE_WORKER, stopCleanly, untilEqual, untilMirrored } from "./mirror.ts";

const STALE = "SELECT tally::jsonb->'stale' AS stale FROM mongo2yb.checkpoints";

function versionAt({ t, i }: Timestamp): string {
  return [t, i].map((part) => part.toString(16).padStart(8, "0")).join("");
}

function extractorsOf(world: World): Promise<number> {
  return withAdmin(world.servers.brokers, async (admin) => {
    const [group] = (await admin.describeGroups([`${world.name}.extract`])).groups;
    return group?.state === "Stable" ? group.members.length : 0;
  });
}

test("another extractor takes over the stream, and what it repeats is skipped and counted", async () => {
  const world = await newWorld("kafka");
  const items = collectionOf(world, "items");
  await items.insertOne({ _id: 1 });
  await world.succeed("migrate", ONE_WORKER);
  const loader = world.start("load", FOLLOW);
  // Whichever holds the stream dies between publishing a change and recording that. So does the other, once it has taken over.
  const extractors = [0, 1].map(() => world.start("extract", FOLLOW, { strike: { step: "published" } }));
  await untilEqual(loader, () => extractorsOf(world), 2);
  await items.insertOne({ _id: 2 });
  await untilMirrored(world, loader, "items");
  await Promise.all(extractors.map((extractor) => extractor.logs("struck at")));
  expect(await recordsIn(world.servers.brokers, `${world.name}.${world.name}.items`)).toBe(3);
  await untilEqual(loader, () => world.sql(STALE), [{ stale: 1 }]);
  expect((await stopCleanly(loader)).collections).toMatchObject([{ written: 2, changes: 1, stale: 1 }]);
});

test("a snapshot row or an older change that comes late does not undo a newer update or delete", async () => {
  const world = await newWorld("kafka");
  const items = collectionOf(world, "items");
  await world.fill("items", 2, (_id) => ({ _id, v: "old" }));
  const follower = world.start("migrate", FOLLOW);
  await untilMirrored(world, follower, "items");
  const { operationTime } = await world.db.command({ insert: "items", documents: [{ _id: 2 }] });
  await items.updateOne({ _id: 0 }, { $set: { v: "new" } });
  await items.deleteOne({ _id: 1 });
  await untilMirrored(world, follower, "items");

  // What a slow extractor would publish now of what it read before those writes.
  const producer = kafkaClient(world.servers.brokers).producer();
  await producer.connect();
  onTestFinished(() => producer.disconnect());
  for (const [index, operation] of ["s", "c"].entries()) {
    const headers = { m2y: operation + versionAt(operationTime) };
    const messages = [0, 1].map((_id) => ({
      key: `${_id}`,
      value: JSON.stringify({ _id, v: "old" }),
      headers,
      partition: 0,
    }));
    await producer.send({ topic: `${world.name}.${world.name}.items`, messages });
    await untilEqual(follower, () => world.sql(STALE), [{ stale: 2 * (index + 1) }]);
    await assertMirrored(world, "items");
  }
});

test("the position moves on while the collections are quiet, and the job log stays bounded", SLOW, async () => {
  const world = await newWorld("direct");
  const items = collectionOf(world, "items");
  await items.insertOne({ _id: 1 });
  const follower = world.start("migrate", [...FOLLOW, "--collection", "items"]);
  await untilMirrored(world, follower, "items");
  const { operationTime } = await world.db.command({ insert: "other", documents: [{}] });
  const reached = `SELECT max(entry::jsonb #>> '{progress,stream,publishedUpTo}' COLLATE "C") >= $1 AS reached FROM mongo2yb.job_log`;
  await untilEqual(follower, () => world.sql(reached, [versionAt(operationTime)]), [{ reached: true }]);

  await waitFor("the job log to be trimmed", async () => {
    await items.updateOne({ _id: 1 }, { $inc: { n: 1 } });
    return (await world.count("mongo2yb.job_log WHERE name = 'progress' AND position < 90")) === 0;
  });
  await stopCleanly(follower);
  await items.deleteOne({ _id: 1 });
  const again = world.start("migrate", FOLLOW);
  await untilMirrored(world, again, "items");
  expect((await stopCleanly(again)).collections).toMatchObject([{ read: 1, written: 0 }]);
});

test("following goes on through an election", SLOW, async () => {
  const mongo = await startMongo({ members: 3 });
  onTestFinished(() => mongo.remove());
  const world = await newWorld("direct", { mongoUri: mongo.uri });
  const items = collectionOf(world, "items");
  await world.fill("items", 10, (_id) => ({ _id }));
  const follower = world.start("migrate", [...FOLLOW, ...set({ "mongo.readPreference": "secondaryPreferred" })]);
  await untilMirrored(world, follower, "items");
  await items.updateMany({}, { $set: { before: true } });
  await world.mongo.db("admin").command({ replSetStepDown: 30 });
  await items.deleteOne({ _id: 0 });
  await items.updateOne({ _id: 1 }, { $set: { after: true } });
  await world.succeed("cutover");
  await assertMirrored(world, "items");
  await stopCleanly(follower);
});
