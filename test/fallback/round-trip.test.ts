import { BSON, Decimal128, Double, Long, ObjectId, UUID } from "mongodb";
import { expect, test } from "vitest";
import { sampleDocuments } from "../data/arbitrary-bson.ts";
import { insertRaw, raw, rawContents, rawDocument } from "../data/raw-bson.ts";
import { order } from "../data/workloads.ts";
import { Random } from "../faults/random.ts";
import { newWorld, REPEAT, set, testEach, type World } from "../harness/index.ts";

const hexOf = (document) => Buffer.from(BSON.serialize(document)).toString("hex");

async function cutOver(world: World, args: string[]): Promise<void> {
  await world.succeed("migrate", args);
  await world.succeed("cutover --fallback");
}

/** A document with more fields before its own. */
function withFirst(fields, document: Buffer): Buffer {
  const [id, first] = [document.subarray(4, 13), rawDocument(fields).subarray(4, -1)];
  const whole = Buffer.concat([Buffer.alloc(4), id, first, document.subarray(13)]);
  whole.writeInt32LE(whole.length);
  return whole;
}

const SET_COUNT = {
  JSONB: `doc = jsonb_set(doc, '{zz_count}', '7')`,
  FLAT: "zz_count = 7",
  RELATIONAL: "zz_count = 7",
};

testEach([
  ["RELATIONAL", "relaxed"],
  ["JSONB", "relaxed"],
  ["FLAT", "plain"],
  ["JSONB", "canonical"],
  ["JSONB", "plain"],
])("random documents differ only where their rows were changed: %s, %s", async (mode, json) => {
  const world = await newWorld("direct");
  const random = new Random(16);
  const samples = sampleDocuments(400, 161);
  const versionOf = (document, count: bigint) => withFirst([["zz_count", raw.long(count)]], document);
  await insertRaw(
    world.db,
    "t",
    samples.map((document) => versionOf(document, 1n)),
  );
  await cutOver(world, set({ "mapping.mode": mode, "mapping.json": json }));

  const fates = samples.map(() => random.pick(["stays", "rewritten", "changed", "changed", "deleted"]));
  const having = (fate) => `id = ANY ('{${[...fates.keys()].filter((id) => fates[id] === fate)}}')`;
  await world.sql(`UPDATE t SET id = id WHERE ${having("rewritten")}; UPDATE t SET ${SET_COUNT[mode]} WHERE ${having("changed")};
    DELETE FROM t WHERE ${having("deleted")}`);
  const { json: result } = await world.succeed("fallback --finish");
  expect(result).toMatchObject({ safe: true, changes: fates.filter((fate) => /changed|deleted/.test(fate)).length });
  const expected = samples.flatMap((document, id) =>
    fates[id] === "deleted" ? [] : versionOf(document, fates[id] === "changed" ? 7n : 1n).toString("hex"),
  );
  expect(await rawContents(world.db, "t")).toEqual(expected.sort());
});

testEach(["RELATIONAL", "FLAT", "JSONB"])(
  "a copy of a random document's rows becomes an equal document: %s",
  async (mode) => {
    const world = await newWorld("direct");
    await insertRaw(world.db, "t", sampleDocuments(300, 162));
    await cutOver(world, ["--mode", mode]);
    await world.db.collection("t").deleteMany({});
    await world.succeed("fallback --finish --catch-up");
    // The rows cannot tell the order of fields, so the forward comparison is the judge.
    expect((await world.succeed("verify")).json.collections).toMatchObject([{ compared: 300 }]);
  },
);

const NEW_ID = "0123456789abcdef01234567";
const NEW_ITEM = { sku: "NEW", name: "Stool", quantity: 2, price: new Double(10) };
const id = (n: number) => `'${order(n)._id}'`;
const NEW_ITEM_JSON = `{"sku": "NEW", "name": "Stool", "quantity": 2, "price": 10}`;

