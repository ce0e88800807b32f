import { randomBytes } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { DIRECT_FIRST, newWorld, REPEAT, set, testEach, type World, waitFor } from "../harness/index.ts";
import { startFaultProxy } from "../proxies/index.ts";
import { startPgBouncer } from "../servers/pgbouncer.ts";
import { behindProxy } from "../services/yugabyte-world.ts";
import { assertMirrored, collectionOf, FOLLOW, untilEqual, untilMirrored } from "./mirror.ts";

const PREPARE = ["--prepare"];
const MODES = set({ "mapping.mode": "RELATIONAL" });

async function followed(transport = "direct", extra: string[] = [], count = 200) {
  const world = await newWorld(transport);
  const items = collectionOf(world, "items");
  await world.fill("items", count, (_id) => ({ _id, code: `c${_id}`, n: 0, lines: [{ sku: _id }] }));
  await items.createIndex({ code: 1 }, { unique: true });
  const follower = world.start("migrate", [...FOLLOW, ...set({ "kafka.partitions": 4 }), ...extra]);
  await untilEqual(follower, () => world.count("items"), count);
  return { world, items, follower };
}

const indexesOf = async (world: World, table = "items") =>
  await world.sql(
    `SELECT indexrelid::integer AS oid, indisunique AS unique, indisvalid AS valid FROM pg_index WHERE indrelid = '${table}'::regclass AND NOT indisprimary ORDER BY 1`,
  );

async function whileRepeating<T>(write: (n: number) => Promise<unknown>, work: () => Promise<T>): Promise<T> {
  let isDone = false;
  const writing = (async () => {
    for (let n = 0; !isDone; n++) await write(n).then(() => setTimeout(15));
  })();
  return work().finally(() => {
    isDone = true;
    return writing;
  });
}

/** MongoDB's own unique index needs a third value on the way. */
const swapCodes = async (items, a: number, b: number) => {
  const [first, second] = [await items.findOne({ _id: a }), await items.findOne({ _id: b })];
  const codes = [
    [a, "between"],
    [b, first.code],
    [a, second.code],
  ];
  await items.bulkWrite(codes.map(([_id, code]) => ({ updateOne: { filter: { _id }, update: { $set: { code } } } })));
};

testEach(DIRECT_FIRST)(
  "after --prepare under writes, cutover compares only what was written, and catches what the pipeline lost (%s)",
  async (transport) => {
    const { world, items, follower } = await followed(transport);
    const { json: prepared } = await whileRepeating(
      (n) => items.updateOne({ _id: 10 + (n % 5) }, { $inc: { n: 1 } }),
      () => world.succeed("cutover", PREPARE),
    );
    expect(prepared).toMatchObject({ safe: false, ready: true, cutoverAt: null, collections: [{ compared: 200 }] });
    const built = await indexesOf(world);
    expect(built).toContainEqual(expect.objectContaining({ unique: true, valid: true }));
    expect((await world.succeed("status")).json.preparation).toMatchObject({
      state: "finished",
      foundDifferences: false,
    });

    await items.updateOne({ _id: 1 }, { $set: { n: 1 } });
    await items.deleteOne({ _id: 2 });
    await items.insertMany([
      { _id: 900, code: "new" },
      { _id: 901, code: "newer" },
    ]);
    await untilMirrored(world, follower, "items");
    // As if three changes had never arrived, with no trace in the loader's records. Row 3 is an edit by hand.
    await world.sql(`UPDATE items SET doc = jsonb_set(doc, '{n}', '7') WHERE id IN ('1', '3'); DELETE FROM items WHERE id = '900';
    INSERT INTO items VALUES ('2', '{"code": "c2"}'); DELETE FROM mongo2yb.shadow`);
    const lost = await world.run("cutover");
    expect(lost).toMatchObject({
      code: 3,
      json: {
        collections: [{ missing: 1, extra: 1, different: 1 }],
        coverage: [{ scope: "written", prepared: { documents: 200 } }],
      },
    });
    expect(lost.json.collections[0].compared).toBeLessThanOrEqual(8);
    expect(lost.json.notes.join(" ")).toMatch(
      /compared 200 documents between .* Edits made by hand in the target since .* are seen only by --full/,
    );

    await world.succeed("verify", ["--repair"]);
    const { json } = await world.succeed("cutover");
    expect(json.verdict).toMatch(/^Safe to switch: no differences in the \d documents compared now/);
    expect(await indexesOf(world)).toEqual(built);
    await assertMirrored(world, "items");
    expect(await world.sql(`INSERT INTO items (doc) VALUES ('{"code": "mine"}') RETURNING id`)).toEqual([
      { id: "902" },
    ]);
  },
);

