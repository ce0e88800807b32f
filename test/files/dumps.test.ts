import { renameSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { column, numbersIn, refusal, resultsOf, upTo } from "../copy/results.ts";
import { bsonOf, dumpArchive, dumpFolder } from "../data/dumps.ts";
import { order } from "../data/workloads.ts";
import { newWorld, set, testEach } from "../harness/index.ts";

const numbered = (numbers: number[]) => numbers.map((n) => bsonOf({ _id: n, n }));
const SHOP = [
  { database: "shop", name: "orders", documents: upTo(300).map((n) => bsonOf(order(n))) },
  {
    database: "shop",
    name: "users",
    documents: upTo(5).map((n) => bsonOf({ _id: n, email: `u${n}@example.com` })),
    indexes: [{ v: 2, key: { email: 1 }, name: "email_1", unique: true }],
    options: { validator: { $jsonSchema: { required: ["email"], properties: { email: { bsonType: "string" } } } } },
  },
];

testEach([
  ["RELATIONAL", "kafka", (world) => world.folder("dump", dumpFolder(SHOP))],
  ["FLAT", "direct", (world) => world.file("backup", gzipSync(dumpArchive(SHOP)))],
])("a dump arrives with its indexes and validators: %s, %s", async (mode, transport, write) => {
  const world = await newWorld(transport);
  world.from = write(world);
  const planned = await world.succeed("plan", ["--mode", mode]);
  expect(resultsOf(planned)).toMatchObject({ orders: { documents: 300 }, users: { documents: 5 } });

  await world.succeed("migrate", ["--mode", mode]);
  expect(await column(world, "SELECT sum(order_number - 5000000000)::int FROM orders")).toEqual([44_850]);
  await expect(world.sql("INSERT INTO users (email) VALUES ('u1@example.com')")).rejects.toThrow("duplicate key");
  await expect(world.sql("INSERT INTO users (email) VALUES (NULL)")).rejects.toThrow(/null|check/);
  expect((await world.succeed("status")).json).toMatchObject({ phase: "complete", done: 305 });

  await world.sql("UPDATE users SET email = 'other' WHERE id = '3'");
  expect(resultsOf(await world.run("verify", ["--repair"])).users).toMatchObject({ different: 1, repaired: 1 });
  expect((await world.succeed("cutover")).json.safe).toBe(true);
});

testEach([
  ["a folder", (collections) => dumpFolder(collections), ""],
  ["a gzipped archive", (collections) => ({ a: gzipSync(dumpArchive(collections, 500)) }), "/a"],
])("a killed copy of %s goes on, but not once a file has changed", async (_, filesOf, suffix) => {
  const world = await newWorld("direct");
  const write = (numbers) =>
    world.folder("dump", filesOf([{ database: "shop", name: "t", documents: numbered(numbers) }]));
  world.from = write(upTo(20_000)) + suffix;
  const small = set({ "yugabyte.copyFlushEvery": 1000 });
  expect((await world.run("migrate", small, { strike: { step: "committed", nth: 5 } })).signal).toBe("SIGKILL");
  expect(await world.count("t")).toBeLessThan(20_000);

  // Of the same size, as a check by size alone would not notice.
  write(upTo(20_000).map((n) => n + 1));
  expect(refusal(await world.run("migrate"))).toContain("The file of shop.t has changed");
  write(upTo(20_000));
  expect(resultsOf(await world.succeed("migrate")).t).toMatchObject({ read: 20_000, written: 20_000 });
  expect(await numbersIn(world, "t")).toEqual(upTo(20_000));

  write([1, 2, 30_000]);
  await world.succeed("migrate", ["--catch-up"]);
  expect(await numbersIn(world, "t")).toEqual([1, 2, 30_000]);
});

test("a dump that was moved is the same source, and another dump of that database is not", async () => {
  const world = await newWorld("direct");
  const write = (name, numbers) =>
    world.folder(name, dumpFolder([{ database: "shop", name: "t", documents: numbered(numbers) }]));
  const first = write("first", [1, 2]);
  await world.succeed("migrate", ["--from", first]);
  renameSync(first, `${first}-moved`);
  await world.succeed("verify", ["--from", `${first}-moved`]);
  expect(refusal(await world.run("verify", ["--repair", "--from", write("other", [3])]))).toContain("another source");
  expect(refusal(await world.run("migrate", ["--follow", "--from", `${first}-moved`]))).toContain(
    "--follow does not work with a dump",
  );
  expect(await numbersIn(world, "t")).toEqual([1, 2]);
});

test("an oplog and a time series that are not applied make a cutover unsafe", async () => {
  const world = await newWorld("direct");
  const series = { database: "shop", name: "weather", options: { timeseries: { timeField: "at" } } };
  const oplog = [
    { op: "n", ns: "" },
    { op: "i", ns: "other.t" },
    { op: "c", ns: "admin.$cmd", o: { applyOps: [{ op: "i", ns: "shop.t" }] } },
  ];
  world.from = world.folder("dump", {
    ...dumpFolder([{ database: "shop", name: "t", documents: numbered([1]) }, series]),
    "shop/system.buckets.weather.bson": bsonOf({ _id: 1, control: { version: 1 } }),
    "oplog.bson": gzipSync(Buffer.concat(oplog.map(bsonOf))),
  });
  const caveats = [
    { kind: "not-copied", namespace: "shop.oplog", detail: expect.stringContaining("1 write made during the dump") },
    { kind: "not-copied", namespace: "shop.weather" },
  ];
  expect((await world.succeed("migrate")).json.caveats).toMatchObject(caveats);
  expect(await world.run("cutover")).toMatchObject({ code: 3, json: { safe: false, caveats } });
});
