import { Long } from "mongodb";
import { expect, test } from "vitest";
import { resultsOf, upTo } from "../copy/results.ts";
import { sampleDocuments } from "../data/arbitrary-bson.ts";
import { canonicalExport } from "../data/canonical-export.ts";
import { dumpFolder } from "../data/dumps.ts";
import { insertRaw, raw, rawContents, rawDocument } from "../data/raw-bson.ts";
import { FUNCTIONS } from "../data/transforms.ts";
import { DIRECT_FIRST, newWorld, REPEAT, set, testEach } from "../harness/index.ts";

const hexOf = (documents: Buffer[]) => documents.map((bytes) => bytes.toString("hex")).sort();

/** What a server alters on insert, what no table holds, and the largest and deepest that there can be. */
const ODD = [
  [
    ["zero", raw.timestamp(0, 0)],
    ["$set", raw.int(1)],
  ],
  [
    ["twice", raw.int(1)],
    ["twice", raw.int(2)],
  ],
  [[Buffer.of(0xff), raw.string(Buffer.of(0xc0, 0x80))]],
  [["deep", upTo(99).reduce((inner) => raw.object([["a", inner]]), raw.null)]],
].map((fields, index) => rawDocument([["_id", raw.string(`odd ${index}`)], ...fields]));

testEach(DIRECT_FIRST)("random BSON arrives byte for byte from a dump and from an export: %s", async (transport) => {
  const random = sampleDocuments(600, 151);
  for (const form of ["dump", "export"]) {
    const world = await newWorld(transport);
    const to = world.targetMongo();
    const documents = form === "dump" ? [...random, ...ODD] : random.filter(canonicalExport);
    world.from =
      form === "dump"
        ? world.folder("dump", dumpFolder([{ database: "shop", name: "t", documents }]))
        : world.file("t.json", documents.map(canonicalExport).join("\n"));
    await world.succeed("migrate");
    expect(await rawContents(to, "t")).toEqual(hexOf(documents));
    await world.succeed("verify");
  }
});

test("a server's documents arrive byte for byte, the largest too, and again when they are replaced", async () => {
  const world = await newWorld("kafka");
  const to = world.targetMongo();
  const largest = rawDocument([
    ["_id", raw.int(-1)],
    ["s", raw.string("x".repeat((16 << 20) - 22))],
  ]);
  await insertRaw(world.db, "t", [...sampleDocuments(300, 152), ...ODD.slice(1), largest]);
  const expected = (await rawContents(world.db, "t")).join();
  await world.succeed("migrate");
  expect((await rawContents(to, "t")).join() === expected).toBe(true);

  await to.collection("t").updateMany({ _id: { $gte: 290 } }, { $set: { changed: true } });
  await to.collection("t").replaceOne({ _id: -1 }, {});
  await to.collection("t").insertOne({ _id: "stray" });
  await world.succeed("migrate", ["--catch-up"]);
  expect((await rawContents(to, "t")).join() === expected).toBe(true);
});

test("collections keep their options, indexes and views, and documents that are older than the validator", async () => {
  const world = await newWorld("direct");
  const { db } = world;
  const to = world.targetMongo();
  const users = await db.createCollection("users", { collation: { locale: "en", strength: 2 } });
  await users.insertMany([{ _id: "Ann", email: "a@example.com" }, { _id: "old" }]);
  const validator = { $jsonSchema: { required: ["email"], properties: { n: { maximum: Long.MAX_VALUE } } } };
  await db.command({ collMod: "users", validator });
  await users.createIndex({ email: 1 }, { unique: true, partialFilterExpression: { email: { $exists: true } } });
  await users.createIndex(
    new Map([
      ["2", -1],
      ["1", 1],
    ]),
    { collation: { locale: "simple" } },
  );
  await users.createIndex({ bio: "text" }, { collation: { locale: "simple" }, weights: { bio: 3 } });
  await users.createIndex({ seenAt: 1 }, { expireAfterSeconds: 60 });
  await db.createCollection("empty");
  await db.createCollection("emails", {
    viewOn: "users",
    pipeline: [{ $project: { email: 1 } }],
    collation: { locale: "en", strength: 2 },
  });
  await (await db.createCollection("log", { capped: true, size: 4096 })).insertOne({ _id: 1 });

  const { json } = await world.succeed("migrate");
  expect(json.caveats).toMatchObject([
    { kind: "index", detail: expect.stringContaining("log is not capped") },
    { kind: "info", detail: expect.stringContaining("DELETES expired documents") },
  ]);
  const describe = async (database) => ({
    options: await Promise.all(["users", "empty", "emails"].map((name) => database.collection(name).options())),
    indexes: await database.collection("users").indexes(),
    documents: await rawContents(database, "users"),
  });
  expect(await describe(to)).toEqual(await describe(db));
  expect((await world.succeed("cutover")).json.safe).toBe(true);
});

testEach(["js", "py"])(
  "a %s transform applies, its dead letter is retried, and a replay runs it anew",
  async (kind) => {
    const world = await newWorld("kafka");
    const to = world.targetMongo();
    await world.fill("t", 3, (_id) => ({ _id, big: 2n ** 53n }));
    const found = () => to.collection("t").find({}, { useBigInt64: true }).sort({ _id: 1 }).toArray();
    const expected = [0, 2].map((_id) => ({ _id, big: 2n ** 53n + 1n }));
    const migrated = await world.run("migrate", set({ "transform.file": world.file(`f.${kind}`, FUNCTIONS[kind](2)) }));
    expect(resultsOf(migrated).t).toMatchObject({ written: 1, dropped: 1, deadLetters: 1 });
    expect((await world.succeed("dead-letters list")).json.reasons).toMatchObject([{ count: 1, ids: ["2"] }]);

    world.file(`f.${kind}`, FUNCTIONS[kind](-1));
    await world.succeed("dead-letters retry");
    expect(await found()).toEqual(expected);
    await world.succeed("verify");

    world.file(`f.${kind}`, FUNCTIONS[kind](0));
    expect((await world.run("load", ["--replay", "--yes"])).code).toBe(3);
    expect(await found()).toEqual(expected.slice(1));
  },
);

test.for([true, false])(
  "a clustered collection's TTL is set as an index is built: mapping.indexes=%s",
  REPEAT,
  async (withIndexes) => {
    const world = await newWorld("direct");
    const to = world.targetMongo();
    await world.db.createCollection("t", {
      clusteredIndex: { key: { _id: 1 }, unique: true },
      expireAfterSeconds: 9999,
    });
    await world.db.collection("t").insertOne({ _id: new Date() });
    for (const command of ["migrate", "cutover"]) {
      const { caveats } = (await world.succeed(command, set({ "mapping.indexes": withIndexes }))).json;
      const { options } = await to.listCollections({ name: "t" }).next();
      expect([options.expireAfterSeconds, caveats]).toMatchObject(
        withIndexes
          ? [9999, [{ kind: "info", detail: expect.stringContaining("DELETES") }]]
          : [undefined, [{ kind: "index" }]],
      );
    }
  },
);
