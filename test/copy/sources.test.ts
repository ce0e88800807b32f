import { expect, it } from "vitest";
import { DIRECT_FIRST, describeEach, newWorld, set } from "../harness/index.ts";
import { column, documentsIn, insert, numbersIn, perCollection, resultsOf, tablesOf, upTo } from "./results.ts";

const TEN = upTo(10).map((n) => ({
  _id: n,
  n,
  odd: n % 2,
  at: [n, 0],
  text: n < 3 ? "red fox" : "hen",
  tags: ["x", "y"],
}));

describeEach(DIRECT_FIRST)("through %s", (transport) => {
  it("gives every collection a table of its own, whatever its name, and even if it is empty", async () => {
    const world = await newWorld(transport);
    const long = "l".repeat(70);
    const names = [
      "a.b",
      "a_b",
      "A_b",
      "order",
      'q"; DROP TABLE x; --',
      "it's 100%",
      "東京",
      "a,b",
      `${long}1`,
      `${long}2`,
    ];
    for (const [n, name] of names.entries()) await insert(world, name, [{ n }]);
    await world.db.createCollection("empty");
    await insert(world, "order_pkey", [{ n: 0 }]);
    const results = resultsOf(await world.succeed("migrate"));
    const tables = await tablesOf(world);
    expect(tables).toHaveLength(names.length + 2);
    for (const [n, name] of names.slice(0, -2).entries()) expect(await numbersIn(world, name)).toEqual([n]);
    const cut = tables.map(String).filter((name) => name.startsWith("lll"));
    expect((await Promise.all(cut.map((name) => numbersIn(world, name)))).flat().sort()).toEqual([8, 9]);
    expect(results.empty).toMatchObject({ read: 0, written: 0, deadLetters: 0 });
    if (transport === "kafka")
      expect(new Set(Object.values(results).map(({ topic }) => topic)).size).toBe(tables.length);
    await world.succeed("verify");
  });

  it("applies each collection's filter, hint and pipeline", async () => {
    const world = await newWorld(transport);
    const settings = {
      where: { "mongo.where": "{n: {$gte: 7}}", "mongo.readPreference": "secondaryPreferred" },
      nothing: { "mongo.where": "{n: -1}" },
      hinted: { "mongo.where": "{odd: 1}", "mongo.hint": "{odd: 1}" },
      searched: { "mongo.where": '{$text: {$search: "fox"}}' },
      scripted: { "mongo.where": '{$where: "this.n == 5"}', "mapping.sampleSize": 2 },
      near: { "mongo.where": "{at: {$near: [0, 0], $maxDistance: 1.5}}" },
      projected: { "mongo.pipeline": '[{$match: {n: {$lt: 2}}}, {$project: {n: {$add: ["$n", 100]}}}]' },
      grouped: { "mongo.pipeline": '[{$group: {_id: "$odd", n: {$sum: "$n"}}}]' },
      limited: { "mongo.pipeline": "[{$sort: {n: -1}}, {$limit: 2}]" },
      rekeyed: { "mongo.pipeline": '[{$match: {n: 4}}, {$unwind: "$tags"}, {$project: {_id: "$tags", n: 1}}]' },
    };
    for (const name of Object.keys(settings)) await insert(world, name, TEN);
    await world.db.collection("hinted").createIndex({ odd: 1 });
    await world.db.collection("near").createIndex({ at: "2d" });
    await world.db.collection("searched").createIndex({ text: "text" });
    await world.succeed("migrate", set({ ...perCollection(settings), "mongo.partition.count": 3 }));
    expect(await numbersIn(world, "where")).toEqual([7, 8, 9]);
    expect(await numbersIn(world, "nothing")).toEqual([]);
    expect(await numbersIn(world, "hinted")).toEqual([1, 3, 5, 7, 9]);
    expect(await numbersIn(world, "searched")).toEqual([0, 1, 2]);
    expect(await documentsIn(world, "projected")).toEqual({ 0: { _id: 0, n: 100 }, 1: { _id: 1, n: 101 } });
    expect(await documentsIn(world, "grouped")).toEqual({ 0: { _id: 0, n: 20 }, 1: { _id: 1, n: 25 } });
    expect(await numbersIn(world, "limited")).toEqual([8, 9]);
    expect(await documentsIn(world, "rekeyed")).toEqual({ x: { _id: "x", n: 4 }, y: { _id: "y", n: 4 } });
    expect(await numbersIn(world, "scripted")).toEqual([5]);
    expect(await numbersIn(world, "near")).toEqual([0, 1]);
    // Repair looks documents up by id, through the same filter.
    for (const name of Object.keys(settings)) await world.sql(`UPDATE "${name}" SET doc = '{}'`);
    const repaired = resultsOf(await world.succeed("verify", ["--repair"]));
    for (const result of Object.values(repaired)) expect(result).toMatchObject({ repaired: result.compared, extra: 0 });
    expect(await numbersIn(world, "grouped")).toEqual([20, 25]);
  });

  it("loads results that lack an _id or repeat one, where table.primaryKey tells them apart", async () => {
    const world = await newWorld(transport);
    const settings = {
      anonymous: { "mongo.pipeline": "[{$project: {_id: 0, n: 1}}]", "table.primaryKey": "n" },
      unwound: {
        "mongo.pipeline": '[{$unwind: "$tags"}, {$set: {kids: [{tag: "$tags"}]}}]',
        "table.primaryKey": "n,tags",
      },
    };
    for (const name of Object.keys(settings)) await insert(world, name, TEN);
    await world.succeed(
      "migrate",
      set({ ...perCollection(settings), "mapping.mode": "RELATIONAL", "kafka.partitions": 3 }),
    );
    expect(await column(world, "SELECT n::int FROM anonymous ORDER BY 1")).toEqual(upTo(10));
    expect(await column(world, "SELECT n || (kids #>> '{0,tag}') FROM unwound ORDER BY 1")).toEqual(
      upTo(10).flatMap((n) => [`${n}x`, `${n}y`]),
    );
    await world.succeed("verify");
  });

  it("keeps results with the same _id apart when it overwrites, sets aside, retries and repairs", async () => {
    const world = await newWorld(transport);
    await insert(world, "unwound", [{ _id: 1, tags: ["a", "bad", "worse", "z"] }]);
    await world.sql(`CREATE TABLE unwound (id text, tags text CONSTRAINT short CHECK (length(tags) = 1), PRIMARY KEY (id, tags));
      INSERT INTO unwound VALUES ('1', 'a')`);
    const settings = { "mongo.pipeline": '[{$unwind: "$tags"}]', "mapping.mode": "FLAT", "yugabyte.copyReplace": true };
    const tags = () => column(world, "SELECT tags FROM unwound ORDER BY 1");
    const ended = await world.run("migrate", set(settings));
    expect.soft([ended.code, resultsOf(ended).unwound]).toMatchObject([3, { read: 4, deadLetters: 2 }]);
    expect.soft(await tags()).toEqual(["a", "z"]);
    await world.sql("ALTER TABLE unwound DROP CONSTRAINT short");
    await world.succeed("dead-letters retry");
    expect.soft(await tags()).toEqual(["a", "bad", "worse", "z"]);
    await world.sql("DELETE FROM unwound WHERE tags <> 'z'");
    await world.succeed("verify", ["--repair", "--yes"]);
    expect(await tags()).toEqual(["a", "bad", "worse", "z"]);
  });

  it("exits with 3 when a pipeline folds documents into one row", async () => {
    const world = await newWorld(transport);
    const settings = {
      folded: { "mongo.pipeline": '[{$unwind: "$tags"}]' },
      anonymous: { "mongo.pipeline": "[{$project: {_id: 0, odd: 1}}]" },
    };
    for (const name of Object.keys(settings)) await insert(world, name, TEN);
    const ended = await world.run("migrate", set(perCollection(settings)));
    expect(ended.code, ended.log).toBe(3);
    expect(resultsOf(ended)).toMatchObject({
      folded: { read: 20, written: 10, deadLetters: 0 },
      anonymous: { read: 10, written: 2, deadLetters: 0 },
    });
    expect(ended.json.problems).toEqual(
      ["anonymous", "folded"].map((name) => expect.stringMatching(`${name}: the counts differ.*share a key`)),
    );
    expect((await world.run("migrate")).code).toBe(3);
  });
});