test("a difference that any comparison has seen stands in the way until it is mended", async () => {
  const { world } = await followed();
  await world.sql("DELETE FROM items WHERE id = '4'");
  const prepared = await world.run("cutover", PREPARE);
  expect(prepared.code).toBe(3);
  expect(prepared.json.verdict).toMatch(/^NOT ready for the cutover: 1 difference/);
  await world.sql(`UPDATE items SET doc = '{"code": "c5"}' WHERE id = '5'`);
  expect((await world.run("cutover", ["--full"])).json).toMatchObject({
    collections: [{ compared: 200, missing: 1, different: 1 }],
    coverage: [{ scope: "all" }],
  });
  expect((await world.run("cutover")).json).toMatchObject({
    safe: false,
    collections: [{ compared: 2, missing: 1, different: 1 }],
  });
});

test("it notices a truncated child table, and new and dropped indexes and collections", async () => {
  const { world, items, follower } = await followed("direct", MODES);
  await world.succeed("cutover", PREPARE);
  expect(await world.sql("SELECT convalidated FROM pg_constraint WHERE contype = 'f'")).toEqual([
    { convalidated: true },
  ]);
  await items.dropIndex("code_1");
  await items.updateOne({ _id: 1 }, { $set: { code: "c2" } });
  await items.createIndex({ n: 1 });
  await world.fill("later", 3, (_id) => ({ _id }));
  await world.db.createCollection("empty");
  await untilEqual(follower, () => world.count("later"), 3);
  await world.sql("TRUNCATE items_lines");

  const { json } = await world.run("cutover");
  expect(json.collections).toMatchObject([
    { compared: 0 },
    { compared: 200, different: 199, deadLetters: 0 },
    { compared: 3 },
  ]);
  expect(json.coverage.map(({ reason }) => reason)).toEqual([
    expect.stringContaining("has not compared"),
    expect.stringContaining("truncated"),
    expect.stringContaining("has not compared"),
  ]);
  expect(await indexesOf(world)).toMatchObject([{ unique: false, valid: true }]);
  expect(await world.count("items WHERE code = 'c2'")).toBe(2);

  await world.sql("DROP TABLE later");
  const dropped = await world.run("cutover");
  expect(dropped.code).not.toBe(0);
  expect(dropped.log).toMatch(/later.*(dropped|gone)/);
});

