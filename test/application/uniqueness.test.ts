import { Decimal128, Double, Long, ObjectId } from "mongodb";
import { expect, it } from "vitest";
import { column } from "../copy/results.ts";
import { newWorld, set, testEach } from "../harness/index.ts";
import { insertIntoBoth, insertRow, linguisticWorld, MODES, outcomeOf, planOf } from "./tables.ts";

const [DAY, NEXT_DAY] = [new Date("2024-01-01"), new Date("2024-01-02")];
const [A, B] = ["a", "b"].map((digit) => new ObjectId(digit.repeat(24)));
const twice = (...documents: object[]) => [...documents, ...documents];

/** The keys and options of a unique index, the documents that are there, and those that are then inserted. */
const CASES = {
  plain: [{ v: 1 }, {}, [{ v: "a" }], [{ v: "A" }, { v: "a" }, {}, { v: null }, {}, { v: "" }]],
  numbers: [{ v: -1 }, {}, [{ v: 1.5 }, {}], [{ v: 0 }, { v: 0 }, { v: 1.5 }, { v: null }]],
  soft_delete: [
    { name: 1, deleted: 1 },
    {},
    [{ name: "a" }, { name: "a", deleted: DAY }],
    [
      { name: "a" },
      { name: "a", deleted: null },
      { name: "a", deleted: new Date(0) },
      ...twice({ name: "b" }, { deleted: DAY }, { name: "", deleted: DAY }),
    ],
  ],
  sparse: [{ v: 1 }, { sparse: true }, [{ v: "a" }, {}, {}], twice({}, { v: "b" })],
  sparse_pair: [{ a: 1, b: 1 }, { sparse: true }, [{ a: 1, b: 1 }, {}, {}], twice({}, { a: 2 }, { b: 2 })],
  any_case: [
    { v: 1 },
    { collation: { locale: "en", strength: 2 } },
    [{ v: "Zoë" }],
    [{ v: "ZOË" }, { v: "zoe" }, { v: "ZOE" }, {}, {}],
  ],
  active: [
    { v: 1 },
    { partialFilterExpression: { active: true } },
    [
      { v: "a", active: true },
      { v: "a", active: false },
    ],
    twice({ v: "a" }, { v: "a", active: true }, { v: "b", active: true }, { active: true }),
  ],
  typed: [
    { v: 1 },
    { partialFilterExpression: { v: { $type: "string" } } },
    [{ v: "a" }, { v: null }, {}],
    twice({}, { v: null }, { v: "b" }),
  ],
  existing: [
    { owner: 1 },
    { partialFilterExpression: { owner: { $exists: true } } },
    [{ owner: A }, {}, {}],
    twice({}, { owner: A }, { owner: B }),
  ],
  ranged: [
    { v: 1 },
    { partialFilterExpression: { n: { $gt: 5 }, at: { $gte: NEXT_DAY } } },
    [{ v: "a", n: 10, at: NEXT_DAY }],
    [{ v: "a", n: 5, at: NEXT_DAY }, { v: "a", n: 6, at: DAY }, { v: "a", n: 6, at: NEXT_DAY }, { v: "a" }],
  ],
  nested: [{ "place.code": 1 }, {}, [{ place: { code: 1 } }], twice({ place: { code: 2 } }, {})],
  empty: [{ v: 1 }, { partialFilterExpression: { v: { $type: "string" } } }, [], twice({ v: "a" }, {})],
};

testEach(MODES)("both databases refuse the same inserts, in %s mode", async (mode) => {
  const world = await (mode === "flat" ? newWorld("direct") : linguisticWorld());
  for (const [name, [keys, options, present]] of Object.entries(CASES)) {
    await world.db.collection(name).createIndex(keys, { unique: true, ...options });
    for (const document of present) await world.db.collection(name).insertOne({ ...document });
  }
  const { json } = await world.succeed("migrate", ["--mode", mode]);
  expect(json.caveats).toEqual([]);
  for (const [name, [, , , inserted]] of Object.entries(CASES)) {
    const { mongo, sql } = await insertIntoBoth(world, name, mode, inserted);
    expect(sql).toEqual(mongo);
    expect(new Set(mongo.map((outcome) => outcome.split(" ").at(-1))).size).toBe(2);
  }
});

