import type { CreateCollectionOptions } from "mongodb";
import { expect, it } from "vitest";
import { type Field, insertRaw, type Raw, raw, rawDocument } from "../data/raw-bson.ts";
import { DIRECT_FIRST, describeEach, newWorld, recordsIn, set, type World } from "../harness/index.ts";
import { OLD_VERSIONS } from "../servers/binaries.ts";
import { loseEveryCursor } from "./cursor-killer.ts";
import { column, numbersIn, perCollection, resultsOf, upTo } from "./results.ts";

const HEX = "0123456789abcdef01234567";
const SIXTEEN = Buffer.from("00112233445566778899aabbccddeeff", "hex");
const EVERY_ID: Raw[] = [
  raw.minKey,
  raw.null,
  raw.double(Number.NaN),
  raw.double(Number.NEGATIVE_INFINITY),
  raw.int(1),
  raw.double(2.5),
  raw.decimal("2.60"),
  raw.long(9007199254740992n),
  raw.long(9007199254740993n),
  ...["", "1", HEX, "a", "B", "a\0b", Buffer.of(0x61, 0xff)].map(raw.string),
  raw.object([]),
  raw.object([["a", raw.int(1)]]),
  raw.object([
    ["2", raw.int(1)],
    ["1", raw.array([raw.null])],
  ]),
  raw.binary(SIXTEEN, 3),
  raw.binary(SIXTEEN, 4),
  raw.objectId(HEX),
  raw.bool(false),
  raw.date(-1n),
  raw.date(2n ** 63n - 1n),
  raw.timestamp(5, 1),
  raw.code("f()"),
  raw.maxKey,
];
/** Their order by collation is not their order by bytes. */
const WORDS = ["a", "B", "c", "D", "é", "F", "z", "Ä1", "10", "9"].map(raw.string);

const CLUSTERED = { clusteredIndex: { key: { _id: 1 }, unique: true } };
const COLLATED = { collation: { locale: "en", numericOrdering: true } };
const STAGE = { "mongo.pipeline": "[{$set: {seen: true}}]" };

interface Kind {
  ids: Raw[];
  options?: CreateCollectionOptions;
  settings?: Record<string, string>;
}

const KINDS: Record<string, Kind> = {
  plain: { ids: EVERY_ID },
  capped: { ids: EVERY_ID, options: { capped: true, size: 1 << 20 } },
  piped: { ids: EVERY_ID, settings: STAGE },
  hinted: { ids: EVERY_ID, settings: { "mongo.hint": "_id_" } },
  collated: { ids: [...WORDS, raw.int(1), raw.object([["a", raw.string("B")]])], options: COLLATED },
  collated_piped: { ids: WORDS, options: COLLATED, settings: STAGE },
  // MongoDB has had these since 5.3.
  ...(!OLD_VERSIONS && {
    clustered: { ids: EVERY_ID, options: CLUSTERED },
    clustered_piped: { ids: EVERY_ID, options: CLUSTERED, settings: STAGE },
    collated_clustered: { ids: WORDS, options: { ...COLLATED, ...CLUSTERED } },
  }),
};

function numbered(ids: Raw[]): Buffer[] {
  return ids.map((id, n) =>
    rawDocument([
      ["_id", id],
      ["n", raw.int(n)],
    ]),
  );
}

async function fillEveryKind(world: World): Promise<string[]> {
  for (const [name, { ids, options }] of Object.entries(KINDS)) {
    await world.db.createCollection(name, options);
    await insertRaw(world.db, name, numbered(ids).reverse());
  }
  return set(
    perCollection(Object.fromEntries(Object.entries(KINDS).map(([name, kind]) => [name, kind.settings ?? {}]))),
  );
}

async function expectEachOnce(world: World, results: ReturnType<typeof resultsOf>, counts: [string, number][]) {
  for (const [name, count] of counts) {
    expect.soft(await numbersIn(world, name), name).toEqual(upTo(count));
    expect.soft(results[name], name).toMatchObject({ read: count, written: count, deadLetters: 0 });
    if (world.brokers) expect.soft(await recordsIn(world.brokers, results[name]?.topic), name).toBe(count);
  }
}

