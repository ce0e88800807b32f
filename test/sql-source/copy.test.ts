import { expect, test } from "vitest";
import { refusal, resultsOf } from "../copy/results.ts";
import { newWorld, REPEAT, set, withDatabase } from "../harness/index.ts";
import { startYugabyteProxy } from "../proxies/index.ts";
import { documentsIn, EMBED, expectedUsers, SHOP, slotsOf } from "./shop.ts";

test("children are embedded to any depth, and orphans are counted", async () => {
  const world = await newWorld("kafka");
  const to = world.reverse();
  await world.sql(`${SHOP} INSERT INTO orders VALUES (99, NULL, 0); CREATE VIEW names AS SELECT name FROM users`);
  const migrated = await world.succeed("migrate", EMBED);
  expect(Object.keys(resultsOf(migrated))).toEqual(["users"]);
  expect(await documentsIn(to, "users")).toEqual(await expectedUsers(world));
  expect(JSON.stringify((await documentsIn(to, "users"))[1])).toBe(
    '{"_id":2,"name":"user 2","notes":null,"orders":[{"id":21,"total":30,"lines":[]}]}',
  );
  const orphans = { kind: "not-copied", detail: expect.stringContaining("1 orphan row of orders") };
  expect(await world.run("cutover")).toMatchObject({ code: 3, json: { caveats: [orphans, { kind: "info" }] } });
  expect(await slotsOf(world)).toEqual([]);

  await world.succeed("migrate --restart --yes --collection users --collection orders", EMBED);
  expect(await to.collection("orders").findOne({ _id: 99 })).toEqual({ _id: 99, user_id: null, total: 0 });
  expect((await world.succeed("cutover")).json.caveats).toMatchObject([{ ...orphans, kind: "info" }]);
});

test("unique rules arrive as SQL has them, and one that cannot is a caveat", async () => {
  const world = await newWorld("direct");
  const to = world.reverse();
  await world.sql(`CREATE TABLE t (id integer PRIMARY KEY, email text UNIQUE); CREATE UNIQUE INDEX folded ON t (lower(email));
    INSERT INTO t VALUES (1, NULL), (2, NULL), (3, 'a')`);
  const { caveats } = (await world.succeed("migrate")).json;
  expect(caveats).toMatchObject([{ kind: "unique", detail: expect.stringContaining("index folded") }]);
  await expect(to.collection("t").insertOne({ email: "a" })).rejects.toThrow("duplicate key");
  await to.collection("t").insertOne({ email: null });
});

test("what cannot be copied is refused with its fix, and nothing is changed", async () => {
  const world = await newWorld("direct");
  const to = world.reverse();
  await world.sql(`${SHOP} CREATE TABLE log (line text);
    CREATE TABLE gifts (id integer PRIMARY KEY, giver integer REFERENCES users, taker integer REFERENCES users)`);
  const embed = (settings) => ["--collection", "users", ...set(settings)];
  const cases = [
    [["--to", withDatabase(world.servers.targetUrl, "postgres")], "both SQL"],
    [[], "log has no primary key"],
    [set({ "sql.schema": "sales" }), "Set sql.schema to one of: public"],
    [embed({ "mongo.where": "{a:1}" }), "transform.file"],
    [embed({ "collection.users.embed.a": "Orders" }), 'no table "Orders"'],
    [embed({ "collection.users.embed.name": "orders" }), "that name is not free"],
    [embed({ "collection.users.embed.a.b": "lines" }), "Set collection.users.embed.a to"],
    [embed({ "collection.users.embed.a": "gifts" }), "embedOn.a to the columns that name its parent: giver or taker"],
  ];
  for (const [args, message] of cases) expect(refusal(await world.run("migrate", args))).toContain(message);
  expect(await to.listCollections().toArray()).toEqual([]);

  await world.sql("INSERT INTO gifts VALUES (1, 1, 2)");
  await world.succeed(
    "migrate",
    embed({ "collection.users.embed.got": "gifts", "collection.users.embedOn.got": "taker" }),
  );
  expect((await documentsIn(to, "users")).map(({ got }) => got)).toEqual([[], [{ id: 1, giver: 1 }], []]);
});

test("a killed copy goes on, and large families fill pages of their own", REPEAT, async () => {
  const world = await newWorld("direct");
  const to = world.reverse();
  await world.sql(`${SHOP} INSERT INTO users SELECT n FROM generate_series(4, 3000) n;
    INSERT INTO orders SELECT n, n FROM generate_series(100, 3000) n;
    INSERT INTO lines SELECT o, n, repeat('x', 1000000) FROM generate_series(200, 207) o, generate_series(1, 5) n;
    INSERT INTO lines SELECT 300, n, repeat('x', 1000000) FROM generate_series(1, 18) n`);
  const settings = [
    ...EMBED,
    ...set({ "mongo.partition.count": 3, "mongo.batchSize": 200, "mongo.maxDocsPerSecond": 2000 }),
  ];
  expect((await world.run("migrate", settings, { strike: { step: "committed", nth: 3 } })).signal).toBe("SIGKILL");
  expect(resultsOf(await world.run("migrate")).users).toMatchObject({ read: 3000, written: 2999, deadLetters: 1 });
  const expected = (await expectedUsers(world)).filter(({ _id }) => _id !== 300);
  expect(await documentsIn(to, "users")).toEqual(expected);
});

test("on the imitation YugabyteDB, a hashed table is read in slices of its hash", REPEAT, async () => {
  const world = await newWorld("direct");
  const proxy = await startYugabyteProxy(world.to);
  const to = world.reverse();
  const client = await world.session(proxy.url);
  await client.query("CREATE TABLE t (id text, PRIMARY KEY (id HASH))");
  await client.query("INSERT INTO t SELECT generate_series(1, 12000)");
  await world
    .succeed("migrate", ["--from", proxy.url, ...set({ "mongo.partition.count": 2 })])
    .finally(() => proxy.close());
  expect(await to.collection("t").countDocuments()).toBe(12_000);
  expect(proxy.statements.filter((sql) => /ORDER BY t\."id"/.test(sql) && !sql.includes("yb_hash_code"))).toEqual([]);
});
