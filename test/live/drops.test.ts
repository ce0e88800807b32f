import { expect, test } from "vitest";
import { DIRECT_FIRST, describeEach, newWorld, set, testFor, type World } from "../harness/index.ts";
import {
  assertMirrored,
  collectionOf,
  FOLLOW,
  idsIn,
  ONE_WORKER,
  stopCleanly,
  untilEqual,
  untilMirrored,
} from "./mirror.ts";

const onDrop = (choice: string): string[] => [...FOLLOW, "--collection", "c_*", ...set({ "cdc.onDrop": choice })];

async function fill(world: World, name: string, ids: number[]): Promise<void> {
  await collectionOf(world, name).insertMany(ids.map((_id) => ({ _id, from: name })));
}

async function renameOnto(world: World, name: string, ids: number[]): Promise<void> {
  await fill(world, "staging", ids);
  await world.db.renameCollection("staging", name, { dropTarget: true });
}

describeEach(DIRECT_FIRST)("cdc.onDrop, %s", (transport) => {
  test("truncate leaves each table equal to what now has its name", async () => {
    const world = await newWorld(transport);
    const names = ["c_dropped", "c_renamed", "c_replaced"];
    for (const name of names) await fill(world, name, [1, 2]);
    const follower = world.start("migrate", [...onDrop("truncate"), ...set({ "kafka.partitions": 2 })]);
    for (const name of names) await untilMirrored(world, follower, name);

    await world.db.dropCollection("c_dropped");
    await world.db.renameCollection("c_renamed", "c_new");
    await renameOnto(world, "c_replaced", [2, 3]);
    for (const name of [...names, "c_new"]) await untilMirrored(world, follower, name);

    // A collection that came back after a drop can be replaced like any other.
    await fill(world, "c_dropped", [2, 4]);
    await untilMirrored(world, follower, "c_dropped");
    await renameOnto(world, "c_dropped", [4, 5]);
    await untilMirrored(world, follower, "c_dropped");

    // $out goes through a temporary collection.
    await collectionOf(world, "c_new")
      .aggregate([{ $set: { out: true } }, { $out: "c_replaced" }])
      .toArray();
    await untilMirrored(world, follower, "c_replaced");

    await world.db.dropDatabase();
    await fill(world, "c_replaced", [1, 9]);
    for (const name of [...names, "c_new"]) await untilMirrored(world, follower, name);
    const { collections } = await stopCleanly(follower);
    expect(collections.map(({ written }: { written: number }) => written)).toEqual([0, 0, 2, 0]);
    if (!world.brokers) return;
    await world.succeed("load", ["--replay", "--yes", ...ONE_WORKER]);
    for (const name of [...names, "c_new"]) await assertMirrored(world, name);
  });

  test("ignore keeps the rows and says so, even of documents that were changed just before the drop", async () => {
    const world = await newWorld(transport);
    const names = ["c_dropped", "c_renamed", "c_replaced"];
    for (const name of names) await fill(world, name, [1, 2]);
    await world.succeed("migrate", [...ONE_WORKER, "--collection", "c_*"]);
    for (const name of names) await collectionOf(world, name).updateOne({ _id: 1 }, { $set: { late: true } });
    await world.db.dropCollection("c_dropped");
    await world.db.renameCollection("c_renamed", "elsewhere");
    await renameOnto(world, "c_replaced", [2, 3]);
    const follower = world.start("migrate", onDrop("ignore"));
    await untilEqual(follower, () => idsIn(world, "c_replaced"), ["1", "2", "3"]);
    await world.db.dropDatabase();
    await fill(world, "c_dropped", [4]);
    await untilEqual(follower, () => idsIn(world, "c_dropped"), ["1", "2", "4"]);
    expect(await idsIn(world, "c_renamed")).toEqual(["1", "2"]);
    expect(await idsIn(world, "c_replaced")).toEqual(["1", "2", "3"]);
    for (const what of ["dropped", "renamed", "replaced"]) {
      expect(follower.log).toContain(`${world.name}.c_${what} was ${what}; its rows stay`);
    }
    await stopCleanly(follower);
  });
});

testFor([
  ["a drop", "dropped", "kafka", (world: World) => world.db.dropCollection("c_items")],
  ["a rename", "renamed", "direct", (world: World) => world.db.renameCollection("c_items", "elsewhere")],
  ["a rename onto it", "replaced", "direct", (world: World) => renameOnto(world, "c_items", [2, 3])],
  ["dropDatabase", "dropped", "direct", (world: World) => world.db.dropDatabase()],
] as const)("%s stops the follower until it is told what to do", async ([, what, transport, act]) => {
  const world = await newWorld(transport);
  await fill(world, "c_items", [1, 2]);
  const follower = world.start("migrate", [...FOLLOW, "--collection", "c_*"]);
  await untilMirrored(world, follower, "c_items");
  await act(world);
  for (const { code, log } of [await follower.ended, await world.run("migrate", FOLLOW)]) {
    expect(log).toContain(`${world.name}.c_items was ${what}, and its table still has its rows`);
    expect(code).toBe(1);
  }
  expect(await idsIn(world, "c_items")).toEqual(["1", "2"]);
  await untilMirrored(world, world.start("migrate", onDrop("truncate")), "c_items");
});

test("the temporary collection of $out is not followed", async () => {
  const world = await newWorld("direct");
  await fill(world, "items", [1]);
  const follower = world.start("migrate", FOLLOW);
  await untilMirrored(world, follower, "items");
  // Named as the server does it, but lasting until the follower has seen it.
  const temporary = "tmp.agg_out.5f0c3c1e-8a54-4c39-9d0e-0d6f6f1f7a11";
  await fill(world, temporary, [7]);
  await fill(world, "items", [2]);
  await untilMirrored(world, follower, "items");
  await world.db.renameCollection(temporary, "report");
  await untilMirrored(world, follower, "report");
  expect((await stopCleanly(follower)).collections).toMatchObject([
    { table: "public.items" },
    { table: "public.report" },
  ]);
});