/** The same writes, as an application makes them in each mode. */
const WRITES = {
  RELATIONAL: `
    UPDATE orders SET customer_address_city = 'Oslo', weight_kg = 3, total = 5.50, placed_at = '2030-01-01 00:00:00.123456Z' WHERE id = ${id(0)};
    UPDATE orders SET note = NULL, tags = tags || '{last}', _extra = '{"added": {"n": 1}}' WHERE id = ${id(1)};
    DELETE FROM orders_items WHERE parent_id = ${id(2)} AND position = 0;
    UPDATE orders_items SET quantity = 9 WHERE parent_id = ${id(2)} AND position = 1;
    INSERT INTO orders_items (parent_id, position, sku, name, quantity, price) VALUES (${id(2)}, 7, 'NEW', 'Stool', 2, 10);
    INSERT INTO orders (id, order_number, weight_kg, customer_name, tags) VALUES ('${NEW_ID}', 1, 2, 'Ann', '{}');
    INSERT INTO orders_items (parent_id, position, sku, name, quantity, price) VALUES ('${NEW_ID}', 0, 'NEW', 'Stool', 2, 10)`,
  FLAT: `
    UPDATE orders SET customer = jsonb_set(customer, '{address,city}', '"Oslo"'), weight_kg = 3, total = 5.50, placed_at = '2030-01-01 00:00:00.123Z' WHERE id = ${id(0)};
    UPDATE orders SET note = NULL, tags = tags || '"last"', _extra = '{"added": {"n": 1}}' WHERE id = ${id(1)};
    UPDATE orders SET items = jsonb_set(items - 0, '{0,quantity}', '9') || '${NEW_ITEM_JSON}' WHERE id = ${id(2)};
    INSERT INTO orders (id, order_number, weight_kg, customer, items, tags) VALUES ('${NEW_ID}', 1, 2, '{"name": "Ann"}', '[${NEW_ITEM_JSON}]', '[]')`,
  JSONB: `
    UPDATE orders SET doc = jsonb_set(doc, '{customer,address,city}', '"Oslo"') || '{"weightKg": 3, "total": {"$numberDecimal": "5.50"}, "placedAt": {"$date": "2030-01-01T00:00:00.123Z"}}' WHERE id = ${id(0)};
    UPDATE orders SET doc = jsonb_set(doc, '{tags}', doc->'tags' || '"last"') || '{"note": null, "added": {"n": 1}}' WHERE id = ${id(1)};
    UPDATE orders SET doc = jsonb_set(doc, '{items}', jsonb_set((doc->'items') - 0, '{0,quantity}', '9') || '${NEW_ITEM_JSON}') WHERE id = ${id(2)};
    INSERT INTO orders VALUES ('${NEW_ID}', '{"tags": [], "orderNumber": 1, "weightKg": 2, "customer": {"name": "Ann"}, "items": [${NEW_ITEM_JSON}]}')`,
};

testEach(Object.keys(WRITES))("an application's writes get the collection's types and order: %s", async (mode) => {
  const world = await newWorld("direct");
  await world.fill("orders", 20, order);
  await cutOver(world, ["--mode", mode]);
  await world.sql(WRITES[mode]);
  const { caveats } = (await world.succeed("fallback --finish")).json;
  expect(caveats.map(({ kind }) => kind)).toEqual(mode === "RELATIONAL" ? ["rounded"] : []);

  const expected = Array.from({ length: 20 }, (_, n) => order(n));
  expected[0].customer.address.city = "Oslo";
  Object.assign(expected[0], {
    weightKg: new Double(3),
    total: Decimal128.fromString("5.50"),
    placedAt: new Date("2030-01-01T00:00:00.123Z"),
  });
  Object.assign(expected[1], { note: null, tags: [...expected[1].tags, "last"], added: { n: 1 } });
  expected[2].items = [{ ...expected[2].items[1], quantity: 9 }, ...expected[2].items.slice(2), NEW_ITEM];
  expected.push({
    _id: new ObjectId(NEW_ID),
    orderNumber: Long.ONE,
    weightKg: new Double(2),
    customer: { name: "Ann" },
    items: [NEW_ITEM],
    tags: [],
  });
  const found = await world.db.collection("orders").find({}, { promoteValues: false }).toArray();
  expect(found.map((document) => BSON.EJSON.stringify(document, { relaxed: false })).sort()).toEqual(
    expected.map((document) => BSON.EJSON.stringify(document, { relaxed: false })).sort(),
  );
});

testEach(["JSONB", "RELATIONAL"])(
  "a field that only the validator knows gets the type that it asks for: %s",
  async (mode) => {
    const world = await newWorld("direct");
    const properties = { big: { bsonType: "long" }, weight: { bsonType: "double" }, note: { bsonType: "string" } };
    await world.db.createCollection("t", {
      validator: { $jsonSchema: { properties: { _id: { bsonType: "long" }, ...properties } } },
    });
    await cutOver(world, ["--mode", mode]);
    await world.sql(
      mode === "JSONB"
        ? `INSERT INTO t VALUES ('1', '{"big": 2, "weight": 3}')`
        : "INSERT INTO t (id, big, weight) VALUES ('1', 2, 3)",
    );
    await world.succeed("fallback --finish");
    expect(await rawContents(world.db, "t")).toEqual([
      hexOf({ _id: Long.ONE, big: Long.fromInt(2), weight: new Double(3) }),
    ]);
  },
);

test(
  "in the user's own table, fields that were left out stay, and a column without a field is a caveat",
  REPEAT,
  async () => {
    const world = await newWorld("direct");
    await world.db.collection("t").insertOne({ _id: 1, secret: Long.ONE, firstName: "Ann", age: "30" });
    await world.sql("CREATE TABLE t (id integer PRIMARY KEY, first_name varchar(20), age integer, team text)");
    await world.succeed("migrate", ["--mode", "flat", ...set({ "table.typeMapping.age": "integer" })]);
    await world.succeed("cutover --fallback --accept left-out");
    await world.sql(
      "UPDATE t SET first_name = 'Anna', age = 31, team = 'red'; UPDATE t SET id = 2; UPDATE t SET id = 3",
    );
    expect(await world.run("fallback --finish")).toMatchObject({
      code: 3,
      json: { caveats: [{ kind: "left-out", detail: expect.stringContaining("t.team") }] },
    });
    await world.succeed("fallback --finish --accept left-out");
    expect(await rawContents(world.db, "t")).toEqual([
      hexOf({ _id: 3, secret: Long.ONE, firstName: "Anna", age: "31" }),
    ]);
  },
);

