import { expect, test } from "vitest";
import { refusal, resultsOf } from "../copy/results.ts";
import { raw, rawContents, rawDocument } from "../data/raw-bson.ts";
import { DIRECT_FIRST, newWorld, REPEAT, set, testEach } from "../harness/index.ts";
import { FOLLOW, untilEqual } from "../live/mirror.ts";
import { documentsIn } from "./shop.ts";

const UUID = "0123456789abcdef0123456789abcdef";
const uuid = raw.binary(Buffer.from(UUID, "hex"), 4);

/** A value in SQL, and what it is in BSON. */
const VALUES = [
  ["(-32768)::smallint", raw.int(-32768)],
  ["2147483647", raw.int(2147483647)],
  ["5::bigint", raw.long(5n)],
  ["9223372036854775807", raw.long(2n ** 63n - 1n)],
  ["19.90::numeric(10,2)", raw.decimal("19.90")],
  ["1234567890123456789012345678901234::numeric", raw.decimal("1234567890123456789012345678901234")],
  ["'NaN'::numeric", raw.decimal("NaN")],
  ["0.1::float8 + 0.2", raw.double(0.1 + 0.2)],
  ["'-0'::float8", raw.double(-0)],
  ["'-Infinity'::real", raw.double(Number.NEGATIVE_INFINITY)],
  ["true", raw.bool(true)],
  ["NULL::integer", raw.null],
  ["E'\\uFEFFé\\n\"'::text", raw.string('\ufeffé\n"')],
  ["'a'::char(3)", raw.string("a  ")],
  [`'${UUID}'::uuid`, uuid],
  ["'\\x00ff'::bytea", raw.binary(Buffer.of(0, 255))],
  ["'2020-01-02 03:04:05.678+02'::timestamptz", raw.date(BigInt(Date.UTC(2020, 0, 2, 1, 4, 5, 678)))],
  ["'0001-01-01 00:00:00 BC'::timestamp", raw.date(-62167219200000n)],
  ["'2020-01-02'::date", raw.string("2020-01-02")],
  ["'1 day 2 hours'::interval", raw.string("1 day 02:00:00")],
  ["'calm'::mood", raw.string("calm")],
  ["7::positive", raw.int(7)],
  [
    "'{{1,NULL},{3,4}}'::bigint[]",
    raw.array([raw.array([raw.long(1n), raw.null]), raw.array([raw.long(3n), raw.long(4n)])]),
  ],
  [`ARRAY['NULL', '', 'a,"b\\}', NULL]`, raw.array([...["NULL", "", 'a,"b\\}'].map(raw.string), raw.null])],
  ["ARRAY['(1,1),(0,0)'::box, '(2,2),(0,0)']", raw.array(["(1,1),(0,0)", "(2,2),(0,0)"].map(raw.string))],
  [
    `'[1, 9007199254740993, 0.1, 0.12345678901234567890123, 100000000000000000000001]'::jsonb`,
    raw.array([
      raw.int(1),
      raw.long(9007199254740993n),
      raw.double(0.1),
      raw.decimal("0.12345678901234567890123"),
      raw.decimal("100000000000000000000001"),
    ]),
  ],
  [
    `'{"2": {"$oid": "no id"}, "1": "\\u0000"}'::json`,
    raw.object([
      ["2", raw.object([["$oid", raw.string("no id")]])],
      ["1", raw.string("\0")],
    ]),
  ],
] as const;

test("every type arrives exactly, whatever the server's own settings are", async () => {
  const world = await newWorld("direct");
  const to = world.reverse();
  await world.sql(`CREATE TYPE mood AS ENUM ('calm'); CREATE DOMAIN positive AS integer CHECK (VALUE > 0);
    CREATE TABLE "Odd ""t""" AS SELECT ${VALUES.map(([sql], index) => `${sql} AS "${99 - index}"`)}, 1 AS id;
    ALTER TABLE "Odd ""t""" ADD PRIMARY KEY (id)`);
  for (const setting of [
    "TimeZone = 'Asia/Tokyo'",
    "DateStyle = German",
    "bytea_output = escape",
    "extra_float_digits = -3",
  ])
    await world.sql(`ALTER DATABASE ${world.name} SET ${setting}`);
  await world.succeed("migrate");
  const expected = rawDocument([["_id", raw.int(1)], ...VALUES.map(([, value], index) => [String(99 - index), value])]);
  expect(await rawContents(to, 'Odd "t"')).toEqual([expected.toString("hex")]);
  await world.succeed("verify");
});

