import { Decimal128, Double, Long, ObjectId, UUID } from "mongodb";
import { expect, it } from "vitest";
import { column, columnsOf, insert, perCollection, resultsOf, tablesOf, upTo } from "../copy/results.ts";
import { DIRECT_FIRST, describeEach, newWorld, set } from "../harness/index.ts";

const HEX = "0123456789abcdef01234567";
const TOKEN = "00112233-4455-6677-8899-aabbccddeeff";
const ORDERS = [
  {
    _id: 1,
    placedAt: new Date("2021-03-28T01:30:00.123Z"),
    total: Decimal128.fromString("19.90"),
    serial: Long.fromString("9007199254740993"),
    weight: new Double(2),
    paid: true,
    token: new UUID(TOKEN),
    photo: Buffer.of(0, 255),
    customer: { ref: new ObjectId(HEX), address: { city: "Oslo" } },
    tags: ["gift", 'a "b",\\'],
    items: [{ sku: "A", parts: [{ n: 1 }, { n: 2 }] }, { sku: "B" }],
  },
  { _id: 2, total: Decimal128.fromString("100"), tags: [], items: [] },
];
const SCALARS = `SELECT concat_ws(' ', extract(epoch FROM placed_at)::numeric(13, 3), total, serial, weight, paid, token, photo)
  FROM orders ORDER BY id`;
const SCALAR_ROWS = [`1616895000.123 19.90 9007199254740993 2 t ${TOKEN} \\x00ff`, "100"];
/** In this zone, the time above falls into the hour that the clocks skip. */
const ELSEWHERE = { env: { TZ: "Europe/London", LC_ALL: "de_DE.UTF-8" } };

describeEach(DIRECT_FIRST)("through %s", (transport) => {
  it("makes parent and child tables with keys, indexes and statistics", async () => {
    const world = await newWorld(transport);
    await insert(world, "orders", ORDERS);
    const orders = world.db.collection("orders");
    await orders.createIndex({ total: 1, placedAt: -1 }, { unique: true });
    await orders.createIndex({ "items.sku": 1 });
    await orders.createIndex({ tags: "text" });
    const ended = await world.succeed("migrate", set({ "mapping.mode": "RELATIONAL" }), ELSEWHERE);
    expect(await tablesOf(world)).toEqual(["orders", "orders_items", "orders_items_parts"]);
    expect(await column(world, SCALARS)).toEqual(SCALAR_ROWS);
    expect(await world.sql("SELECT customer_ref, customer_address_city, tags, _extra FROM orders ORDER BY id")).toEqual(
      [
        { customer_ref: HEX, customer_address_city: "Oslo", tags: ["gift", 'a "b",\\'], _extra: null },
        { customer_ref: null, customer_address_city: null, tags: [], _extra: null },
      ],
    );
    const joined = `SELECT concat_ws(' ', parent_id, position, sku, position_2, n)
      FROM orders_items LEFT JOIN orders_items_parts USING (parent_id, position) ORDER BY 1`;
    expect(await column(world, joined)).toEqual(["1 0 A 0 1", "1 0 A 1 2", "1 1 B"]);
    const indexes = `SELECT regexp_replace(indexdef, 'INDEX \\S+ |USING \\S+ | HASH| ASC', '', 'g') FROM pg_indexes
      WHERE schemaname = 'public' AND indexname !~ 'pkey|_nulls_' ORDER BY 1`;
    expect(await column(world, indexes)).toEqual([
      "CREATE ON public.orders_items (sku NULLS FIRST)",
      "CREATE UNIQUE ON public.orders (total NULLS FIRST, placed_at DESC NULLS LAST)",
    ]);
    expect(resultsOf(ended).orders?.skippedIndexes).toEqual([
      { index: "tags_text", reason: expect.stringContaining("text") },
    ]);
    expect(await column(world, "SELECT reltuples FROM pg_class WHERE relname = 'orders_items_parts'")).toEqual([2]);
    await world.succeed("verify");
    await world.sql("DELETE FROM orders");
    expect(await world.count("orders_items_parts")).toBe(0);
  });

  it("gives equal rows by COPY, INSERT and upsert, with more cells than a statement takes parameters", async () => {
    const world = await newWorld(transport);
    const values = ["\\N", "", "\t\n", 0.1, new Date(1), [], [null, "NULL"], { a: "\\" }];
    await world.fill("wide", 1024, (n) => ({
      _id: n,
      ...Object.fromEntries(upTo(64).map((index) => [`c${index}`, values[index] ?? n * index])),
    }));
    const into = (table: string) => set({ "mapping.mode": "FLAT", "table.target.table": table });
    const afresh = ["--restart", "--yes"];
    await world.succeed("migrate", into("copied"));
    await world.sql("CREATE TABLE expected AS TABLE copied; CREATE TABLE upserted (LIKE copied INCLUDING ALL)");
    await world.sql("INSERT INTO upserted (id, c0) SELECT id, 'old' FROM copied");
    const differences = (table: string) =>
      world.count(`((TABLE expected EXCEPT TABLE ${table}) UNION ALL (TABLE ${table} EXCEPT TABLE expected)) AS rows`);
    await world.succeed("migrate", [
      ...afresh,
      ...into("inserted"),
      ...set({ "yugabyte.insertMode": "INSERT", "yugabyte.insertBatchSize": 1024 }),
    ]);
    expect(await differences("inserted")).toBe(0);
    await world.succeed("migrate", [...afresh, ...into("upserted"), ...set({ "yugabyte.copyReplace": true })]);
    expect(await differences("upserted")).toBe(0);
    expect(await world.sql("SELECT c0, c1, c2, c3, c4, c5, c6, c7, c63 FROM expected WHERE id = '1023'")).toEqual([
      { ...Object.fromEntries(values.map((value, index) => [`c${index}`, value])), c63: "64449" },
    ]);
  });
});

