import { expect, test } from "vitest";
import { newWorld, set, topicsOf } from "../harness/index.ts";
import { collectionOf, FOLLOW } from "./mirror.ts";

const items = (settings: Record<string, string>): string[] => ["--collection", "items", ...set(settings)];
const LOOKUP = "[{$lookup: {from: 'other', localField: 'sku', foreignField: '_id', as: 'other'}}]";

test.for([
  [
    "a $group",
    items({ "mongo.pipeline": "[{$group: {_id: '$sku'}}]" }),
    /cannot be followed.*\$group[\s\S]*--catch-up/,
  ],
  ["a $lookup", items({ "mongo.pipeline": LOOKUP }), /cannot be followed.*other documents[\s\S]*--catch-up/],
  ["a view", ["--collection", "seen"], /cannot be followed: it is a view[\s\S]*--catch-up/],
  ["an incremental job", items({ "mongo.incremental.field": "_id" }), /two ways to keep up/],
  [
    "a table with another key",
    items({ "mapping.mode": "FLAT", "table.target.table": "by_sku" }),
    /its key is \(sku\).*mongo\.incremental\.field/s,
  ],
] as const)("following %s is refused before anything is changed", async ([, args, message]) => {
  const world = await newWorld("kafka");
  await collectionOf(world, "items").insertOne({ _id: 1, sku: "a" });
  await world.db.createCollection("seen", { viewOn: "items", pipeline: [] });
  await world.sql("CREATE TABLE by_sku (sku text PRIMARY KEY)");
  const { code, log } = await world.run("migrate", [...FOLLOW, ...args]);
  expect(log).toMatch(message);
  expect(code).toBe(2);
  expect(await topicsOf(world.servers.brokers, world.name)).toEqual([]);
  const tables = "SELECT tablename FROM pg_tables WHERE schemaname IN ('public', 'mongo2yb')";
  expect(await world.sql(tables)).toEqual([{ tablename: "by_sku" }]);
});