const COUNTS = Object.entries(KINDS).map(([name, { ids }]): [string, number] => [name, ids.length]);

describeEach(DIRECT_FIRST)("through %s", (transport) => {
  it("copies ids of every type once, from every kind of collection, wherever the ranges are cut", async () => {
    const world = await newWorld(transport);
    const settings = await fillEveryKind(world);
    // With more ranges than documents, every id that can be a bound is one.
    const ranges = transport === "kafka" ? 4 : 40;
    const ended = await world.run("migrate", [...settings, ...set({ "mongo.partition.count": ranges })]);
    await expectEachOnce(world, resultsOf(ended), COUNTS);
    expect((await world.run("verify")).json).toMatchObject({ ok: true });
  });

  it("goes on after the last id, whatever its type, when the cursor is lost", async () => {
    const world = await newWorld(transport);
    const settings = await fillEveryKind(world);
    const cursors = await loseEveryCursor(world);
    const ended = await world.run("migrate", [...settings, ...set({ "mongo.batchSize": 2 })]);
    await expectEachOnce(world, resultsOf(ended), COUNTS);
    expect(cursors.lost).toBeGreaterThan(EVERY_ID.length * 3);
  });
});

it("writes an id as a person would, and never the same for two documents", async () => {
  const world = await newWorld("direct");
  const mixed = [raw.int(1), raw.string("1"), raw.objectId(HEX), raw.string(HEX)];
  await insertRaw(
    world.db,
    "numbers",
    numbered([...mixed, raw.long(2n ** 53n), raw.long(2n ** 53n + 1n), raw.double(7)]),
  );
  await insertRaw(world.db, "strings", numbered([...mixed, raw.string("a"), raw.string("{"), raw.binary(SIXTEEN, 3)]));
  await world.succeed("migrate");
  const idsOf = (table: string) => column(world, `SELECT id FROM ${table} ORDER BY doc -> 'n'`);
  expect(await idsOf("numbers")).toEqual([
    "1",
    '{"_id":"1"}',
    HEX,
    `{"_id":"${HEX}"}`,
    "9007199254740992",
    "9007199254740993",
    "7",
  ]);
  expect(await idsOf("strings")).toEqual([
    '{"_id":1}',
    "1",
    `{"_id":{"$oid":"${HEX}"}}`,
    HEX,
    "a",
    '{"_id":"{"}',
    `{"_id":{"$binary":{"base64":"${SIXTEEN.toString("base64")}","subType":"03"}}}`,
  ]);
});

it("cuts by another field that is missing, null, repeated or an array, with any index or none", async () => {
  const world = await newWorld("direct");
  const values = [
    ...EVERY_ID,
    ...[undefined, undefined, raw.undefined, raw.int(1), raw.int(1), raw.regex("a")],
    ...[[], [raw.int(0), raw.string("z")], [raw.array([raw.int(3)])], [raw.null]].map(raw.array),
  ];
  const scalars = values.filter((value) => value?.type !== raw.array([]).type);
  const collections = {
    bare: { values, index: undefined },
    multikey: { values, index: {} },
    indexed: { values: scalars, index: {} },
    sparse: { values: scalars, index: { sparse: true } },
    nested: { values, index: {} },
  };
  for (const [name, { values, index }] of Object.entries(collections)) {
    const documents = values.map((value, n) => {
      const field: Field[] = value ? [["k", value]] : [];
      const holder = n % 3 ? raw.object(field) : raw.array([raw.object(field)]);
      return rawDocument([
        ["_id", raw.int(n)],
        ["n", raw.int(n)],
        ...(name === "nested" ? [["p", holder] as const] : field),
      ]);
    });
    await insertRaw(world.db, name, documents);
    if (index) await world.db.collection(name).createIndex(name === "nested" ? "p.k" : "k", index);
  }
  await loseEveryCursor(world);
  const settings = {
    "mongo.partition.field": "k",
    "collection.nested.mongo.partition.field": "p.k",
    "mongo.partition.count": 40,
    "mongo.batchSize": 3,
  };
  const counts = Object.entries(collections).map(([name, { values }]): [string, number] => [name, values.length]);
  await expectEachOnce(world, resultsOf(await world.run("migrate", set(settings))), counts);
});