it("skips a view unless it is named, and reads it and a time series in one range", async () => {
  const world = await newWorld("direct");
  await insert(world, "base", TEN);
  await world.db.createCollection("odd", { viewOn: "base", pipeline: [{ $match: { odd: 1 } }] });
  await world.db.createCollection("series", { timeseries: { timeField: "at", metaField: "odd" } });
  await world.fill("series", 10, (n) => ({ n, odd: n % 2, at: new Date(n * 86_400_000) }));
  const all = await world.succeed("migrate", set({ "mongo.partition.count": 4 }));
  expect(all.json.skipped).toEqual([{ name: "odd", reason: expect.stringContaining("view") }]);
  expect(all.log).toContain("series is a time-series collection, so it is read in one range");
  expect(await tablesOf(world)).toEqual(["base", "series"]);
  expect(await numbersIn(world, "series")).toEqual(upTo(10));
  await world.succeed("verify");
  await world.succeed("migrate", ["--job", "view", "--collection", "odd"]);
  expect(await numbersIn(world, "odd")).toEqual([1, 3, 5, 7, 9]);
});

it("does not let a hint on a sparse or partial index leave documents out", async () => {
  const world = await newWorld("direct");
  await insert(world, "things", [{ n: 0, k: 1 }, { n: 1 }]);
  await world.db.collection("things").createIndex({ k: 1 }, { sparse: true });
  await world.db.collection("things").createIndex({ n: 1 }, { partialFilterExpression: { k: 1 } });
  for (const hint of ["{k: 1}", "n_1"]) {
    const ended = await world.run("migrate", set({ "mongo.hint": hint }));
    expect([ended.code, ended.log]).toEqual([2, expect.stringMatching(/mongo.hint names the (sparse|partial) index/)]);
  }
  await world.succeed("migrate", set({ "mongo.hint": "{$natural: 1}" }));
  expect(await numbersIn(world, "things")).toEqual([0, 1]);
});

