import { expect, it } from "vitest";
import { column, columnsOf } from "../copy/results.ts";
import { newWorld, REPEAT, testEach, waitFor } from "../harness/index.ts";
import { insertIntoBoth, insertRow, MODES, outcomeOf } from "./tables.ts";

const SCHEMA = {
  required: ["name", "status"],
  properties: {
    name: { bsonType: "string", maxLength: 5, pattern: "^[A-Z]\\w*$" },
    status: { enum: ["new", "it's paid"] },
    price: { bsonType: "number", minimum: 0, exclusiveMinimum: true, maximum: 10.5 },
    pairs: { bsonType: "int", multipleOf: 2 },
    deletedAt: { bsonType: ["date", "null"] },
    tags: {
      bsonType: "array",
      minItems: 1,
      maxItems: 2,
      uniqueItems: true,
      items: { bsonType: "string", minLength: 2 },
    },
    address: {
      bsonType: "object",
      required: ["city"],
      properties: { city: { bsonType: "string" }, zip: { bsonType: "string" } },
    },
  },
};
const VALID = { name: "Ann", status: "new" };
const CHANGES = [
  {},
  ...["Annabel", "ann", "Zoë", "A_1", "Ann\n", null].map((name) => ({ name })),
  ...["it's paid", "New"].map((status) => ({ status })),
  ...[0, 0.1, 10.5, 11].map((price) => ({ price })),
  ...[3, 4].map((pairs) => ({ pairs })),
  ...[null, new Date(0)].map((deletedAt) => ({ deletedAt })),
  ...[[], ["ab"], ["ab", "ab"], ["ab", "c"], ["ab", null], ["ab", "cd", "ef"]].map((tags) => ({ tags })),
  ...[{ zip: "1" }, { city: "Oslo" }].map((address) => ({ address })),
];

testEach(MODES)("both databases refuse the same inserts by a validator, in %s mode", async (mode) => {
  const world = await newWorld("direct");
  await world.db.createCollection("orders", { validator: { $jsonSchema: SCHEMA } });
  await world.fill("orders", 3, () => ({ ...VALID, deletedAt: null }));
  await world.db.createCollection("stock", { validator: { count: { $gte: 0 }, sku: { $exists: true } } });
  await world.fill("stock", 1, () => ({ sku: "a", count: 1 }));
  expect((await world.succeed("migrate", ["--mode", mode])).json.caveats).toEqual([]);

  const orders = await insertIntoBoth(world, "orders", mode, [
    { name: "Ann" },
    ...CHANGES.map((change) => ({ ...VALID, ...change })),
  ]);
  expect(orders.sql).toEqual(orders.mongo);
  const stock = await insertIntoBoth(world, "stock", mode, [
    { sku: "a", count: 0 },
    { sku: "a", count: -1 },
    { sku: "a" },
    { count: 1 },
  ]);
  expect(stock.sql).toEqual(stock.mongo);
  if (mode !== "relational") return;
  expect(await columnsOf(world, "orders")).toEqual([
    "_extra jsonb",
    "address_city text",
    "address_zip text",
    "deleted_at timestamp with time zone",
    "id text",
    "name text",
    "pairs integer",
    "price numeric",
    "status text",
    "tags text[]",
  ]);
  expect(
    await column(
      world,
      "SELECT attname FROM pg_attribute WHERE attrelid = 'orders'::regclass AND attnum > 0 AND attnotnull ORDER BY attnum",
    ),
  ).toEqual(["id", "name", "status"]);
});

