import { Long, ObjectId } from "mongodb";
import { beforeAll, describe, expect, test } from "vitest";
import { DIRECT_FIRST, describeEach, newWorld, SLOW, set, waitFor } from "../harness/index.ts";
import { type MongoServer, startMongo } from "../servers/index.ts";
import { assertMirrored, collectionOf, FOLLOW, idsIn, ONE_WORKER } from "./mirror.ts";

const DAY_SECONDS = 86_400;

/** For each type, the nth mark and a step. Marks from 10 on lie after a stretch of countless empty windows. */
const MARKS = {
  dates: { step: "2ms", at: (n: number) => new Date(n < 10 ? 1490 + n : 1_600_000_000_000 + n) },
  numbers: { step: "2", at: (n: number) => (n < 10 ? n / 2 : Long.fromString("9007199254740992").add(n)) },
  oids: { step: "1d", at: (n: number) => ObjectId.createFromTime((n < 10 ? n : 15_000 + n) * DAY_SECONDS) },
  strings: { step: "2", at: (n: number) => `mark-${String(n).padStart(2, "0")}` },
};

const incremental = (step?: string): string[] => [
  ...ONE_WORKER,
  ...set({ "mongo.incremental.field": "at", ...(step && { "mongo.incremental.step": step }) }),
];

describeEach(DIRECT_FIRST)("incremental runs, %s", (transport) => {
  test("each run reads from the last mark on, whatever its type, with and without a step", async () => {
    const world = await newWorld(transport);
    const cases = Object.entries(MARKS).flatMap(([name, { at, step }]) => [
      { name, at, args: [] },
      { name: `${name}_stepped`, at, args: set({ [`collection.${name}_stepped.mongo.incremental.step`]: step }) },
    ]);
    for (const { name, at } of cases) {
      const marked = [0, 1, 2, 3, 10, 11].map((n) => ({ _id: n, at: at(n) }));
      await collectionOf(world, name).insertMany([
        ...marked,
        { _id: 20 },
        { _id: 21, at: null },
        { _id: 22, at: [at(1)] },
      ]);
      if (name !== "dates") await collectionOf(world, name).createIndex({ at: 1 });
    }
    const each = (totals: object): object[] => cases.map(() => totals);
    const first = await world.succeed("migrate", [...incremental(), ...cases.flatMap(({ args }) => args)]);
    expect(first.json.collections).toMatchObject(each({ read: 9, written: 9, unmarked: 0 }));
    expect(first.log).toContain("cannot see deletes");
    expect(first.log.match(/No index of \S+/g)).toEqual([`No index of ${world.name}.dates`]);

    for (const { name, at } of cases) {
      await collectionOf(world, name).insertMany([
        { _id: 30, at: at(11) },
        { _id: 31, at: at(12) },
      ]);
      await collectionOf(world, name).updateOne({ _id: 0 }, { $set: { at: at(13), updated: true } });
    }
    const second = await world.succeed("migrate", ONE_WORKER);
    expect(second.json).toMatchObject({ run: 2, collections: each({ read: 9 + 4, written: 11, unmarked: 3 }) });
    for (const { name } of cases) {
      expect(await idsIn(world, name)).toEqual(["0", "1", "10", "11", "2", "20", "21", "22", "3", "30", "31"]);
      expect(await world.sql(`SELECT id FROM ${name} WHERE doc ? 'updated'`)).toEqual([{ id: "0" }]);
    }
  });

  test("a run that is killed between windows goes on after the last whole one", async () => {
    const world = await newWorld(transport);
    await world.fill("items", 90, (n) => ({ _id: n, at: n }));
    // A window is one page, so even after two for the unmarked documents, the fourth record of progress is past one.
    const args = [...incremental("3"), ...set({ "mongo.maxDocsPerSecond": 40 })];
    const killed = await world.run("migrate", args, { strike: { step: "progressRecorded", nth: 4 } });
    expect(killed.signal).toBe("SIGKILL");
    // Were the first window read again, this change that keeps its mark would arrive.
    await collectionOf(world, "items").updateOne({ _id: 0 }, { $set: { readAgain: true } });
    const { json } = await world.succeed("migrate", args);
    expect(json).toMatchObject({ run: 1, collections: [{ read: 90, written: 90 }] });
    await collectionOf(world, "items").updateOne({ _id: 0 }, { $unset: { readAgain: "" } });
    await assertMirrored(world, "items");
  });
});

test("a mark in the future does not hide the writes before it", async () => {
  const world = await newWorld("direct");
  const items = collectionOf(world, "items");
  await items.insertMany([
    { _id: 1, at: new Date(1500) },
    { _id: 2, at: new Date("9999-01-01") },
  ]);
  await world.succeed("migrate", incremental("1d"));
  await items.insertOne({ _id: 3, at: new Date(1501) });
  await world.succeed("migrate", ONE_WORKER);
  expect(await idsIn(world, "items")).toEqual(["1", "2", "3"]);
});

test("a catch-up keeps the row of a document whose mark moves on meanwhile", async () => {
  const world = await newWorld("direct");
  await world.fill("items", 20, (n) => ({ _id: n, at: n }));
  await world.succeed("migrate", incremental("2"));
  const running = world.start("migrate", ["--catch-up", ...ONE_WORKER], {
    strike: { step: "read", signal: "SIGSTOP" },
  });
  await running.logs("struck at");
  await collectionOf(world, "items").updateOne({ _id: 19 }, { $set: { at: 100 } });
  // Repeated, as the line is logged just before the process stops.
  await waitFor("the catch-up to end", () => !running.child.kill("SIGCONT"));
  expect((await running.ended).code).toBe(0);
  expect(await world.count("items")).toBe(20);
});

describe("a standalone server", () => {
  let mongo: MongoServer;
  beforeAll(async () => {
    mongo = await startMongo({ standalone: true });
    return () => mongo.remove();
  });

  test("cannot be followed, and the refusal names the alternative", async () => {
    const world = await newWorld("direct", { mongoUri: mongo.uri });
    await collectionOf(world, "items").insertOne({ _id: 1 });
    const { code, log } = await world.run("migrate", FOLLOW);
    expect(log).toMatch(/not part of a replica set[\s\S]*mongo\.incremental\.field/);
    expect(code).toBe(2);
  });

  test("is kept up with by increments, a catch-up and repairs, each beating the one before", SLOW, async () => {
    const world = await newWorld("kafka", { mongoUri: mongo.uri });
    const items = collectionOf(world, "items");
    await world.fill("items", 3, (n) => ({ _id: n, at: n }));
    await world.succeed("migrate", incremental("2"));

    await items.updateOne({ _id: 0 }, { $set: { v: "keeps its mark" } });
    await world.succeed("verify", ["--repair"]);
    await items.updateOne({ _id: 0 }, { $set: { at: 3, v: "after the repair" } });
    await world.succeed("migrate", ONE_WORKER);
    await assertMirrored(world, "items");

    await items.deleteOne({ _id: 1 });
    await items.insertOne({ _id: 4 });
    await world.succeed("migrate", ["--catch-up", ...ONE_WORKER]);
    await assertMirrored(world, "items");

    await items.insertOne({ _id: 1, at: 4 });
    await world.succeed("migrate", ONE_WORKER);
    await assertMirrored(world, "items");
    expect((await world.succeed("cutover")).json.safe).toBe(true);
    await world.succeed("load", ["--replay", "--yes", ...ONE_WORKER]);
    await assertMirrored(world, "items");
  });
});
