import { expect, test } from "vitest";
import { insert } from "../copy/results.ts";
import { DIRECT_FIRST, describeEach, newWorld, set } from "../harness/index.ts";
import { collectionOf, FOLLOW, rowsOf, stopCleanly, untilEqual } from "../live/mirror.ts";

test("a second target that is loaded from old topics is told how old they are", async () => {
  const [staging, production] = [await newWorld("kafka"), await newWorld("kafka")];
  await insert(staging, "items", [{ _id: 1 }]);
  expect((await staging.succeed("migrate")).json.staleness).toBeNull();
  await insert(staging, "items", [{ _id: 2 }]);
  const { stdout, log } = await staging.spawn(["migrate", ...staging.args, "--to", production.to]).ended;
  for (const text of [stdout, log]) expect(text).toMatch(/MongoDB was not read.* \d+s old, as of 20.*--catch-up/);
  expect((await staging.succeed("migrate", ["--to", production.to, "--catch-up"])).json.staleness).toBeNull();
  expect(await production.count("items")).toBe(2);
});

test("a filter that matches nothing is a warning", async () => {
  const world = await newWorld("direct");
  await world.fill("posts", 12_000, () => ({ status: "published" }));
  await insert(world, "cafes", [{ name: "caf\u00e9" }]);
  await insert(world, "rare", [{ n: 1 }, { n: 2 }]);
  const filters = {
    "collection.posts.mongo.where": '{staus:"published"}',
    "collection.cafes.mongo.pipeline": '[{$match: {name: "cafe\u0301"}}]',
    "collection.rare.mongo.where": "{n: 2}",
  };
  const { log, json } = await world.succeed("migrate", set(filters));
  expect(log.match(/\w+: the filter .* matched none of [\d,]+/g)).toEqual([
    "cafes: the filter (mongo.pipeline) matched none of 1",
    "posts: the filter (mongo.where) matched none of 12,000",
  ]);
  expect(json.caveats).toMatchObject([{ kind: "info" }, { kind: "info" }]);
});

describeEach(DIRECT_FIRST)("a followed job, %s", (transport) => {
  test("is never complete while its table has lost rows", async () => {
    const world = await newWorld(transport);
    await world.fill("items", 10, (_id) => ({ _id }));
    const follower = world.start("migrate", FOLLOW);
    await follower.logs("following");
    await stopCleanly(follower);
    const incomplete = { ok: false, alreadyComplete: false, problems: [expect.stringContaining("mongo2yb verify")] };
    await world.sql("DELETE FROM items WHERE id = '1'");
    expect(await world.run("migrate")).toMatchObject({ code: 3, json: incomplete });
    await world.sql("TRUNCATE items");
    expect(await world.run("migrate")).toMatchObject({ code: 3, json: incomplete });
    expect((await world.succeed("status")).json).toMatchObject(incomplete);
    await world.succeed("migrate", ["--catch-up"]);
    expect((await world.succeed("status")).json).toMatchObject({ ok: true, collections: [{ written: 10 }] });
  });

  test("that ignores deletes gets a document that came and went while it was stopped", async () => {
    const world = await newWorld(transport);
    const [all, some] = [collectionOf(world, "every"), collectionOf(world, "chosen")];
    for (const collection of [all, some]) await collection.insertOne({ _id: 0, keep: true });
    const filter = { "collection.chosen.mongo.pipeline": "[{$match: {keep: true}}, {$unset: 'secret'}]" };
    const first = world.start("migrate", [...FOLLOW, ...set({ "cdc.deletes": "ignore", ...filter })]);
    await world.untilRows("every", 1);
    await world.untilRows("chosen", 1);
    await stopCleanly(first);
    for (const collection of [all, some]) {
      await collection.insertMany([
        { _id: 1, keep: true, secret: "$x" },
        { _id: 2, keep: false },
        { _id: 3, keep: true },
      ]);
      await collection.replaceOne({ _id: 3 }, { keep: true, replaced: true });
      await world.mongo.withSession((session) =>
        session.withTransaction(async () => {
          await collection.insertOne({ _id: 4, keep: true }, { session });
          await collection.deleteMany({}, { session });
        }),
      );
    }
    // Through Kafka the extractor runs apart, and is not told about cdc.deletes.
    const followers = (world.brokers ? ["extract", "load"] : ["migrate"]).map((command) =>
      world.start(command, FOLLOW),
    );
    const kept = { 0: { _id: 0, keep: true }, 3: { _id: 3, keep: true, replaced: true }, 4: { _id: 4, keep: true } };
    const [follower] = followers as [(typeof followers)[number]];
    await untilEqual(follower, () => rowsOf(world, "chosen"), { ...kept, 1: { _id: 1, keep: true } });
    await untilEqual(follower, () => rowsOf(world, "every"), {
      ...kept,
      1: { _id: 1, keep: true, secret: "$x" },
      2: { _id: 2, keep: false },
    });
    for (const running of followers) await stopCleanly(running);
    if (!world.brokers) return;

    const applying = world.start("load", [
      ...FOLLOW,
      ...set({ "table.target.schema": "applied", "yugabyte.copyFlushEvery": 1 }),
    ]);
    await untilEqual(applying, () => world.count("mongo2yb.shadow WHERE state = 'deleted'"), 10);
    expect([await world.count("applied.every"), await world.count("applied.chosen")]).toEqual([0, 0]);
  });
});

test("a catch-up says when it empties a table because the collection is gone", async () => {
  const world = await newWorld("direct");
  await world.fill("items", 100, (_id) => ({ _id }));
  await world.succeed("migrate");
  await world.db.dropDatabase();
  expect((await world.succeed("migrate", ["--catch-up"])).log).toMatch(/items was dropped.*DELETES.*about 100/);
});