it("keeps every row that breaks a rule, before the constraints are added and after", async () => {
  const world = await newWorld("direct");
  const orders = world.db.collection("orders");
  await orders.insertMany([
    { ...VALID, price: 1 },
    { ...VALID, status: "old" },
  ]);
  await world.db.command({
    collMod: "orders",
    validator: { $jsonSchema: { ...SCHEMA, dependencies: { price: ["pairs"] } } },
  });
  const { json } = await world.succeed("migrate", ["--mode", "flat"]);
  expect(json.caveats).toMatchObject([
    { kind: "index", detail: expect.stringContaining("status.enum is not enforced") },
    { kind: "index", detail: expect.stringMatching(/no translation: dependencies/) },
  ]);
  const tried = (change: object) => outcomeOf(insertRow(world, "orders", "flat", { ...VALID, ...change }));
  expect(await tried({ price: 0 })).toBe("refused");

  await orders.insertMany([{ ...VALID, price: -1 }, { status: "new" }], { bypassDocumentValidation: true });
  const caughtUp = await world.succeed("migrate", ["--catch-up"]);
  expect([await world.count("orders"), caughtUp.json.collections[0].deadLetters]).toEqual([4, 0]);
  const broken = caughtUp.json.caveats.filter(({ sql }) => sql);
  expect(broken.map(({ detail }) => /rule (\S+)/.exec(detail)[1]).sort()).toEqual([
    "name.required",
    "price.minimum",
    "status.enum",
  ]);

  for (const { sql } of broken) await world.sql(sql);
  expect([await tried({ status: "old" }), await tried({ price: 0 }), await tried({ name: null })]).toEqual([
    "refused",
    "refused",
    "refused",
  ]);
  expect((await world.succeed("status")).json.caveats).toHaveLength(1);
});

it("gives an empty collection the columns of its validator and indexes, and fills them while following", async () => {
  const world = await newWorld("direct");
  const orders = await world.db.createCollection("orders", { validator: { $jsonSchema: SCHEMA } });
  await orders.createIndex({ expiresAt: 1 }, { expireAfterSeconds: 1e9 });
  const follower = world.start("migrate", ["--follow", "--mode", "relational"]);
  await waitFor("the table", async () => (await world.count("orders")) === 0);
  await orders.insertOne({ ...VALID, price: 2.5, tags: ["ab"], address: { city: "Oslo" }, expiresAt: new Date() });
  await world.untilRows("orders", 1);
  expect(
    await world.sql("SELECT name, price, tags, address_city, expires_at IS NOT NULL AS expires, _extra FROM orders"),
  ).toEqual([{ name: "Ann", price: "2.5", tags: ["ab"], address_city: "Oslo", expires: true, _extra: null }]);
  await world.succeed("cutover");
  await follower.stop();
  expect(await outcomeOf(insertRow(world, "orders", "relational", { name: "Ann" }))).toBe("refused");
});

it("adds no constraints to a table that another job shares", REPEAT, async () => {
  const world = await newWorld("direct");
  const other = await world.neighbour();
  await world.db.createCollection("orders", { validator: { $jsonSchema: SCHEMA } });
  await world.fill("orders", 1, () => ({ ...VALID }));
  await other.fill("orders", 1, () => ({ name: "lower case", status: "new" }));
  await world.succeed("migrate");
  const joined = await other.run("migrate", ["--set", "yugabyte.copyReplace=true"]);
  expect([joined.code, await world.count("orders")]).toEqual([0, 2]);
});

it("prints a statement that can be pasted, functions and all", async () => {
  const world = await newWorld("direct");
  await world.fill("orders", 1, () => ({ n: -1, note: "a" }));
  const properties = { n: { bsonType: "int", minimum: 0 }, note: { enum: ["two\nlines"] } };
  await world.db.command({ collMod: "orders", validator: { $jsonSchema: { properties } } });
  const { stdout } = await world.spawn(["migrate", ...world.args]).ended;
  for (const statement of stdout.match(/^ {4}.*NOT VALID;$/gm)) await world.sql(statement);
  const { mongo, sql } = await insertIntoBoth(world, "orders", "jsonb", [
    { n: -1 },
    { n: 3e9 },
    { note: "a" },
    { n: 1, note: "two\nlines" },
  ]);
  expect(sql).toEqual(mongo);
});