test("text that is not how a number or a date is written stays text", async () => {
  const world = await newWorld("direct");
  await world.fill("t", 4, (_id) => ({ _id, zip: 10115, weight: new Double(2), more: { at: new Date(0) } }));
  const asText = { "table.typeMapping.zip": "text", "table.typeMapping.weight": "text", "mapping.json": "plain" };
  await cutOver(world, ["--mode", "flat", ...set(asText)]);
  await world.sql(`
    UPDATE t SET zip = '01067', weight = '1.50', more = '{"at": "2021-02-30T00:00:00Z"}' WHERE id = '0';
    UPDATE t SET zip = '010115', weight = '1e3' WHERE id = '1';
    UPDATE t SET zip = '-0', more = '{"at": "2021-02-28T23:00:00-02:00"}' WHERE id = '2';
    UPDATE t SET zip = '1067', weight = '1.5' WHERE id = '3'`);
  await world.succeed("fallback --finish");
  expect(await world.db.collection("t").find().sort({ _id: 1 }).toArray()).toEqual([
    { _id: 0, zip: "01067", weight: "1.50", more: { at: "2021-02-30T00:00:00Z" } },
    { _id: 1, zip: "010115", weight: "1e3", more: { at: new Date(0) } },
    { _id: 2, zip: "-0", weight: 2, more: { at: new Date("2021-03-01T01:00:00Z") } },
    { _id: 3, zip: 1067, weight: 1.5, more: { at: new Date(0) } },
  ]);
});

test("a repeated cutover does not say that changes are recorded once the slot is lost", REPEAT, async () => {
  const world = await newWorld("direct");
  await world.fill("t", 1, (_id) => ({ _id }));
  await cutOver(world, []);
  await world.succeed("cutover --fallback");
  await world.sql(
    "SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots WHERE database = current_database()",
  );
  expect(await world.run("cutover --fallback")).toMatchObject({
    code: 3,
    json: { verdict: expect.stringContaining("NOT recorded") },
  });
});

test("a changed value of a text or money column gets the type that its field has, and a decimal keeps its scale", async () => {
  const world = await newWorld("direct");
  const [owner, key] = [new ObjectId(NEW_ID), new UUID("00000000-0000-4000-8000-000000000001")];
  const price = (text) => ({ price: Decimal128.fromString(text) });
  const document = {
    _id: 1,
    paid: true,
    tags: ["a"],
    place: { city: "O", owner },
    file: Buffer.from("a"),
    key,
    fee: 1.5,
    more: price("1.50"),
  };
  await world.db.collection("t").insertOne(document);
  await world.sql(
    "CREATE TABLE t (id text PRIMARY KEY, paid text, tags text, place text, file text, key text, fee money, more jsonb)",
  );
  await cutOver(world, ["--mode", "flat", ...set({ "mapping.json": "plain" })]);
  await world.sql(`UPDATE t SET paid = 'false', tags = '["a", "b"]', place = replace(place, '"O"', '"N"'), file = 'YWJk',
    key = replace(key, '01', '02'), fee = 1013.7, more = '{"price": 19.90, "new": 2.50}'`);
  await world.succeed("fallback --finish");
  expect(await rawContents(world.db, "t")).toEqual([
    hexOf({
      ...document,
      paid: false,
      tags: ["a", "b"],
      place: { city: "N", owner },
      file: Buffer.from("abd"),
      key: new UUID("00000000-0000-4000-8000-000000000002"),
      fee: 1013.7,
      more: { ...price("19.90"), new: 2.5 },
    }),
  ]);
});

test("of child rows that look alike, the one that stays keeps its own element", REPEAT, async () => {
  const world = await newWorld("direct");
  await world.db.collection("t").insertOne({ _id: 1, items: [{ n: 1 }, { n: Long.ONE }] });
  await cutOver(world, ["--mode", "relational"]);
  await world.sql("DELETE FROM t_items WHERE position = 0");
  await world.succeed("fallback --finish");
  expect(await rawContents(world.db, "t")).toEqual([hexOf({ _id: 1, items: [{ n: Long.ONE }] })]);
});

test("changed binary data of the old subtype 2 gets its inner length", REPEAT, async () => {
  const world = await newWorld("direct");
  await world.db.collection("t").insertOne({ _id: 1, file: new BSON.Binary(Buffer.from("a"), 2) });
  await cutOver(world, ["--mode", "flat"]);
  expect(await world.sql("SELECT file FROM t")).toEqual([{ file: Buffer.from("a") }]);
  await world.sql("UPDATE t SET file = 'abc'");
  await world.succeed("fallback --finish");
  expect(await rawContents(world.db, "t")).toEqual([hexOf({ _id: 1, file: new BSON.Binary(Buffer.from("abc"), 2) })]);
});
