import { readFileSync } from "node:fs";
import { Decimal128 } from "mongodb";
import { expect, inject, test } from "vitest";
import { newWorld, REPEAT, TRANSPORTS, testEach, testFor } from "../harness/index.ts";
import { FOLLOW, stopCleanly, untilEqual } from "../live/mirror.ts";
import { randomRowsCase } from "./random-rows.ts";
import { documentsIn, EMBED, SHOP, untilUsersMatch } from "./shop.ts";

testEach(TRANSPORTS)("moves, key changes, TRUNCATE and changed columns arrive: %s", async (transport) => {
  const world = await newWorld(transport);
  const to = world.reverse();
  await world.sql(SHOP);
  let follower = world.start("migrate", [...FOLLOW, ...EMBED]);
  for (const statement of [
    "SELECT",
    "UPDATE lines SET sku = 'changed' WHERE n = 1",
    "UPDATE orders SET user_id = 3 WHERE id = 11",
    "UPDATE lines SET order_id = 21 WHERE n = 2",
    "UPDATE users SET id = 7 WHERE id = 3",
    "DELETE FROM users WHERE id = 2",
    "ALTER TABLE orders ADD COLUMN paid boolean DEFAULT false",
    "ALTER TABLE users DROP COLUMN notes; UPDATE users SET name = 'after' WHERE id = 1",
    "ALTER TABLE orders ALTER total TYPE integer USING total * 100",
    "ALTER TABLE orders DROP paid, ADD paid boolean DEFAULT true",
    "TRUNCATE lines",
    "TRUNCATE users CASCADE; INSERT INTO users VALUES (1, 'again')",
  ]) {
    await world.sql(statement);
    await untilUsersMatch(world, to, follower);
  }
  await stopCleanly(follower);
  await world.sql("ALTER TABLE users RENAME name TO title");
  follower = world.start("migrate", FOLLOW);
  await untilUsersMatch(world, to, follower);
  await world.sql("CREATE TABLE keyless (n integer)");
  expect((await world.succeed("cutover")).json.safe).toBe(true);
  const [{ pubname }] = await world.sql("SELECT pubname FROM pg_publication");
  await world.sql(`ALTER PUBLICATION ${pubname} DROP TABLE orders`);
  expect(await follower.ended).toMatchObject({ code: 1, log: expect.stringContaining("lacks the table orders") });
});

test("a partitioned table is one collection, whose rows may move and whose partitions may come and go", async () => {
  const world = await newWorld("direct");
  const to = world.reverse();
  await world.sql(`CREATE TABLE t (id integer, year integer, PRIMARY KEY (id, year)) PARTITION BY LIST (year);
    CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1); CREATE TABLE t2 PARTITION OF t FOR VALUES IN (2);
    CREATE TABLE t4 (year integer NOT NULL, id integer NOT NULL); INSERT INTO t VALUES (1, 1), (2, 1), (3, 2)`);
  const follower = world.start("migrate", [...FOLLOW, "--collection", "t"]);
  if ((await world.count("pg_settings WHERE name = 'server_version_num' AND setting::int < 130000")) > 0)
    return expect((await follower.ended).log).toContain("takes PostgreSQL 13");
  for (const statement of [
    "SELECT",
    "UPDATE t SET year = 2 WHERE id = 1",
    "CREATE TABLE t3 PARTITION OF t FOR VALUES IN (3); INSERT INTO t VALUES (4, 3)",
    "INSERT INTO t4 VALUES (4, 5); ALTER TABLE t ATTACH PARTITION t4 FOR VALUES IN (4)",
    "UPDATE t SET id = 6 WHERE id = 5",
    "TRUNCATE t1",
    "ALTER TABLE t DETACH PARTITION t2",
  ]) {
    await world.sql(statement);
    await untilEqual(
      follower,
      () => to.collection("t").distinct("_id"),
      await world.sql("SELECT * FROM t ORDER BY id"),
    );
  }
  await world.sql("DROP TABLE t");
  expect(await follower.ended).toMatchObject({ code: 1, log: expect.stringContaining("cdc.onDrop") });
  expect(await to.collection("t").countDocuments()).toBe(2);
});

test("a cutover sees writes that are still arriving, and those that no extractor has read", REPEAT, async () => {
  const world = await newWorld("direct");
  const to = world.reverse();
  await world.sql(SHOP);
  const follower = world.start("migrate", [...FOLLOW, ...EMBED]);
  await untilUsersMatch(world, to, follower);
  const cutover = world.start("cutover");
  while (cutover.isRunning) await world.sql("UPDATE orders SET total = total + 1 WHERE id = 11; SELECT pg_sleep(0.05)");
  expect(await cutover.ended).toMatchObject({ code: 3, json: { writesArriving: true } });

  await world.succeed("cutover");
  await stopCleanly(follower);
  await world.sql("CREATE TABLE elsewhere AS SELECT 1 AS id; DROP TABLE elsewhere");
  await world.succeed("cutover");
  await world.sql("DELETE FROM lines");
  expect(await world.run("cutover")).toMatchObject({ code: 1, log: expect.stringContaining("the target is behind") });
});

