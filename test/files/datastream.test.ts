import { appendFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { documentsIn, refusal, resultsOf, upTo } from "../copy/results.ts";
import { avroEvents, type Change, jsonEvents, streamPath } from "../data/datastream.ts";
import { Random } from "../faults/random.ts";
import { newWorld, REPEAT, TRANSPORTS, testEach } from "../harness/index.ts";
import { FOLLOW, stopCleanly, untilEqual } from "../live/mirror.ts";

const write = (id: number, v: string, seconds: number): Change => ({ type: "UPDATE", id, data: { v }, seconds });

/** Each id has a backfill and then changes, the first of which may be of the backfill's own time. */
function history(random: Random): { changes: Change[]; newest: object[] } {
  const changes: Change[] = [];
  const newest = upTo(60).flatMap((id) => {
    let last: Change = { type: "READ", id, data: { v: 0 }, seconds: 100 };
    changes.push(last);
    for (let step = random.between(0, 1), end = random.between(0, 5); step < end; step++) {
      const time = { id, seconds: 100 + (step >> 1), nanos: (step & 1) * 999_999_999 };
      last =
        random.between(0, 3) === 0 ? { type: "DELETE", ...time } : { type: "UPDATE", data: { v: step + 1 }, ...time };
      changes.push(last);
    }
    return last.data ? [{ _id: id, ...last.data }] : [];
  });
  return { changes, newest };
}

testEach([
  [1, "MongoDB", "direct"],
  [2, "SQL", "kafka"],
  [3, "MongoDB", "kafka"],
  [4, "SQL", "direct"],
])("any shuffling and repeating of events gives one result: seed %i, into %s, %s", async (seed, target, transport) => {
  const world = await newWorld(transport);
  const to = target === "MongoDB" && world.targetMongo();
  const random = new Random(seed);
  const { changes, newest } = history(random);
  const names = upTo(8).map((n) => `c${n}`);
  // Each collection gets the same events in an order of its own, in six files that arrive over three runs.
  const dealt = names.map((collection) => {
    const files: Change[][] = upTo(6).map(() => []);
    for (const change of changes.flatMap((each) => upTo(random.between(1, 3)).map(() => each))) {
      const file = random.pick(files);
      file.splice(random.between(0, file.length), 0, { ...change, collection });
    }
    return files;
  });
  for (const run of upTo(3)) {
    for (const [index, files] of dealt.entries()) {
      world.from = world.folder("stream", {
        [streamPath(`${run}.jsonl`, names[index], 9 - run)]: jsonEvents(files[2 * run]),
        [streamPath(`${run}.avro`, names[index], run)]: await avroEvents(files[2 * run + 1]),
      });
    }
    await world.succeed("migrate");
  }
  for (const name of names) {
    const found = to ? await to.collection(name).find().toArray() : Object.values(await documentsIn(world, name));
    expect(found.sort((a, b) => a._id - b._id)).toEqual(newest);
  }
  expect(resultsOf(await world.succeed("verify")).c0.compared).toBe(newest.length);
  expect((await world.succeed("migrate")).json.alreadyComplete).toBe(true);
});

testEach(TRANSPORTS)("a follower takes new files in any folder, and waits for half of one: %s", async (transport) => {
  const world = await newWorld(transport);
  const add = (files) => world.folder("stream", files);
  const values = async (table = "orders") =>
    (await world.sql(`SELECT doc->>'v' AS v FROM ${table} ORDER BY id`)).map(({ v }) => v);
  world.from = add({
    [streamPath("a.jsonl", "orders", 30)]: jsonEvents([write(1, "first", 100), write(2, "first", 100)]),
  });
  let follower = world.start("migrate", FOLLOW);
  await untilEqual(follower, values, ["first", "first"]);

  const late = await avroEvents([write(1, "stale", 99), { type: "DELETE", id: 2, seconds: 101 }, write(3, "late", 50)]);
  add({ [streamPath("half.avro", "orders", 0)]: late.subarray(0, -40) });
  add({ [streamPath("b.jsonl", "users")]: jsonEvents([{ ...write(1, "user", 100), collection: "users" }]) });
  await untilEqual(follower, () => values("users"), ["user"]);
  expect(await values()).toEqual(["first", "first"]);

  await follower.stop("SIGKILL");
  follower = world.start("migrate", FOLLOW);
  add({ [streamPath("c.jsonl")]: jsonEvents([write(1, "second", 102)]) });
  await untilEqual(follower, values, ["second", "first"]);
  appendFileSync(join(world.from, streamPath("half.avro", "orders", 0)), late.subarray(-40));
  await untilEqual(follower, values, ["second", "late"]);
  expect((await world.succeed("cutover")).json.safe).toBe(true);
  expect((await stopCleanly(follower)).ok).toBe(true);
});

test("without --follow, a cut file fails the run and a cutover, until it is whole", async () => {
  const world = await newWorld("direct");
  const events = jsonEvents([write(1, "a", 100), write(2, "b", 100)]);
  world.from = world.folder("stream", { [streamPath("a.jsonl")]: events.slice(0, -20) });
  expect(await world.run("migrate")).toMatchObject({ code: 1, log: expect.stringContaining("a.jsonl is cut short") });
  expect((await world.run("cutover")).code).toBe(1);
  world.folder("stream", { [streamPath("a.jsonl")]: events });
  await world.succeed("migrate");
  expect(await world.count("orders")).toBe(2);
});

test("the first of two changes with one time stays, and removing loaded files loses nothing unasked", async () => {
  const world = await newWorld("direct");
  const tied = [write(1, "a", 100), { type: "DELETE", id: 2, seconds: 100 }, write(2, "b", 100)];
  world.from = world.folder("stream", { [streamPath("a.jsonl")]: jsonEvents(tied) });
  await world.succeed("migrate");
  await world.succeed("verify");

  rmSync(join(world.from, streamPath("a.jsonl")));
  const later = jsonEvents([write(3, "c", 101)]);
  world.folder("stream", { [streamPath("b.jsonl")]: later.slice(0, -20) });
  expect((await world.run("migrate")).log).toContain("b.jsonl is cut short");
  world.folder("stream", { [streamPath("b.jsonl")]: later });
  await world.succeed("migrate");
  expect(refusal(await world.run("verify --repair"))).toContain("if you have removed files");
  expect(Object.keys(await documentsIn(world, "orders"))).toEqual(["1", "3"]);
});

test("a job keeps to the collection that it was planned for, though that is not named again", async () => {
  const world = await newWorld("direct");
  const add = (name, id) =>
    world.folder("stream", {
      [name]: jsonEvents(["orders", "users"].map((collection) => ({ ...write(id, "v", 100), collection }))),
    });
  world.from = add("a.jsonl", 1);
  await world.succeed("migrate --collection orders");
  const follower = world.start("migrate", [...FOLLOW, "--set", "mongo.database=shop"]);
  add("b.jsonl", 2);
  await untilEqual(follower, () => world.count("orders"), 2);
  expect(Object.keys(resultsOf(await follower.stop()))).toEqual(["orders"]);
});

test("a delete that comes after the cutover is not applied unasked", REPEAT, async () => {
  const world = await newWorld("direct");
  world.from = world.folder("stream", { [streamPath("a.jsonl")]: jsonEvents([write(1, "a", 100)]) });
  await world.succeed("migrate");
  await world.succeed("cutover");
  world.folder("stream", { [streamPath("b.jsonl")]: jsonEvents([{ type: "DELETE", id: 1, seconds: 200 }]) });
  expect(refusal(await world.run("migrate"))).toContain("delete up to 1");
  expect(await world.count("orders")).toBe(1);
});