it("reads by the given hint and preference, and no faster than mongo.maxDocsPerSecond", async () => {
  const world = await newWorld("direct");
  await world.fill("things", 300, (n) => ({ n }));
  await world.db.collection("things").createIndex({ n: 1 });
  await world.db.command({ profile: 2 });
  const reading = { "mongo.hint": "n_1", "mongo.readPreference": "nearest", "mongo.partition.count": 3 };
  await world.succeed("migrate", set(reading));
  const reads = world.db.collection("system.profile").find({ op: "query", "command.sort": { _id: 1 } });
  expect(await reads.map(({ command }) => `${command.hint} ${command.$readPreference.mode}`).toArray()).toEqual(
    // The profile, and three ranges.
    Array(4).fill("n_1 nearest"),
  );

  expect(await numbersIn(world, "things")).toEqual(upTo(300));
});

it("keeps to mongo.maxDocsPerSecond", async () => {
  const world = await newWorld("direct");
  await world.fill("things", 3, (n) => ({ n }));
  // At this rate the second document is due in a day.
  const running = world.start("migrate", set({ "mongo.maxDocsPerSecond": 0.00001 }));
  await world.untilRows("things", 1);
  expect((await world.succeed("status")).json.collections).toMatchObject([{ written: 1 }]);
  expect((await running.stop()).json.error.code).toBe("interrupted");
  expect(await world.count("things")).toBe(1);
});