test("the example keeps users with their orders, and skips deletes", async () => {
  const world = await newWorld("direct");
  const to = world.reverse();
  const example = ["examples/users-and-orders/sync.properties", "--follow"];
  await world.sql(readFileSync("examples/users-and-orders/schema.sql", "utf8"));
  await world.succeed("plan", example);
  let follower = world.start("migrate", example);
  const order = {
    product_name: "Desk lamp",
    quantity: 2,
    price: Decimal128.fromString("19.90"),
    order_date: "2026-02-01T08:00:00Z",
  };
  const ada = {
    _id: 1,
    name: "Ada",
    email: "ada@example.com",
    age: 36,
    city: "Leeds",
    created_at: "2026-01-05T09:30:00Z",
    updated_at: "2026-01-05T09:30:00.250Z",
  };
  await untilEqual(follower, () => documentsIn(to, "orders"), [{ _id: 1, user_id: 1, ...order }]);
  await untilEqual(follower, () => to.collection("users").findOne({ _id: 1 }), {
    ...ada,
    orders: [{ order_id: 1, ...order }],
  });
  expect(await to.collection("users").findOne({ _id: 2 })).not.toHaveProperty("orders");
  await stopCleanly(follower);

  await world.sql(
    "INSERT INTO users (name, email) VALUES ('Brief', 'c@example.com'); UPDATE users SET age = 9 WHERE id > 1",
  );
  await world.sql("DELETE FROM users; INSERT INTO users (name, email) VALUES ('Last', 'd@example.com')");
  follower = world.start("migrate", example);
  const users = async () =>
    (await documentsIn(to, "users")).map(({ name, age, orders = [] }) => [name, age, orders.length]);
  await untilEqual(follower, users, [
    ["Ada", 36, 1],
    ["Ben", null, 0],
    ["Brief", 9, 0],
    ["Last", null, 0],
  ]);
  expect(await to.collection("orders").countDocuments()).toBe(1);
  await world.succeed("verify");
});

testFor([
  { seed: 1, transport: "direct" },
  { seed: 2, transport: "kafka" },
] as const)(
  "random transactions and kills leave every document equal to its rows: $transport",
  { timeout: 300_000 },
  ({ seed, transport }) => randomRowsCase(inject("servers"), seed, transport),
);

test("thousands of rows that came and went while the follower was stopped do not stall it", REPEAT, async () => {
  const world = await newWorld("direct");
  const to = world.reverse();
  await world.sql("CREATE TABLE t (id integer PRIMARY KEY); INSERT INTO t VALUES (0)");
  let follower = world.start("migrate", FOLLOW);
  await untilEqual(follower, () => to.collection("t").countDocuments(), 1);
  await stopCleanly(follower);
  for (const statement of ["INSERT INTO t SELECT generate_series(1, 30000)", "TRUNCATE t", "INSERT INTO t VALUES (-1)"])
    await world.sql(statement);
  follower = world.start("migrate", FOLLOW);
  await untilEqual(follower, () => to.collection("t").find().limit(2).toArray(), [{ _id: -1 }]);
});

test(
  "a column that is renamed while a killed follower had half read the table again is renamed everywhere",
  REPEAT,
  async () => {
    const world = await newWorld("direct");
    const to = world.reverse();
    await world.sql("CREATE TABLE t (id integer PRIMARY KEY, v text); INSERT INTO t VALUES (0, 'a')");
    const first = world.start("migrate", FOLLOW);
    await untilEqual(first, () => to.collection("t").countDocuments(), 1);
    await stopCleanly(first);
    await world.sql("TRUNCATE t; INSERT INTO t SELECT generate_series(1, 2000), 'b'");
    expect((await world.run("migrate", FOLLOW, { strike: { step: "committed" } })).signal).toBe("SIGKILL");
    expect(await to.collection("t").countDocuments({ v: "b" })).toBeGreaterThan(0);
    await world.sql("ALTER TABLE t RENAME v TO w");
    await untilEqual(world.start("migrate", FOLLOW), () => to.collection("t").countDocuments({ w: "b" }), 2000);
  },
);

test("the rows of an inheriting table are a caveat unless they are copied", REPEAT, async () => {
  const world = await newWorld("direct");
  world.reverse();
  await world.sql("CREATE TABLE t (id integer PRIMARY KEY); CREATE TABLE heir (PRIMARY KEY (id)) INHERITS (t)");
  const kindsWith = async (args: string[]) => (await world.succeed("plan", args)).json.caveats.map(({ kind }) => kind);
  expect([await kindsWith(["--collection", "t"]), await kindsWith([])]).toEqual([["not-copied"], ["info"]]);
});
