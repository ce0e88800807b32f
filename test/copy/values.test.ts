import fc from "fast-check";
import { expect, it } from "vitest";
import { arbitraryFields, arbitraryId } from "../data/arbitrary-bson.ts";
import { type Field, insertRaw, type Raw, raw, rawDocument } from "../data/raw-bson.ts";
import { DIRECT_FIRST, describeEach, newWorld, set, TRANSPORTS } from "../harness/index.ts";
import { expectedJson, parseJson, SPELLINGS } from "./expected-json.ts";
import { column, insert, numbersIn, perCollection, resultsOf } from "./results.ts";

const SEED = Number(process.env.SEED ?? 20210101);
const RANDOM_DOCUMENTS = 600;
const DUPLICATE_KEY = /E11000/;

const object = (fields: Record<string, Raw>): Raw => raw.object(Object.entries(fields));
const withId = (id: number, ...fields: Field[]): Buffer => rawDocument([["_id", raw.int(id)], ...fields]);

/** A value, and how PostgreSQL prints it in the relaxed spelling. */
const HARD_VALUES: [Raw, string][] = [
  [raw.string("a\0b"), '{"$rawString": "YQBi"}'],
  [raw.string(Buffer.of(0x61, 0xff)), '{"$rawString": "Yf8="}'],
  ...["\\u0000", '"', "\\", "\t", "\n", "\r", "\\N", "\\.", ""].map((text): [Raw, string] => [
    raw.string(text),
    JSON.stringify(text),
  ]),
  [raw.double(Number.NaN), '{"$numberDouble": "NaN"}'],
  [raw.double(Number.NEGATIVE_INFINITY), '{"$numberDouble": "-Infinity"}'],
  [raw.double(-0), '{"$numberDouble": "-0.0"}'],
  [raw.double(5), "5.0"],
  [raw.decimal("NaN"), '{"$numberDecimal": "NaN"}'],
  [raw.decimal("1.50"), '{"$numberDecimal": "1.50"}'],
  [raw.long(2n ** 63n - 1n), "9223372036854775807"],
  [raw.date(1609459200000n), '{"$date": "2021-01-01T00:00:00.000Z"}'],
  ...[-62167219200000n, 253402300800000n, 2n ** 63n - 1n].map((ms): [Raw, string] => [
    raw.date(ms),
    `{"$date": {"$numberLong": "${ms}"}}`,
  ]),
  [object({ $ref: raw.string("fs.files"), $id: raw.int(1), x: raw.int(2) }), '{"x": 2, "$id": 1, "$ref": "fs.files"}'],
  [object({ $numberLong: raw.string("7") }), '{"$$numberLong": "7"}'],
  [raw.long(7n), "7"],
  [raw.regex("a++", "x"), '{"$regularExpression": {"options": "x", "pattern": "a++"}}'],
];

describeEach(DIRECT_FIRST)("through %s", (transport) => {
  it.each(["COPY", "INSERT"])("stores the values that converters get wrong, by %s", async (mode) => {
    const world = await newWorld(transport);
    await insertRaw(
      world.db,
      "hard",
      HARD_VALUES.map(([value], id) => withId(id, ["v", value])),
    );
    await insert(world, "large", [
      { _id: 1, v: "0123456789".repeat(1_500_000) },
      { _id: 2, v: "\u0001".repeat(300_000) },
    ]);
    const ended = await world.succeed("migrate", set({ "yugabyte.insertMode": mode }));
    expect(await column(world, "SELECT (doc -> 'v')::text FROM hard ORDER BY id::int")).toEqual(
      HARD_VALUES.map(([, printed]) => printed),
    );
    expect(resultsOf(ended).hard?.rawStrings).toBe(2);
    const whole =
      "SELECT doc ->> 'v' = CASE id WHEN '1' THEN repeat('0123456789', 1500000) ELSE repeat(chr(1), 300000) END";
    expect(await column(world, `${whole} FROM large`)).toEqual([true, true]);
  });

  it("sets aside, with their bytes, the documents that JSONB would change, and loads their neighbours", async () => {
    const world = await newWorld(transport);
    const twice: Field[] = [
      ["a", raw.int(1)],
      ["a", raw.int(2)],
    ];
    await insertRaw(world.db, "flawed", [
      withId(0, ["n", raw.int(0)]),
      withId(1, ...twice),
      withId(2, ["deep", raw.array([raw.object(twice)])]),
      withId(3, [Buffer.of(0xff), raw.int(1)]),
      withId(4, ["n", raw.int(4)]),
    ]);
    const ended = await world.run("migrate");
    expect([ended.code, resultsOf(ended).flawed]).toMatchObject([3, { read: 5, written: 2, deadLetters: 3 }]);
    expect(await numbersIn(world, "flawed")).toEqual([0, 4]);
    const kept = await column(
      world,
      "SELECT convert_from(value, 'UTF8') FROM mongo2yb.dead_letters ORDER BY record_key",
    );
    expect(kept.slice(0, 2)).toEqual(['{"_id":1,"a":1,"a":2}', '{"_id":2,"deep":[{"a":1,"a":2}]}']);
    expect(kept[2]).toContain(withId(3, [Buffer.of(0xff), raw.int(1)]).toString("base64"));
  });

  it(`keeps random ids and values of every type in all three spellings (seed ${SEED})`, async () => {
    const world = await newWorld(transport);
    const seed = SEED + TRANSPORTS.indexOf(transport);
    const stored: Buffer[] = [];
    for (const [id, fields] of fc.sample(fc.tuple(arbitraryId, arbitraryFields), { numRuns: RANDOM_DOCUMENTS, seed })) {
      const document = rawDocument([
        ["_id", id],
        ["#", raw.string(String(stored.length))],
        ...fields.filter(([name]) => name !== "#"),
      ]);
      // Only MongoDB knows which ids are equal.
      await insertRaw(world.db, "canonical", [document]).then(
        () => stored.push(document),
        (error: Error) => expect(error.message).toMatch(DUPLICATE_KEY),
      );
    }
    await insertRaw(world.db, "relaxed", stored);
    await insertRaw(world.db, "plain", stored);
    const spellings = perCollection(Object.fromEntries(SPELLINGS.map((name) => [name, { "mapping.json": name }])));
    await world.succeed("migrate", set({ ...spellings, "mongo.partition.count": 7, "kafka.partitions": 3 }));
    for (const spelling of SPELLINGS) {
      const rows = await column(world, `SELECT doc::text FROM ${spelling} ORDER BY (doc ->> '#')::int`);
      expect(rows).toHaveLength(stored.length);
      for (const [index, document] of stored.entries())
        expect(parseJson(String(rows[index])), spelling).toEqual(expectedJson(document, spelling));
    }
    await world.succeed("verify");
  });
});
