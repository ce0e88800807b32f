// What changes the target between --prepare and the cutover, besides the job.
import { expect, test } from "vitest";
import { newWorld, REPEAT, set } from "../harness/index.ts";
import { collectionOf, FOLLOW, untilEqual } from "./mirror.ts";

const PREPARE = ["--prepare"];
const DAY = 86_400;

async function preparedBesideSecondJob() {
  const world = await newWorld("direct");
  await world.fill("items", 20, (_id) => ({ _id, v: 1 }));
  await world.succeed("migrate");
  await world.succeed("cutover", PREPARE);
  const second = (below: number) => [
    ...["--job", `${world.name}_b`],
    ...set({ "yugabyte.copyReplace": true, "mongo.where": `{_id: {$lt: ${below}}}` }),
  ];
  return { world, second };
}

test("a second copy that took rows along is noticed, even once it is cleaned", async () => {
  const { world, second } = await preparedBesideSecondJob();
  await world.succeed("migrate", second(10));
  await world.succeed("migrate --restart --yes", second(2));
  await world.succeed("clean --yes", ["--job", `${world.name}_b`]);
  expect(await world.count("items")).toBe(12);
  expect((await world.run("cutover")).json).toMatchObject({
    safe: false,
    collections: [{ missing: 8 }],
    coverage: [{ scope: "all", reason: expect.stringContaining("joined by another job") }],
  });
});

test("so is one that was there first, and --prepare says so", REPEAT, async () => {
  const { world, second } = await preparedBesideSecondJob();
  await world.succeed("migrate", second(10));
  expect((await world.succeed("cutover", PREPARE)).json.notes).toContainEqual(
    expect.stringMatching(/will compare all.*_b"/),
  );
  await world.sql(`UPDATE items SET doc = doc || '{"v": 2}' WHERE id::text = '3'`);
  await world.succeed("clean --yes", ["--job", `${world.name}_b`]);
  expect((await world.run("cutover")).json).toMatchObject({ safe: false, collections: [{ different: 1 }] });
});

async function intoMongo() {
  const world = await newWorld("direct");
  const [items, to] = [collectionOf(world, "items"), world.targetMongo().collection("items")];
  await world.db.createCollection("items", { validator: { v: { $lte: 5 } } });
  await items.insertMany([0, 1, 2].map((_id) => ({ _id, v: 1, at: new Date() })));
  await items.createIndex({ at: 1 }, { expireAfterSeconds: DAY });
  const expiries = async () => (await to.indexes()).flatMap(({ expireAfterSeconds }) => expireAfterSeconds ?? []);
  return { world, items, to, expiries };
}

test("a MongoDB target gets its TTL index only at the cutover, and the validator that the source has by then", async () => {
  const { world, to, expiries } = await intoMongo();
  await world.succeed("migrate");
  expect(await expiries()).toEqual([DAY]);
  await world.start("migrate", FOLLOW).logs(/Dropping the TTL index/);
  expect((await world.succeed("cutover", PREPARE)).json.caveats).toMatchObject([{ kind: "info" }]);
  expect(await expiries()).toEqual([]);

  await world.db.command({ collMod: "items", validator: { v: { $lte: 500 } } });
  await world.db.command({ collMod: "items", index: { name: "at_1", expireAfterSeconds: 2 * DAY } });
  expect((await world.succeed("verify")).json.caveats).toContainEqual(
    expect.objectContaining({ kind: "index", detail: expect.stringContaining("differs from the source in validator") }),
  );
  expect((await world.succeed("cutover")).json).toMatchObject({
    caveats: [{ kind: "info" }],
    coverage: [{ scope: "written" }],
  });
  expect(await expiries()).toEqual([2 * DAY]);
  await to.insertOne({ _id: 100, v: 100 });
  await expect(to.insertOne({ _id: 101, v: 501 })).rejects.toThrow(/validation/);
});

test("what a TTL index in the target may have deleted is looked for", REPEAT, async () => {
  const { world, items, to } = await intoMongo();
  await world.succeed("migrate");
  await world.succeed("cutover", PREPARE);
  await to.deleteOne({ _id: 1 });
  await items.dropIndex("at_1");
  await world.db.command({ collMod: "items", validator: {} });
  expect((await world.run("cutover")).json).toMatchObject({
    safe: false,
    collections: [{ missing: 1 }],
    coverage: [{ reason: "a TTL index could change it in the target" }],
  });
  expect(await to.options()).not.toHaveProperty("validator.v");
});

test("a delete that a foreign key refuses counts as a dead letter", REPEAT, async () => {
  const world = await newWorld("direct");
  await world.fill("items", 3, (_id) => ({ _id }));
  const follower = world.start("migrate", FOLLOW);
  await untilEqual(follower, () => world.count("items"), 3);
  await world.sql(
    "CREATE TABLE notes AS SELECT id FROM items; ALTER TABLE notes ADD FOREIGN KEY (id) REFERENCES items",
  );
  await collectionOf(world, "items").deleteOne({ _id: 1 });
  const { json } = await world.run("cutover");
  expect(json).toMatchObject({ safe: false, collections: [{ extra: 1, deadLetters: 1 }] });
  expect(json.verdict).toContain("dead-letters list");
});
