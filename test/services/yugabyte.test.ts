import { Decimal128, ObjectId } from "mongodb";
import { expect, it, onTestFinished } from "vitest";
import { column, insert, numbersIn, refusal, resultsOf, upTo } from "../copy/results.ts";
import { newWorld, set, TRANSPORTS, testEach, type World } from "../harness/index.ts";
import { collectionOf, FOLLOW, stopCleanly, untilEqual } from "../live/mirror.ts";
import { startTcpProxy, yugabyteVersion } from "../proxies/index.ts";
import { behindProxy } from "./yugabyte-world.ts";

const indexesOf = (world: World, table: string) =>
  world.sql(
    `SELECT indisvalid AS valid, indisunique AS "unique" FROM pg_index WHERE indrelid = '${table}'::regclass AND NOT indisprimary AND indpred IS NULL`,
  );

testEach(TRANSPORTS)(
  "uses hash keys, whole-transaction COPY and hash slices on YugabyteDB, through %s",
  async (transport) => {
    const world = await newWorld(transport);
    await world.fill("orders", 50, (n) => ({ _id: n, n, at: new Date(n), items: [{ sku: "a" }] }));
    await world.db.collection("orders").createIndex({ n: 1, at: -1 }, { unique: true });
    const { sent } = await behindProxy(world);
    const ended = await world.succeed("migrate", set({ "mapping.mode": "RELATIONAL" }));
    expect(ended.log).not.toContain("known faults");
    expect(sent(/^CREATE TABLE "?public/).map((sql) => /PRIMARY KEY.*/.exec(sql)?.[0].replaceAll('"', ""))).toEqual([
      "PRIMARY KEY (id HASH) )",
      "PRIMARY KEY (parent_id HASH, position) )",
    ]);
    expect(new Set(sent(/^COPY/).map((sql) => sql.includes("ROWS_PER_TRANSACTION 0")))).toEqual(new Set([true]));
    expect(sent(/^CREATE UNIQUE INDEX/)).toEqual([
      expect.stringContaining('("n" ASC NULLS FIRST, "at" DESC NULLS LAST)'),
      expect.stringContaining("_nulls_"),
    ]);
    expect(sent(/yb_disable_transactional_writes|yb_enable_upsert_mode|\bREPLACE\b|TEMP|advisory|xmax/)).toEqual([]);

    await world.sql("INSERT INTO orders (id, n) SELECT 'stray' || n, -n FROM generate_series(1, 40) AS n");
    expect(resultsOf(await world.succeed("verify", ["--repair", "--yes"])).orders).toMatchObject({
      compared: 50,
      extra: 40,
      repaired: 40,
    });
    expect(sent(/yb_hash_code.* >= 0 AND/).length).toBeGreaterThan(0);
    expect(await column(world, "SELECT n::int FROM orders ORDER BY 1")).toEqual(upTo(50));
  },
);

