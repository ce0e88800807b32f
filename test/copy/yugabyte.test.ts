import { expect, it, onTestFinished } from "vitest";
import { newWorld, set, TRANSPORTS, type World } from "../harness/index.ts";
import { startYugabyteProxy, yugabyteVersion } from "../proxies/index.ts";
import { column, insert, numbersIn, resultsOf, upTo } from "./results.ts";

async function behindProxy(world: World, cluster: Parameters<typeof startYugabyteProxy>[1] = {}) {
  const proxy = await startYugabyteProxy(world.to, cluster);
  onTestFinished(() => proxy.close());
  world.to = proxy.url;
  return (pattern: RegExp): string[] =>
    proxy.statements.map((sql) => sql.replace(/\s+/g, " ")).filter((sql) => pattern.test(sql));
}

it.each(TRANSPORTS)(
  "uses hash keys, whole-transaction COPY and hash slices on YugabyteDB, through %s",
  async (transport) => {
    const world = await newWorld(transport);
    await world.fill("orders", 50, (n) => ({ _id: n, n, at: new Date(n), items: [{ sku: "a" }] }));
    await world.db.collection("orders").createIndex({ n: 1, at: -1 }, { unique: true });
    const sent = await behindProxy(world);
    const ended = await world.succeed("migrate", set({ "mapping.mode": "RELATIONAL" }));
    expect(ended.log).not.toContain("known faults");
    expect(sent(/^CREATE TABLE "?public/).map((sql) => /PRIMARY KEY.*/.exec(sql)?.[0].replaceAll('"', ""))).toEqual([
      "PRIMARY KEY (id HASH) )",
      "PRIMARY KEY (parent_id HASH, position) )",
    ]);
    expect(new Set(sent(/^COPY/).map((sql) => sql.includes("ROWS_PER_TRANSACTION 0")))).toEqual(new Set([true]));
    expect(sent(/^CREATE UNIQUE INDEX/)).toEqual([expect.stringContaining('("n" ASC, "at" DESC)')]);
    expect(sent(/yb_disable_transactional_writes|yb_enable_upsert_mode|\bREPLACE\b|TEMP|advisory|xmax/)).toEqual([]);

    await world.sql("INSERT INTO orders (id) SELECT 'stray' || n FROM generate_series(1, 40) AS n");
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
  await insert(world, "large", [{ n: 0 }]);
  const padding = "x".repeat(1 << 20);
  await world.db
    .collection("large")
    .aggregate([
      { $project: { _id: 0, copy: { $range: [0, 260] } } },
      { $unwind: "$copy" },
      { $set: { padding } },
      { $merge: "large" },
    ])
    .toArray();
  const sent = await behindProxy(world, { colocated: true, version: yugabyteVersion("2024.2.3.0") });
  const ended = await world.succeed("migrate", set({ "mongo.where": "{n: 0}", "mongo.partition.strategy": "single" }));
  expect(ended.log).toMatch(/YugabyteDB 2024\.2\.3\.0 has known faults.*2024\.2\.9/);
  expect(sent(/^CREATE TABLE "?public/).map((sql) => /PRIMARY KEY.*/.exec(sql)?.[0].replaceAll('"', ""))).toEqual([
    "PRIMARY KEY (id HASH) ) WITH (COLOCATION = false) SPLIT INTO 2 TABLETS",
    "PRIMARY KEY (id) )",
  ]);
  expect([await numbersIn(world, "small"), await numbersIn(world, "large")]).toEqual([[0], [0]]);
  await world.succeed("verify");
});