testEach(["postgresql", "mongodb"])(
  "values that move between documents end as rows, and a restarted follower keeps the index (%s)",
  async (target) => {
    const world = await newWorld("direct");
    const [items, to] = [
      collectionOf(world, "items"),
      target === "mongodb" ? world.targetMongo().collection("items") : undefined,
    ];
    await world.fill("items", 40, (_id) => ({ _id, code: `c${_id}` }));
    await items.createIndex({ code: 1 }, { unique: true });
    const follow = () => world.start("migrate", [...FOLLOW, ...set({ "kafka.partitions": 4, "deadLetters.max": 0 })]);
    const codes = async () =>
      (to
        ? await to.find().sort({ _id: 1 }).toArray()
        : await world.sql("SELECT doc->>'code' AS code FROM items ORDER BY id::integer")
      ).map(({ code }) => code);
    const untilSame = async (running) =>
      untilEqual(
        running,
        codes,
        (await items.find().sort({ _id: 1 }).toArray()).map(({ code }) => code),
      );
    let follower = follow();
    await untilSame(follower);
    await whileRepeating(
      (n) => (to ? Promise.resolve() : swapCodes(items, n % 3, 3 + (n % 4))),
      () => world.run("cutover", PREPARE),
    );
    const indexes = () => (to ? to.indexes() : indexesOf(world));
    const built = await indexes();
    expect(built).toContainEqual(expect.objectContaining({ unique: true }));

    await follower.stop();
    for (let id = 0; id < 20; id++) await swapCodes(items, id, 39 - id);
    follower = follow();
    await untilSame(follower);
    expect(await indexes()).toEqual(built);
    expect((await world.succeed("cutover")).json).toMatchObject({
      collections: [{ compared: 40, deadLetters: 0 }],
      coverage: [{ scope: "written" }],
    });
  },
);

test("the load goes on, and a follower can start, while an index is built; and a killed build is not lost", async () => {
  const { world, items, follower } = await followed();
  // A concurrent build waits for every older snapshot.
  const reader = await world.session();
  onTestFinished(() => reader.end());
  await reader.query("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1");
  const preparing = world.start("cutover", PREPARE);
  const [building] = await waitFor("the build", async () => (await indexesOf(world)).length > 0 && indexesOf(world));
  expect(building.valid).toBe(false);
  await follower.stop();
  await items.updateOne({ _id: 1 }, { $set: { n: 1 } });
  await untilMirrored(world, world.start("migrate", FOLLOW), "items");

  await preparing.stop("SIGKILL");
  const again = world.start("cutover", PREPARE);
  await again.logs("Waiting for an index that is still being built");
  await reader.query("COMMIT");
  expect((await again.ended).json.ready).toBe(true);
  expect(await indexesOf(world)).toContainEqual({ ...building, valid: true });
});

test("a killed comparison goes on where it was, with what it had found", REPEAT, async () => {
  const documents = 60_000;
  const { world } = await followed("direct", set({ "mongo.batchSize": 100 }), documents);
  await world.sql(
    `DELETE FROM items WHERE id = '0'; INSERT INTO items VALUES ('0a', '{"code": "stray"}'), ('99999', '{"code": "extra"}')`,
  );
  const killed = await world.run("cutover", [...PREPARE, ...set({ "mongo.batchSize": 10 })], {
    strike: { step: "comparisonSaved" },
  });
  expect(killed.signal).toBe("SIGKILL");
  expect((await world.succeed("status")).json.preparation).toMatchObject({ state: "unfinished", since: null });
  const { json, log } = await world.run("cutover", PREPARE);
  expect(Number(/of which ([\d,]+) documents were compared/.exec(log)?.[1].replace(",", ""))).toBeLessThan(documents);
  expect(json.collections).toMatchObject([{ compared: documents, missing: 1, extra: 2, different: 0 }]);
});

test("constraints are added as a cutover would add them, and caveats come ahead of time", REPEAT, async () => {
  const constraintsAfter = async (steps: string[][]) => {
    const world = await newWorld("direct");
    await world.fill("items", 20, (_id) => ({ _id, name: `n${_id}`, age: _id, level: _id }));
    const rules = (required) => ({
      $jsonSchema: {
        required,
        properties: {
          name: { bsonType: "string", minLength: 2 },
          age: { bsonType: "int", minimum: 5 },
          level: { bsonType: "int" },
        },
      },
    });
    await world.db.command({ collMod: "items", validator: rules(["name", "level"]) });
    await untilEqual(world.start("migrate", [...FOLLOW, ...MODES]), () => world.count("items"), 20);
    for (const step of steps)
      expect((await world.succeed("cutover", step)).json.caveats.map(({ detail }) => detail).join()).toContain(
        "age.minimum",
      );
    await world.db.command({ collMod: "items", validator: rules(["name"]) });
    await world.succeed("cutover");
    return world.sql(`SELECT conname::text, convalidated FROM pg_constraint WHERE conrelid = 'items'::regclass AND conname !~ 'required'
      UNION ALL SELECT attname, attnotnull OR EXISTS (SELECT FROM pg_constraint WHERE conname ~ (attname || '_required')) FROM pg_attribute WHERE attrelid = 'items'::regclass AND attnum > 0 ORDER BY 1`);
  };
  const plain = await constraintsAfter([]);
  expect(plain).toEqual(
    expect.arrayContaining([
      { conname: "name", convalidated: true },
      { conname: "level", convalidated: false },
    ]),
  );
  expect(await constraintsAfter([PREPARE, PREPARE])).toEqual(plain);
});

