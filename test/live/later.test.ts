import { Timestamp } from "mongodb";
import { expect, test } from "vitest";
import { newWorld, set, waitFor } from "../harness/index.ts";

test("a followed job keeps cdc.deletes, builds later indexes, and stays followable beside a time series", async () => {
  const world = await newWorld("direct");
  const items = world.db.collection<{ _id: number; k: number }>("items");
  await world.fill("items", 3, (_id) => ({ _id, k: _id }));
  const follower = world.start("migrate", ["--follow", ...set({ "cdc.deletes": "ignore", "mapping.mode": "FLAT" })]);
  await world.untilRows("items", 3);
  await items.deleteOne({ _id: 0 });
  await items.insertOne({ _id: 3, k: 3 });
  await items.createIndex({ k: 1 }, { unique: true });
  await (await world.db.createCollection("ts", { timeseries: { timeField: "t" } })).insertOne({ t: new Date() });
  await waitFor("the insert", () => world.count("items WHERE k = 3"));
  const { caveats } = (await world.succeed("cutover", ["--accept", "not-copied"])).json;
  expect(caveats).toMatchObject([{ kind: "not-copied", namespace: `${world.name}.ts` }]);
  expect(
    await world.count("pg_indexes WHERE tablename = 'items' AND indexdef LIKE 'CREATE UNIQUE%(k NULLS FIRST)'"),
  ).toBe(1);
  await follower.stop();

  const { json } = await world.succeed("migrate", ["--catch-up"]);
  expect(json.collections.map(({ table }: { table: string }) => table)).toEqual(["public.items"]);
  expect(await world.count("items")).toBe(4);
});

test("an infinite or future mark hides no later write", async () => {
  const world = await newWorld("direct");
  const marks = {
    numbers: [1, Number.POSITIVE_INFINITY, 2],
    stamps: [1, 4e9, 2].map((t) => new Timestamp({ t, i: 1 })),
  };
  for (const [name, values] of Object.entries(marks)) await world.fill(name, 2, (index) => ({ u: values[index] }));
  await world.succeed("migrate", set({ "mongo.incremental.field": "u" }));
  for (const [name, values] of Object.entries(marks)) await world.fill(name, 1, () => ({ u: values[2] }));
  await world.succeed("migrate");
  expect([await world.count("numbers"), await world.count("stamps")]).toEqual([3, 3]);
});