testEach(["relaxed", "canonical", "plain"])(
  "orders numbers and dates in %s JSONB by value, whatever else is there",
  async (encoding) => {
    const world = await newWorld("direct");
    const odd = ["12", "2024-13-45T00:00:00Z", { a: 1 }, { $date: "never" }, null, true, Number.NaN, new Date(-8e15)];
    const spellings = [
      (n) => n,
      (n) => new Double(n + 0.5),
      (n) => Long.fromNumber(n),
      (n) => new Decimal128(`${n}.25`),
    ];
    await world.fill("events", 3000, (n) => ({
      _id: n,
      n: spellings[n % 4](n * 10 - 2),
      at: new Date((n - 1500) * 864e6 + n),
    }));
    await world.fill("events", odd.length, (n) => ({ _id: -1 - n, n: odd[n], at: odd[n] }));
    await world.db.collection("events").createIndexes([{ key: { n: 1 } }, { key: { at: 1 } }]);
    const { json } = await world.succeed("migrate", set({ "mapping.json": encoding }));
    expect(json.caveats).toEqual([]);

    const [number, date] = json.indexExpressions.map(({ expressions }) => expressions[0]);
    for (const [sql, field, least] of [
      [number, "n", 9900],
      [date, "at", new Date(-864e7)],
    ]) {
      const query = `SELECT id FROM events WHERE ${sql} >= '${least.toISOString?.() ?? least}' ORDER BY ${sql} NULLS FIRST LIMIT 30`;
      const expected = await world.db
        .collection("events")
        .find({ [field]: { $gte: least } })
        .sort({ [field]: 1 })
        .limit(30)
        .toArray();
      expect(await column(world, query)).toEqual(expected.map(({ _id }) => String(_id)));
      expect(await planOf(world, query)).not.toMatch(/Seq Scan|Sort/);
    }
    const summary = await world.spawn(["migrate", ...world.args]).ended;
    expect(summary.stdout).toContain(number);
  },
);

it("builds an index without UNIQUE, and says so, where only MongoDB can tell two values apart", async () => {
  const world = await newWorld("direct");
  const pairs = {
    numbers: [0.1, new Decimal128("0.1")],
    orders: [
      { a: 1, b: 2 },
      { b: 2, a: 1 },
    ],
  };
  for (const [name, values] of Object.entries(pairs)) {
    await world.fill(name, 2, (n) => ({ v: values[n] }));
    await world.db.collection(name).createIndex({ v: 1 }, { unique: true });
  }
  const { json } = await world.succeed("migrate");
  expect(json.caveats.map(({ kind }) => kind)).toEqual(["unique", "unique"]);
  expect(json.collections).toMatchObject([{ written: 2 }, { written: 2 }]);
});

it("tries UNIQUE first behind a transform, and says so where the rows then repeat", async () => {
  const world = await newWorld("direct");
  await world.fill("users", 4, (n) => ({ name: `n${n}`, email: n % 2 ? `A${n >> 1}` : `a${n >> 1}` }));
  await world.db.collection("users").createIndexes([
    { key: { name: 1 }, unique: true },
    { key: { email: 1 }, unique: true },
  ]);
  const file = world.file("lower.mjs", "export default (doc) => ({ ...doc, email: doc.email.toLowerCase() });");
  const { json } = await world.succeed("migrate", ["--mode", "flat", ...set({ "transform.file": file })]);
  expect(json.caveats).toMatchObject([{ kind: "unique", detail: expect.stringMatching(/email_1.*NOT enforced/) }]);
  expect([
    await world.count("users"),
    await outcomeOf(insertRow(world, "users", "flat", { name: "n1", email: "x" })),
  ]).toEqual([4, "refused"]);
});