test(
  "--changes-only moves the point from which the cutover compares, and a catch-up undoes the preparation",
  REPEAT,
  async () => {
    const { world, items, follower } = await followed();
    await world.succeed("cutover", PREPARE);
    await items.updateMany({ _id: { $lt: 50 } }, { $inc: { n: 1 } });
    expect((await world.succeed("cutover", [...PREPARE, "--changes-only"])).json.collections).toMatchObject([
      { compared: 50 },
    ]);
    await items.updateOne({ _id: 70 }, { $inc: { n: 1 } });
    expect((await world.succeed("cutover")).json.collections).toMatchObject([{ compared: 1 }]);
    await follower.stop();
    await world.succeed("migrate", ["--catch-up", "--yes"]);
    expect((await world.succeed("status")).json.preparation.state).toBe("outdated");
    expect((await world.succeed("cutover")).json).toMatchObject({
      collections: [{ compared: 200 }],
      coverage: [{ reason: "the job has read the source again since" }],
    });
    expect((await world.run("cutover", ["--changes-only"])).code).toBe(2);
  },
);

test("a dropped collection is compared whole, and without --prepare the option is mentioned", REPEAT, async () => {
  const { world, items } = await followed("direct", set({ "cdc.onDrop": "ignore" }));
  await world.sql("DELETE FROM items WHERE id = '4'");
  expect((await world.run("cutover")).json.notes).toEqual([expect.stringContaining("cutover --prepare")]);
  await world.succeed("verify", ["--repair"]);
  await world.succeed("cutover", PREPARE);
  await items.drop();
  await items.insertOne({ _id: 1, code: "c1" });
  expect((await world.run("cutover")).json).toMatchObject({
    safe: false,
    collections: [{ extra: 199 }],
    coverage: [{ reason: "the collection was dropped" }],
  });
});

test.for(["the imitation YugabyteDB", "PgBouncer"])("a cutover is prepared through %s", REPEAT, async (way) => {
  const world = await newWorld("direct");
  const items = collectionOf(world, "items");
  await world.db.createCollection("items", {
    validator: { $jsonSchema: { required: ["n"], properties: { n: { bsonType: "int", minimum: 0 } } } },
  });
  await world.fill("items", 50, (_id) => ({ _id, n: _id, lines: [{ sku: "a" }] }));
  await items.createIndex({ n: 1 }, { unique: true });
  if (way === "PgBouncer") {
    const pooler = await startPgBouncer(world.to, 10);
    onTestFinished(pooler.remove);
    world.to = pooler.url;
  } else await behindProxy(world);
  await untilEqual(world.start("migrate", [...FOLLOW, ...MODES]), () => world.count("items"), 50);
  await world.sql("INSERT INTO items (id, n) VALUES ('777', 777)");
  expect((await world.run("cutover", PREPARE)).json).toMatchObject({
    caveats: [],
    collections: [{ compared: 50, extra: 1 }],
  });
  await expect(world.sql("INSERT INTO items (id, n) VALUES ('778', -1)")).rejects.toMatchObject({ code: "23514" });
  await expect(world.sql("INSERT INTO items (id, n) VALUES ('778', 1)")).rejects.toMatchObject({ code: "23505" });
  await items.insertOne({ _id: 777, n: 50 });
  expect((await world.succeed("cutover")).json.collections).toMatchObject([{ compared: 1, extra: 0 }]);
});

