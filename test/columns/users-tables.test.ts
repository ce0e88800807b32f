import { Decimal128, ObjectId, UUID } from "mongodb";
import { expect, it } from "vitest";
import { column, insert, perCollection, resultsOf } from "../copy/results.ts";
import { DIRECT_FIRST, newWorld, set, testEach } from "../harness/index.ts";
import { OLD_VERSIONS } from "../servers/binaries.ts";

const HEX = "0123456789abcdef01234567";
const TOKEN = "00112233-4455-6677-8899-aabbccddeeff";

it.each([
  ["kafka", "COPY"],
  ["direct", "INSERT"],
] as const)("fills columns of any type, and never rounds or cuts: %s, %s", async (transport, insertMode) => {
  const world = await newWorld(transport);
  await world.sql(`CREATE TYPE mood AS ENUM ('glad', 'sad');
    CREATE DOMAIN positive AS integer CHECK (VALUE > 0);
    CREATE TABLE people (
      id bigint PRIMARY KEY, serial integer GENERATED ALWAYS AS IDENTITY, mood mood, moods mood[], age positive,
      twice integer ${OLD_VERSIONS ? "DEFAULT 8" : "GENERATED ALWAYS AS (age * 2) STORED"}, code varchar(3), born date, amount numeric(18,2),
      address inet, span interval, notes json, origin text NOT NULL DEFAULT 'mongo')`);
  const good = { mood: "glad", moods: ["sad"], age: 4, code: "abc", born: new Date("2000-02-29"), amount: 1.5 };
  const bad = [
    { mood: "mad" },
    { age: -1 },
    { code: "abcd" },
    { born: new Date(1) },
    { amount: 1.005 },
    { address: "?" },
  ];
  await insert(world, "people", [
    { _id: 0, ...good, address: "10.0.0.1", span: "1 day", notes: { b: 1 }, unwanted: 1 },
    ...bad.map((fields, index) => ({ _id: index + 1, ...fields })),
  ]);
  const ended = await world.run("migrate", set({ "mapping.mode": "FLAT", "yugabyte.insertMode": insertMode }));
  expect([ended.code, resultsOf(ended).people]).toMatchObject([
    3,
    { written: 1, deadLetters: 6, leftOut: { unwanted: 1 } },
  ]);
  expect(await column(world, "SELECT to_jsonb(people) - 'serial' FROM people WHERE serial IS NOT NULL")).toEqual([
    {
      ...good,
      id: 0,
      twice: 8,
      born: "2000-02-29",
      address: "10.0.0.1",
      span: "1 day",
      notes: { b: 1 },
      origin: "mongo",
    },
  ]);
  const verdict = { compared: 7, missing: 0, extra: 0, different: 0, deadLetters: 6 };
  expect(resultsOf(await world.run("verify")).people).toMatchObject(verdict);

  await world.sql("ALTER TABLE people ADD COLUMN _extra jsonb");
  expect((await world.run("dead-letters retry")).json).toMatchObject({ loaded: 4, deadLetters: 2 });
  expect(await column(world, "SELECT _extra FROM people WHERE id > 0 ORDER BY id")).toEqual([
    { mood: "mad" },
    { code: "abcd" },
    { born: { $date: "1970-01-01T00:00:00.001Z" } },
    { amount: 1.005 },
  ]);
});