it("loads a JSONB job again as columns, with MongoDB gone", async () => {
  const world = await newWorld("kafka");
  await insert(world, "orders", ORDERS);
  await world.succeed("migrate");
  await world.db.dropDatabase();
  await world.succeed("load", ["--replay", "--yes", ...set({ "mapping.mode": "RELATIONAL" })]);
  expect(await world.count("orders_items_parts")).toBe(2);
  await world.succeed("load", ["--replay", "--yes", ...set({ "mapping.mode": "FLAT" })]);
  expect(await tablesOf(world)).toEqual(["orders"]);
  expect(await column(world, SCALARS)).toEqual(SCALAR_ROWS);
  expect(await column(world, "SELECT items FROM orders ORDER BY id")).toEqual(ORDERS.map(({ items }) => items));
});

it("finds types by sample, scan or declaration, and keeps whatever they did not foresee", async () => {
  const world = await newWorld("direct");
  const settings = {
    sampled: {},
    scanned: { "mapping.typeCheck": "scan", "mapping.sampleSize": 1 },
    declared: { "mapping.typeCheck": "skip", "table.typeMapping.price": "DECIMAL(3,1)" },
  };
  for (const name of Object.keys(settings))
    await world.fill(name, 20, (n) => ({ _id: n, n, price: Decimal128.fromString(`${n}.25`), rating: n ? n : "none" }));
  await insert(world, "drifting", [
    { _id: 1, v: [1] },
    { _id: 2, v: 1, late: true },
  ]);
  // A view is sampled from its start, so that the sample of one is known.
  await world.db.createCollection("first", { viewOn: "drifting", pipeline: [] });
  const all = { ...perCollection({ ...settings, first: { "mapping.sampleSize": 1 } }), "mapping.mode": "RELATIONAL" };
  const results = resultsOf(
    await world.succeed("migrate", set({ ...all, "mongo.collection": "sampled,scanned,declared,first" })),
  );
  const always = ["_extra jsonb", "id text"];
  expect(await columnsOf(world, "sampled")).toEqual([...always, "n bigint", "price numeric", "rating bigint"]);
  expect(await columnsOf(world, "scanned")).toEqual([...always, "n integer", "price numeric(4,2)", "rating integer"]);
  expect(await world.sql("SELECT * FROM declared WHERE id = '7'")).toEqual([
    { id: "7", price: "7.3", _extra: { n: 7, rating: 7 } },
  ]);
  expect(await column(world, "SELECT _extra FROM sampled WHERE _extra IS NOT NULL")).toEqual([{ rating: "none" }]);
  expect(await world.sql("SELECT * FROM first ORDER BY id")).toEqual([
    { id: "1", v: ["1"], _extra: null },
    { id: "2", v: null, _extra: { v: 1, late: true } },
  ]);
  expect(results).toMatchObject({
    sampled: { misfits: { rating: 1 } },
    declared: { rounded: { price: 20 }, unforeseen: { n: 20, rating: 20 } },
    first: { misfits: { v: 1 }, unforeseen: { late: 1 } },
  });
  await world.succeed("verify");
});

it("keeps look-alike and hostile field names apart, as text", async () => {
  const world = await newWorld("direct");
  const names = [
    "",
    "a.b",
    "a_b",
    "name",
    "Name",
    "a-b",
    'q"',
    "order",
    "id",
    "_extra",
    "x'); DROP TABLE t; --",
    "$1\n",
  ];
  const fields = [...names, `${"n".repeat(63)}1`, `${"n".repeat(63)}2`];
  const row = { ...Object.fromEntries(fields.map((name, index) => [name, index])), a: { b: fields.length } };
  await insert(world, 'odd "one"', [{ ...row, 'kids"; --': [row] }]);
  await world.db.collection('odd "one"').createIndex({ 'q"': 1, "x'); DROP TABLE t; --": 1 });
  const { json } = await world.succeed("migrate", set({ "mapping.mode": "RELATIONAL" }));
  expect(json.collections[0].indexes).toHaveLength(1);
  const tables = await column(world, "SELECT quote_ident(tablename) FROM pg_tables WHERE schemaname = 'public'");
  expect(tables).toHaveLength(2);
  for (const table of tables) {
    const cells = `SELECT value::int FROM ${table} AS t, jsonb_each_text(to_jsonb(t) - 'position')`;
    expect(await column(world, `${cells} WHERE value ~ '^[0-9]{1,2}$' ORDER BY 1`)).toEqual(upTo(fields.length + 1));
  }
  await world.succeed("verify");
});
