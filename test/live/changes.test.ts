import { Binary, Decimal128, Double, Long, MaxKey, MinKey, ObjectId, Timestamp, UUID } from "mongodb";
import { expect, test } from "vitest";
import { describeEach, newWorld, set, TRANSPORTS } from "../harness/index.ts";
import { collectionOf, FOLLOW, idsIn, ONE_WORKER, rowsOf, stopCleanly, untilEqual, untilMirrored } from "./mirror.ts";

const IDS = [
  ...[1, "1", 2.5, Long.fromString("9007199254740993"), Decimal128.fromString("1.10"), Number.NaN, true, ""],
  ...[
    new ObjectId("65a000000000000000000001"),
    "65a000000000000000000001",
    new Date(1500),
    new Timestamp({ t: 1, i: 2 }),
  ],
  ...[new Binary(Buffer.alloc(16, 7), 3), new UUID(Buffer.alloc(16, 7)), new Binary(Buffer.from([0, 255]))],
  ...[new MinKey(), new MaxKey(), { a: 1, b: { c: "x" } }, "nul\u0000", "x".repeat(600)],
  new Map([
    ["b", 1],
    ["1", 2],
  ]),
];

describeEach(TRANSPORTS)("following, %s", (transport) => {
  test("every kind of write ends as the document's last state, with exact values", async () => {
    const world = await newWorld(transport);
    const items = collectionOf(world, "items");
    const values = { long: Long.fromString("9007199254740993"), double: new Double(1), nul: "a\u0000", zero: -0 };
    await items.insertMany([{ _id: 1, v: "first" }, { _id: 2, v: "first", gone: true }, { _id: 3 }]);
    await collectionOf(world, "exact").insertOne({ _id: 1, ...values });
    const follower = world.start("migrate", [...FOLLOW, ...set({ "collection.exact.mapping.json": "canonical" })]);
    await untilMirrored(world, follower, "items");

    await items.replaceOne({ _id: 1 }, { replaced: true });
    await items.updateOne({ _id: 2 }, { $set: { v: "second" }, $unset: { gone: "" } });
    await items.deleteOne({ _id: 3 });
    const churn = (_id: number) => [
      { insertOne: { document: { _id, v: 1 } } },
      { updateOne: { filter: { _id }, update: { $set: { v: 2 } } } },
      { deleteOne: { filter: { _id } } },
      { insertOne: { document: { _id, v: 3 } } },
    ];
    await items.bulkWrite(churn(4));
    await world.mongo.withSession(async (session) => {
      await session.withTransaction(() =>
        items.bulkWrite([...churn(5), ...churn(6), { deleteOne: { filter: { _id: 6 } } }], { session }),
      );
      session.startTransaction();
      await items.insertOne({ _id: 7 }, { session });
      await session.abortTransaction();
    });
    await untilEqual(follower, () => rowsOf(world, "items"), {
      1: { _id: 1, replaced: true },
      2: { _id: 2, v: "second" },
      4: { _id: 4, v: 3 },
      5: { _id: 5, v: 3 },
    });

    // The same values by the snapshot and by a change.
    await collectionOf(world, "exact").insertOne({ _id: 2, ...values });
    const spelled = {
      long: { $numberLong: "9007199254740993" },
      double: { $numberDouble: "1.0" },
      nul: { $rawString: "YQA=" },
      zero: { $numberDouble: "-0.0" },
    };
    await untilEqual(follower, () => world.sql("SELECT doc - '_id' AS doc FROM exact"), [
      { doc: spelled },
      { doc: spelled },
    ]);

    // With the document beside it, this update's event would pass 16 MB.
    await items.updateOne({ _id: 1 }, { $set: { large: "x".repeat(9_000_000) } });
    const large = "SELECT doc->>'large' = repeat('x', 9000000) AS whole FROM items WHERE id = '1'";
    await untilEqual(follower, () => world.sql(large), [{ whole: true }]);

    // All its events have one cluster time, and they fill more than one page of the stream.
    const many = Array.from({ length: 8100 }, (_, index) => ({ _id: 100 + index }));
    await world.mongo.withSession((session) =>
      session.withTransaction(async () => {
        await items.insertMany(many, { session });
        await items.updateOne({ _id: 100 }, { $set: { last: true } }, { session });
        await items.deleteOne({ _id: 101 }, { session });
      }),
    );
    await untilEqual(follower, () => world.count("items"), 4 + 8099);
    expect(await world.sql("SELECT doc FROM items WHERE id IN ('100', '101')")).toEqual([
      { doc: { _id: 100, last: true } },
    ]);
    const { collections } = await stopCleanly(follower);
    expect(collections).toMatchObject([
      { written: 2, deadLetters: 0 },
      { written: 8103, deadLetters: 0 },
    ]);
  });

  test("a change finds the row of any id, and documents enter and leave the filter and the pipeline", async () => {
    const world = await newWorld(transport);
    const ids = collectionOf(world, "ids");
    const [names, open, shaped] = [
      collectionOf(world, "names"),
      collectionOf(world, "open"),
      collectionOf(world, "shaped"),
    ];
    await ids.insertMany(IDS.map((_id, n) => ({ _id, n })));
    await world.db.createCollection("names", { collation: { locale: "en", strength: 2 } });
    await names.insertMany([{ _id: "a" }, { _id: "B" }]);
    for (const collection of [open, shaped]) await collection.insertMany([1, 20, 30].map((n, _id) => ({ _id, n })));
    const settings = set({
      "kafka.partitions": 3,
      "collection.open.mongo.where": "{n: {$gte: 10}}",
      "collection.shaped.mongo.pipeline":
        "[{$project: {twice: {$multiply: ['$n', 2]}}}, {$match: {twice: {$gte: 20}}}]",
    });
    const follower = world.start("migrate", [...FOLLOW, ...settings]);
    const numbers = () => world.sql("SELECT id, (doc->'n')::integer AS n FROM ids ORDER BY 2");
    await untilEqual(follower, () => world.count("ids"), IDS.length);
    const copied = await numbers();
    await ids.updateMany({}, { $inc: { n: 100 } });
    await untilEqual(
      follower,
      numbers,
      copied.map(({ id, n }) => ({ id, n: n + 100 })),
    );
    await ids.deleteMany({});
    await untilEqual(follower, numbers, []);
    await ids.insertMany(IDS.map((_id, n) => ({ _id, n })));
    await untilEqual(follower, numbers, copied);
    await ids.deleteOne({ _id: 1 });
    await ids.insertOne({ _id: Long.fromInt(1), n: -1 });
    await untilEqual(follower, numbers, [{ id: copied[0]?.id, n: -1 }, ...copied.slice(1)]);

    await names.updateOne({ _id: "b" }, { $set: { found: true } });
    await names.bulkWrite([{ deleteOne: { filter: { _id: "A" } } }, { insertOne: { document: { _id: "A" } } }]);
    await untilEqual(follower, () => rowsOf(world, "names"), { A: { _id: "A" }, B: { _id: "B", found: true } });

    await untilEqual(follower, () => Promise.all([idsIn(world, "open"), idsIn(world, "shaped")]), [
      ["1", "2"],
      ["1", "2"],
    ]);
    for (const collection of [open, shaped]) {
      await collection.insertOne({ _id: 3, n: 3 });
      await collection.updateOne({ _id: 0 }, { $set: { n: 10 } });
      await collection.updateOne({ _id: 1 }, { $set: { n: 2 } });
    }
    await untilEqual(follower, () => rowsOf(world, "open"), { 0: { _id: 0, n: 10 }, 2: { _id: 2, n: 30 } });
    await untilEqual(follower, () => rowsOf(world, "shaped"), { 0: { _id: 0, twice: 20 }, 2: { _id: 2, twice: 60 } });
    await stopCleanly(follower);
  });

  test("--follow on a finished job copies nothing again, and applies what happened meanwhile to columns and child rows", async () => {
    const world = await newWorld(transport);
    const orders = [1, 2, 3].map((_id) => ({
      _id,
      note: "n",
      items: [{ sku: "a", parts: [{ n: 1 }, { n: 2 }] }, { sku: "b" }],
    }));
    const both = [collectionOf(world, "flat"), collectionOf(world, "nested")];
    for (const collection of both) await collection.insertMany(orders);
    await world.succeed("migrate", [
      ...ONE_WORKER,
      ...set({ "mapping.mode": "RELATIONAL", "collection.flat.mapping.mode": "FLAT" }),
    ]);
    for (const collection of both) {
      await collection.updateOne(
        { _id: 1 },
        { $unset: { note: "" }, $set: { items: [{ sku: "c", parts: [{ n: 3 }] }], late: 1 } },
      );
      await collection.updateOne({ _id: 2 }, { $set: { note: "soon gone" } });
      await collection.deleteOne({ _id: 2 });
    }
    const follower = world.start("migrate", FOLLOW);
    for (const table of ["flat", "nested"]) {
      await untilEqual(follower, () => world.sql(`SELECT id, note, _extra FROM ${table} ORDER BY id`), [
        { id: "1", note: null, _extra: { late: 1 } },
        { id: "3", note: "n", _extra: null },
      ]);
    }
    const joined = async (columns: string, table: string) =>
      (await world.sql(`SELECT concat_ws(' ', ${columns}) AS row FROM ${table} ORDER BY 1`)).map(({ row }) => row);
    expect(await joined("parent_id, position, sku", "nested_items")).toEqual(["1 0 c", "3 0 a", "3 1 b"]);
    expect(await joined("parent_id, position, position_2, n", "nested_items_parts")).toEqual([
      "1 0 0 3",
      "3 0 0 1",
      "3 0 1 2",
    ]);
    expect(await world.sql("SELECT items FROM flat WHERE id = '1'")).toEqual([
      { items: [{ sku: "c", parts: [{ n: 3 }] }] },
    ]);
    const totals = { read: 3, written: 2, changes: 2, stale: 0 };
    expect((await stopCleanly(follower)).collections).toMatchObject([totals, totals]);
  });

  test("collections that are created later are picked up, even in a database that began empty", async () => {
    const world = await newWorld(transport);
    const args = [...FOLLOW, "--collection", "new*"];
    const follower = world.start(world.brokers ? "extract" : "migrate", args);
    const loader = world.brokers ? world.start("load", FOLLOW) : follower;
    await follower.logs("0 collections");
    await collectionOf(world, "other").insertOne({ _id: 1 });
    for (const name of ["new_a", "new_b"]) {
      await collectionOf(world, name).insertMany([{ _id: 1 }, { _id: 2 }]);
      await untilMirrored(world, loader, name);
      await collectionOf(world, name).deleteOne({ _id: 1 });
      await untilMirrored(world, loader, name);
    }
    const { collections } = await stopCleanly(loader);
    expect(collections).toMatchObject([
      { table: "public.new_a", written: 1 },
      { table: "public.new_b", written: 1 },
    ]);
    await stopCleanly(follower);
  });
});

test("cdc.deletes=ignore keeps the rows of deleted documents, but not of those that the transform now drops", async () => {
  const world = await newWorld("direct");
  const items = collectionOf(world, "items");
  await items.insertMany([{ _id: 1 }, { _id: 2 }, { _id: 3, hide: true }]);
  const file = world.file("hide.mjs", "export default (doc) => (doc.hide ? null : doc);");
  const follower = world.start("migrate", [...FOLLOW, ...set({ "cdc.deletes": "ignore", "transform.file": file })]);
  await untilEqual(follower, () => idsIn(world, "items"), ["1", "2"]);
  await items.deleteOne({ _id: 1 });
  await items.updateOne({ _id: 2 }, { $set: { hide: true } });
  await items.updateOne({ _id: 3 }, { $unset: { hide: "" } });
  await untilEqual(follower, () => idsIn(world, "items"), ["1", "3"]);
  expect((await world.succeed("cutover")).json.safe).toBe(true);
  expect((await stopCleanly(follower)).collections).toMatchObject([{ written: 2, dropped: 1 }]);
});