it("follows mapping.onMisfit and mapping.idType", async () => {
  const world = await newWorld("direct");
  const declared = { "table.typeMapping.n": "INT" };
  const settings = {
    kept: declared,
    lettered: { ...declared, "mapping.onMisfit": "dead-letter" },
    numbered: { "mapping.idType": "BIGINT" },
    tokens: { "mapping.idType": "UUID" },
  };
  const documents = [
    { _id: 1, n: "7" },
    { _id: new UUID(TOKEN), n: "many" },
  ];
  for (const name of Object.keys(settings)) await insert(world, name, documents);
  const ended = await world.run("migrate", set({ ...perCollection(settings), "mapping.mode": "FLAT" }));
  expect(Object.values(resultsOf(ended)).map(({ deadLetters }) => deadLetters)).toEqual([0, 1, 1, 1]);
  expect(await world.sql("SELECT n, _extra FROM kept ORDER BY n")).toEqual([
    { n: 7, _extra: null },
    { n: null, _extra: { n: "many" } },
  ]);
  expect(await column(world, "SELECT n FROM lettered")).toEqual([7]);
  expect(await column(world, "SELECT id + 1 FROM numbered")).toEqual(["2"]);
  expect(await column(world, "SELECT id FROM tokens")).toEqual([TOKEN]);

  const strict = { ...declared, "mapping.mode": "FLAT", "mapping.onMisfit": "fail", "table.target.schema": "strict" };
  const failed = await world.run("migrate", ["--job", "strict", "--collection", "kept", ...set(strict)]);
  expect([failed.code, failed.log]).toEqual([1, expect.stringMatching(/\bn\b.*mapping\.onMisfit/s)]);
});

testEach(DIRECT_FIRST)("runs a Spark migrator's file as it is, through %s", async (transport) => {
  const world = await newWorld(transport);
  const payment = { customerId: new ObjectId(HEX), paidAt: new Date(0), receipt: Buffer.from("hi") };
  await insert(world, "payments", [
    { _id: "p1", state: "SETTLED", netAmount: Decimal128.fromString("1.005"), ...payment },
    { _id: "p2", state: "OPEN", netAmount: 2 },
  ]);
  await world.sql(`CREATE TABLE settled (id text PRIMARY KEY, net_amount numeric(18,2), customerid text, paidat text,
    receipt text, origin text, loaded_at timestamptz NOT NULL); INSERT INTO settled (id, loaded_at) VALUES ('old', now())`);
  const target = new URL(world.to);
  const lines = [
    "# Zahlungen für März",
    `mongo.uri=${world.servers.mongoUri}`,
    `mongo.database=${world.name}`,
    "mongo.collection = payments  ",
    'mongo.pipeline=[{"$match":\\',
    '   {"state":"SETTLED"}}]',
    "mongo.partition.strategy=SamplePartitioner",
    `yugabyte.host=${target.hostname}`,
    `yugabyte.port=${target.port}`,
    `yugabyte.database=${world.name}`,
    `yugabyte.username=${target.username}`,
    `yugabyte.password=${target.password}`,
    "yugabyte.truncateTargetTable=true",
    "yugabyte.copyFlushEvery=10000",
    "yugabyte.disableTransactionalWrites=true",
    "spark.executor.memory=4g",
    "table.target.table=settled",
    "mapping.mode=flat",
    "table.columnMapping._id=id",
    "table.columnMapping.netAmount=net_amount",
    "table.typeMapping.net_amount=DECIMAL(18,2)",
    "table.constantColumns.names=origin,loaded_at",
    "table.constantColumns.values='März',CURRENT_TIMESTAMP",
    `migration.jobId=${world.name}`,
    "migration.checkpoint.keyspace=checkpoints",
    ...(world.brokers ? [`kafka.brokers=${world.brokers}`] : []),
  ];
  const file = world.file("migration.properties", Buffer.from(lines.join("\r\n"), "latin1"));
  const ended = await world.spawn(["migrate", file, "--json"]).ended;
  expect([ended.code, ended.log]).toEqual([0, expect.stringMatching(/spark\.executor\.memory/)]);
  expect(resultsOf(ended).payments).toMatchObject({ written: 1, rounded: { netAmount: 1 }, leftOut: { state: 1 } });
  expect(
    await column(world, "SELECT concat_ws(' ', id, net_amount, customerid, paidat, receipt, origin) FROM settled"),
  ).toEqual([`p1 1.01 ${HEX} 1970-01-01T00:00:00.000Z aGk= März`]);
  expect(await world.count("checkpoints.loads")).toBe(1);
  expect((await world.spawn(["verify", file]).ended).code).toBe(0);
});
