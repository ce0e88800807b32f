import { readFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { newWorld, REPEAT, set, TRANSPORTS, testFor, type World } from "../harness/index.ts";
import {
  assertMirrored,
  collectionOf,
  FOLLOW,
  idsIn,
  ONE_WORKER,
  rowsOf,
  stopCleanly,
  untilEqual,
  untilMirrored,
} from "./mirror.ts";

const lettersOf = (world: World) => () => world.sql("SELECT key, retries FROM mongo2yb.dead_letters ORDER BY key");
const RETRY_SOON = set({ "deadLetters.retryMinutes": 0.002 });

testFor(TRANSPORTS)("dead letters are retried when due, and a newer write settles them: %s", async (transport) => {
  const world = await newWorld(transport);
  const items = collectionOf(world, "items");
  await items.insertMany([1, 2, 3, 4].map((_id) => ({ _id, v: "good" })));
  const follower = world.start("migrate", [...FOLLOW, ...RETRY_SOON]);
  await untilMirrored(world, follower, "items");
  await world.sql("ALTER TABLE items ADD CONSTRAINT picky CHECK (doc->>'v' <> 'bad')");
  await items.updateMany({ _id: { $lte: 3 } }, { $set: { v: "bad" } });
  await untilEqual(follower, () => world.count("mongo2yb.dead_letters WHERE retries > 0"), 3);
  // A document is a row or a letter, never a letter beside an outdated row.
  expect(await idsIn(world, "items")).toEqual(["4"]);

  await items.updateOne({ _id: 1 }, { $set: { v: "newer" } });
  await items.deleteOne({ _id: 2 });
  await untilEqual(follower, () => world.sql("SELECT key FROM mongo2yb.dead_letters"), [{ key: "3" }]);
  await world.sql("ALTER TABLE items DROP CONSTRAINT picky");
  await untilEqual(follower, lettersOf(world), []);
  await assertMirrored(world, "items");
  expect((await stopCleanly(follower)).collections).toMatchObject([{ written: 3, deadLetters: 0 }]);
});

test("retries end at deadLetters.maxRetries, and one that is overtaken does not overwrite the newer row", async () => {
  const world = await newWorld("direct");
  const items = collectionOf(world, "items");
  await items.insertOne({ _id: 1, v: "old" });
  // Only the retry by hand has this variable. It stops there, holding the letter, until the newer row is in.
  const gate = world.file("gate");
  const transform = `import { readFileSync, writeFileSync } from "node:fs";
    export default async (doc) => {
      if (doc.v !== "old") return doc;
      if (!process.env.GATE) throw new Error("not yet");
      writeFileSync(process.env.GATE, "reached");
      while (readFileSync(process.env.GATE, "utf8") !== "open") await new Promise((resolve) => setTimeout(resolve, 20));
      return doc;
    };`;
  const settings = set({ "transform.file": world.file("gate.mjs", transform), "deadLetters.maxRetries": 2 });
  const follower = world.start("migrate", [...FOLLOW, ...RETRY_SOON, ...settings]);
  await untilEqual(follower, lettersOf(world), [{ key: "1", retries: 2 }]);
  const retry = world.start("dead-letters retry", [], { env: { GATE: gate } });
  await untilEqual(retry, () => readFile(gate, "utf8"), "reached");
  expect(await lettersOf(world)()).toEqual([{ key: "1", retries: 2 }]);

  await items.updateOne({ _id: 1 }, { $set: { v: "new" } });
  await untilMirrored(world, follower, "items");
  world.file("gate", "open");
  expect((await retry.ended).json).toMatchObject({ retried: 1, deadLetters: 0 });
  expect(await rowsOf(world, "items")).toEqual({ 1: { _id: 1, v: "new" } });
});

test("two documents that swap a unique value both arrive", async () => {
  const world = await newWorld("direct");
  const users = collectionOf(world, "users");
  await users.createIndex({ email: 1 }, { unique: true });
  await users.insertMany(["a", "b"].map((email, _id) => ({ _id, email })));
  await world.succeed("migrate", [...ONE_WORKER, ...set({ "mapping.mode": "FLAT" })]);
  expect(
    await world.count("pg_indexes WHERE tablename = 'users' AND indexdef LIKE 'CREATE UNIQUE%(email NULLS FIRST)'"),
  ).toBe(1);
  await users.updateOne({ _id: 0 }, { $set: { email: "spare" } });
  await users.updateOne({ _id: 1 }, { $set: { email: "a" } });
  await users.updateOne({ _id: 0 }, { $set: { email: "b" } });
  const follower = world.start("migrate", [...FOLLOW, ...RETRY_SOON]);
  await untilEqual(follower, () => world.sql("SELECT id, email FROM users ORDER BY id"), [
    { id: "0", email: "b" },
    { id: "1", email: "a" },
  ]);
  expect(await lettersOf(world)()).toEqual([]);
});

test("an outdated row that a foreign key holds on to does not stop the load", async () => {
  const world = await newWorld("direct");
  await collectionOf(world, "items").insertOne({ _id: 1 });
  const follower = world.start("migrate", FOLLOW);
  await untilMirrored(world, follower, "items");
  await world.sql(`ALTER TABLE items ADD CHECK (NOT doc ? 'bad');
    CREATE TABLE notes (item text REFERENCES items); INSERT INTO notes VALUES ('1')`);
  await collectionOf(world, "items").updateOne({ _id: 1 }, { $set: { bad: true } });
  await untilEqual(follower, lettersOf(world), [{ key: "1", retries: 0 }]);
  expect(await rowsOf(world, "items")).toEqual({ 1: { _id: 1 } });
  await stopCleanly(follower);
});

test(
  "with cdc.deletes=ignore, the dead letter of a document that is gone stands in the way of a cutover",
  REPEAT,
  async () => {
    const world = await newWorld("direct");
    await world.fill("items", 2, (_id) => ({ _id, n: _id }));
    await world.sql("CREATE TABLE items (id text PRIMARY KEY, n integer CHECK (n = 0))");
    expect((await world.run("migrate", ["--mode", "flat", "--set", "cdc.deletes=ignore"])).code).toBe(3);
    await world.db.collection("items").deleteOne({ _id: 1 });
    expect(await world.run("cutover")).toMatchObject({ code: 3, json: { caveats: [{ kind: "not-copied" }] } });
    await world.succeed("cutover --accept not-copied");
  },
);