it("keeps small tables colocated, splits large ones, and warns of an unsafe release", async () => {
  const world = await newWorld("direct");
  await insert(world, "small", [{ n: 0 }]);
  // The filter keeps these out of the copy; the size of the collection is what decides.
  await insert(
    world,
    "large",
    upTo(9).map((at) => ({ n: 0, at, owner: new ObjectId() })),
  );
  await world.db.collection("large").createIndexes([{ key: { at: -1 } }, { key: { owner: 1 } }]);
  const padding = "x".repeat(1 << 20);
  await world.db
    .collection("large")
    .aggregate([
      { $limit: 1 },
      { $project: { _id: 0, copy: { $range: [0, 260] } } },
      { $unwind: "$copy" },
      { $set: { padding } },
      { $merge: "large" },
    ])
    .toArray();
  const { sent } = await behindProxy(world, { colocated: true, version: yugabyteVersion("2024.2.3.0") });
  const ended = await world.succeed(
    "migrate",
    set({ "mapping.mode": "FLAT", "mongo.where": "{n: 0}", "mongo.partition.strategy": "single" }),
  );
  expect(ended.log).toMatch(/YugabyteDB 2024\.2\.3\.0 has known faults.*2024\.2\.9/);
  expect(sent(/^CREATE TABLE "?public/).map((sql) => /PRIMARY KEY.*/.exec(sql)?.[0].replaceAll('"', ""))).toEqual([
    "PRIMARY KEY (id HASH) ) WITH (COLOCATION = false) SPLIT INTO 4 TABLETS",
    "PRIMARY KEY (id) )",
  ]);
  expect(sent(/^CREATE INDEX/).map((sql) => /\(.*/.exec(sql)?.[0])).toEqual([
    `("at" DESC NULLS LAST) SPLIT AT VALUES (('6'), ('4'), ('2'))`,
    `("owner" HASH) SPLIT INTO 4 TABLETS`,
  ]);
  expect([await world.count("small"), await world.count("large")]).toEqual([1, 9]);

  await world.sql("INSERT INTO small (id) VALUES ('stray'); INSERT INTO large (id) VALUES ('stray')");
  expect(resultsOf(await world.run("verify"))).toMatchObject({ small: { extra: 1 }, large: { extra: 1 } });
  // A slice of hash codes would scan the whole of a colocated table.
  expect(new Set(sent(/yb_hash_code\(t/).map((sql) => /FROM "?public"?\."?(\w+)/.exec(sql)?.[1]))).toEqual(
    new Set(["large"]),
  );
});

it.each([
  ["kafka", "RELATIONAL", "2025.2.8.0"],
  ["direct", "FLAT", "2024.2.9.0"],
] as const)(
  "copies, follows, verifies and cuts over with prices, through %s in %s mode",
  async (transport, mode, release) => {
    const world = await newWorld(transport);
    const order = (n: number) => ({
      _id: n,
      n,
      price: new Decimal128("19.90"),
      items: [{ cost: new Decimal128("1.500") }],
    });
    await world.fill("orders", 300, order);
    await world.fill("rates", 3, (n) => ({ _id: new Decimal128(`${n}.50`), n }));
    const orders = collectionOf(world, "orders");
    await orders.createIndex({ n: 1 }, { unique: true });
    await behindProxy(world, { version: yugabyteVersion(release), hasLargeTables: true, failingIndexBuilds: 1 });
    const follower = world.start("migrate", [...FOLLOW, ...set({ "mapping.mode": mode })]);
    const prices = () => column(world, "SELECT concat(price, ' ', count(*)) FROM orders GROUP BY price ORDER BY price");
    await untilEqual(follower, prices, ["19.9 300"]);
    await orders.updateOne({ _id: 1 }, { $set: { price: new Decimal128("20.00") } });
    await orders.deleteOne({ _id: 2 });
    await untilEqual(follower, prices, ["19.9 298", "20 1"]);

    await world.sql("UPDATE orders SET price = 19.91 WHERE n = 3");
    expect(resultsOf(await world.succeed("verify", ["--repair"]))).toMatchObject({
      orders: { different: 1, repaired: 1 },
      rates: { different: 0, extra: 0, missing: 0 },
    });
    const { json, log } = await world.succeed("cutover");
    expect(json.safe).toBe(true);
    expect(json.caveats).toContainEqual(
      expect.objectContaining({ kind: "info", detail: expect.stringMatching(/trailing zeros.*orders\.price/) }),
    );
    expect(log).toContain("has all its rows, but no statistics");
    expect(await indexesOf(world, "orders")).toEqual([{ valid: true, unique: true }]);
    await stopCleanly(follower);
  },
);

it("does not take an invalid index for built", async () => {
  const world = await newWorld("direct");
  await world.fill("items", 5, (n) => ({ _id: n, n }));
  await world.db.collection("items").createIndex({ n: 1 }, { unique: true });
  const { sent } = await behindProxy(world, { failingIndexBuilds: 6 });
  const { json } = await world.run("migrate", set({ "mapping.mode": "FLAT" }));
  expect(json.caveats).toMatchObject([{ kind: "unique", detail: expect.stringMatching(/n_1.*cut short 3 times/) }]);
  expect(sent(/^CREATE UNIQUE INDEX(?!.*_nulls_)/)).toHaveLength(3);
  expect(await indexesOf(world, "items")).toEqual([]);
  await world.succeed("cutover");
  expect(await indexesOf(world, "items")).toEqual([{ valid: true, unique: true }]);
});

it("halves a batch that times out, and remembers the size", async () => {
  const world = await newWorld("direct");
  await world.fill("items", 4000, (n) => ({ _id: n, n, padding: "x".repeat(200) }));
  const { sent } = await behindProxy(world, { mostCopyBytes: 60_000 });
  await world.succeed("migrate", ["--workers", "1"]);
  expect(await numbersIn(world, "items")).toEqual(upTo(4000));
  expect(sent(/^ROLLBACK/).length).toBeGreaterThan(0);
  expect(sent(/^ROLLBACK/).length).toBeLessThan(sent(/^COPY/).length / 2);
});

it("refuses at the tablet limit, and goes on once there is room", async () => {
  const world = await newWorld("direct");
  for (const name of upTo(20)) await insert(world, `c${name}`, [{ n: 0 }]);
  const { cluster } = await behindProxy(world, { tabletsLeft: 20 });
  expect(refusal(await world.run("migrate"))).toMatch(/no room for the tablets.*COLOCATION = true/s);
  cluster.tabletsLeft = 1000;
  await world.succeed("migrate");
  for (const name of upTo(20)) expect(await numbersIn(world, `c${name}`)).toEqual([0]);
});

it("leaves out discovered nodes that never answer", async () => {
  const world = await newWorld("direct");
  await world.fill("items", 100, (n) => ({ _id: n, n }));
  const hidden = await Promise.all(upTo(5).map(() => startTcpProxy(world.to)));
  for (const node of hidden) {
    node.silence();
    onTestFinished(node.close);
  }
  await behindProxy(world, { servers: hidden.map(({ port }) => ({ host: "127.0.0.1", port })) });
  const { log } = await world.succeed("migrate", ["--workers", "1"]);
  expect(log).not.toMatch(/lease|Cannot reach/i);
  expect(await numbersIn(world, "items")).toEqual(upTo(100));
});

it("replays under snapshot isolation while a loader keeps committing", async () => {
  const world = await newWorld("kafka");
  await world.fill("items", 10, (n) => ({ _id: n, n }));
  const { sent } = await behindProxy(world);
  const follower = world.start("migrate", FOLLOW);
  await untilEqual(follower, () => world.count("items"), 10);
  let writing = true;
  const writes = (async () => {
    while (writing) await collectionOf(world, "items").updateOne({ _id: 0 }, { $inc: { writes: 1 } });
  })();
  const replay = world.start("load", ["--replay", "--yes", "--workers", "1", ...set({ "mapping.mode": "FLAT" })]);
  await untilEqual(replay, () => column(world, "SELECT n::int FROM items ORDER BY n"), upTo(10)).finally(() => {
    writing = false;
  });
  await writes;
  expect(sent(/^DELETE FROM \S*checkpoints/).length).toBeLessThanOrEqual(2);
  expect(sent(/^DELETE.*LIMIT/)).toEqual([]);
});