testEach(DIRECT_FIRST)(
  "what does not fit is a dead letter until it does, and microseconds are counted: %s",
  async (transport) => {
    const world = await newWorld(transport);
    const to = world.reverse();
    await world.sql(`CREATE TABLE t (id integer PRIMARY KEY, n numeric, at timestamptz, data text);
    CREATE TABLE exact (LIKE t INCLUDING ALL);
    INSERT INTO t VALUES (1, 1, '2020-01-01 00:00:00.123456Z', ''), (2, 1.00000000000000000000000000000000001, NULL, ''),
      (3, 1, 'infinity', ''), (4, 1, NULL, repeat('x', 17000000));
    INSERT INTO exact SELECT * FROM t WHERE id IN (1, 3)`);
    const follower = world.start("migrate", [...FOLLOW, ...set({ "collection.exact.sql.timestamps": "string" })]);
    await untilEqual(follower, () => to.collection("mongo2yb.dead_letters").distinct("key"), ["2", "3", "4"]);
    await untilEqual(follower, () => to.collection("exact").distinct("at"), [
      "2020-01-01T00:00:00.123456Z",
      "infinity",
    ]);
    const status = await world.succeed("status");
    expect(resultsOf(status).t).toMatchObject({ written: 1, deadLetters: 3, rounded: { at: 1 } });
    expect(status.json.caveats).toMatchObject([{ kind: "rounded" }]);

    await world.sql("UPDATE t SET n = 1, at = NULL, data = '' WHERE id > 1");
    await untilEqual(follower, () => to.collection("t").countDocuments(), 4);
    expect((await world.succeed("cutover")).json.safe).toBe(true);
  },
);

test("keys of any type are read in ranges, followed, and looked up", REPEAT, async () => {
  const world = await newWorld("direct");
  const to = world.reverse();
  const keys = {
    words: `('k' || n || '''é') COLLATE "C"`,
    uuids: "md5(n::text)::uuid",
    bytes: "decode(md5(n::text), 'hex')",
    numerics: "n / 1024.0",
    floats: "(n / 7.0)::real",
    longs: "n + 9007199254740992",
    days: "date '2020-01-01' + n",
    times: "timestamptz '2020-01-01Z' + n * interval '1001 microseconds'",
  };
  for (const [name, key] of Object.entries(keys))
    await world.sql(`CREATE TABLE ${name} AS SELECT ${key} AS k, n % 2 AS odd, n FROM generate_series(1, 300) n;
      ALTER TABLE ${name} ADD PRIMARY KEY (${name.length % 2 ? "k" : "odd, k"})`);
  const follower = world.start("migrate", [...FOLLOW, ...set({ "mongo.partition.count": 4, "mongo.batchSize": 20 })]);
  const sums = () =>
    Promise.all(
      Object.keys(keys).map(async (name) => (await documentsIn(to, name)).reduce((sum, { n }) => sum + n, 0)),
    );
  await untilEqual(follower, sums, Array(8).fill(45_150));
  expect(Object.keys((await documentsIn(to, "days"))[0]._id)).toEqual(["odd", "k"]);
  for (const name of Object.keys(keys)) await world.sql(`DELETE FROM ${name} WHERE n > 10; UPDATE ${name} SET n = -n`);
  await untilEqual(follower, sums, Array(8).fill(-55));

  for (const name of Object.keys(keys))
    await to.collection(name).insertMany([{ _id: "stray" }, { _id: { odd: 1, k: "stray" } }]);
  const verdicts = Object.values(resultsOf(await world.succeed("verify --repair")));
  expect(verdicts).toMatchObject(Array(8).fill({ compared: 10, extra: 2, repaired: 2 }));
});

test("rows whose keys differ only in microseconds never share a document unnoticed", async () => {
  const world = await newWorld("direct");
  const to = world.reverse();
  await world.sql("CREATE TABLE t (at timestamptz PRIMARY KEY); INSERT INTO t VALUES ('2020-01-01 00:00:00.0001Z')");
  await world.succeed("migrate");
  await world.sql("INSERT INTO t VALUES ('2020-01-01 00:00:00.0002Z')");
  expect((await world.run("cutover")).json).toMatchObject({
    safe: false,
    caveats: [{ kind: "not-copied" }, { kind: "rounded" }],
  });
  expect(refusal(await world.run("migrate --restart --yes"))).toContain("sql.timestamps=string");
  await world.succeed("migrate --restart --yes", set({ "collection.t.sql.timestamps": "string" }));
  expect(await to.collection("t").countDocuments()).toBe(2);
});