test("thousands of values that move at once do not cost a transaction each", REPEAT, async () => {
  const count = 4000;
  const { world, items, follower } = await followed("direct", [], count);
  await world.succeed("cutover", PREPARE);
  await follower.stop();
  await items.updateMany({}, [{ $set: { code: { $concat: ["parked", "$code"] } } }]);
  await items.updateMany({}, [
    { $set: { code: { $concat: ["c", { $toString: { $mod: [{ $add: ["$_id", count / 2] }, count] } }] } } },
  ]);
  let transactions = 0;
  const proxy = await startFaultProxy(world.to, ({ sql }) => {
    transactions += Number(sql?.startsWith("BEGIN") === true);
    return "pass";
  });
  onTestFinished(() => proxy.close());
  const built = await indexesOf(world);
  await untilMirrored(world, world.start("migrate", [...FOLLOW, "--to", proxy.url]), "items");
  expect(transactions).toBeLessThan(count / 2);
  expect((await world.succeed("cutover")).json.collections).toMatchObject([{ compared: count, deadLetters: 0 }]);
  expect(await indexesOf(world)).toEqual(built);
});

test("a prepared index gives way to a document that it would keep out, and ends as a caveat", REPEAT, async () => {
  const { world, items, follower } = await followed("direct", set({ "cdc.deletes": "ignore" }), 10);
  await items.createIndex({ n: 1 });
  await items.createIndex({ text: 1 });
  await items.updateOne({ _id: 0 }, { $set: { text: "short" } });
  await world.succeed("cutover", PREPARE);
  await items.updateOne({ _id: 2 }, { $set: { text: randomBytes(2000).toString("hex") } });
  await follower.logs(/Dropping the index items_text/);
  await items.deleteOne({ _id: 1 });
  await items.insertOne({ _id: 100, code: "c1" });
  const { json } = await world.run("cutover");
  expect(json).toMatchObject({
    safe: false,
    collections: [{ deadLetters: 0, missing: 0 }],
    caveats: [{ kind: "unique" }, { kind: "index" }],
  });
  await world.succeed("cutover", ["--accept", "unique"]);
  expect([await world.count("items"), await world.count("items WHERE length(doc->>'text') = 4000")]).toEqual([11, 1]);
});

test("so does one in MongoDB", REPEAT, async () => {
  const world = await newWorld("direct");
  const [items, to] = [collectionOf(world, "items"), world.targetMongo().collection("items")];
  await items.insertOne({ _id: 1, code: "a" });
  await items.createIndex({ code: 1 }, { unique: true });
  await untilEqual(
    world.start("migrate", [...FOLLOW, ...set({ "cdc.deletes": "ignore" })]),
    () => to.countDocuments(),
    1,
  );
  await world.succeed("cutover", PREPARE);
  await items.deleteOne({ _id: 1 });
  await items.insertOne({ _id: 2, code: "a" });
  expect((await world.succeed("cutover", ["--accept", "unique"])).json.caveats).toMatchObject([{ kind: "unique" }]);
  expect(await to.countDocuments({ code: "a" })).toBe(2);
});

test("a change to a module that the transform imports is noticed", REPEAT, async () => {
  const world = await newWorld("direct");
  await world.fill("items", 20, (_id) => ({ _id }));
  world.file("mark.mjs", "export default 1;");
  const transform = world.file("add.mjs", 'import mark from "./mark.mjs"; export default (doc) => ({ ...doc, mark });');
  await world.succeed("migrate", set({ "transform.file": transform }));
  await world.succeed("cutover", PREPARE);
  world.file("mark.mjs", "export default 2;");
  expect((await world.run("cutover")).json).toMatchObject({ safe: false, collections: [{ different: 20 }] });
});
