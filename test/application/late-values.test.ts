// Values that first appear while a job is followed.
import { Decimal128 } from "mongodb";
import { expect, test } from "vitest";
import { newWorld, REPEAT, testEach } from "../harness/index.ts";
import { collectionOf, FOLLOW, untilEqual } from "../live/mirror.ts";

const uniqueCaveatsOf = ({ json }) =>
  json.caveats
    .filter(({ kind }) => kind === "unique")
    .map(({ namespace }) => namespace.split(".")[1])
    .sort();

testEach(["jsonb", "relational"])(
  "an array under a unique index is a caveat for as long as it is there: %s",
  async (mode) => {
    const world = await newWorld("direct");
    const [users, carts] = [collectionOf(world, "users"), collectionOf(world, "carts")];
    await world.fill("users", 20, (_id) => ({ _id, mail: `m${_id}` }));
    await users.createIndex({ mail: 1 }, { unique: true, partialFilterExpression: { mail: { $type: "string" } } });
    await carts.createIndex({ "items.sku": 1 }, { unique: true });
    const follower = world.start("migrate", [...FOLLOW, "--mode", mode]);
    await untilEqual(follower, () => world.count("users"), 20);
    await world.succeed("cutover --prepare");
    await users.updateOne({ _id: 1 }, { $set: { mail: ["x", "y"] } });
    await carts.insertOne({ _id: 41, items: [{ sku: "A" }, { sku: "B" }] });
    expect(uniqueCaveatsOf(await world.run("cutover"))).toEqual(["carts", "users"]);
    expect(uniqueCaveatsOf(await world.run("status"))).toEqual(["carts", "users"]);

    await users.updateOne({ _id: 1 }, { $set: { mail: "x" } });
    const last = await world.succeed("cutover --accept unique");
    if (mode === "jsonb") expect(uniqueCaveatsOf(last)).toEqual(["carts"]);
    const values = mode === "jsonb" ? "(doc) VALUES ('{}')" : `(items_sku) VALUES ('"C"')`;
    expect(await world.sql(`INSERT INTO carts ${values} RETURNING id::text`)).toEqual([{ id: "42" }]);
  },
);

test("the statement for a column without a type changes no value's kind", REPEAT, async () => {
  const world = await newWorld("direct");
  await world.fill("users", 2, (_id) => ({ _id, amount: null, mixed: null }));
  const users = collectionOf(world, "users");
  const [guess] = (await world.succeed("migrate --mode flat")).json.caveats;
  await users.updateOne({ _id: 0 }, { $set: { amount: new Decimal128("1.50"), mixed: "x" } });
  await users.updateOne({ _id: 1 }, { $set: { mixed: 7 } });
  await world.succeed("migrate --catch-up");
  await expect(world.sql(guess.sql)).rejects.toThrow(/no string: /);
  const [informed] = (await world.succeed("cutover")).json.caveats;
  await world.sql(informed.sql);
  expect(await world.sql("SELECT amount, mixed FROM users ORDER BY id")).toEqual([
    { amount: "1.50", mixed: "x" },
    { amount: null, mixed: 7 },
  ]);
});

testEach(["flat", "relational"])(
  "a unique index on a field that came after the plan is enforced in _extra: %s",
  async (mode) => {
    const world = await newWorld("direct");
    await world.fill("users", 5, (_id) => ({ _id, name: "n", card: { kind: "a" } }));
    const users = collectionOf(world, "users");
    await world.succeed("migrate", ["--mode", mode]);
    await users.updateOne({ _id: 1 }, { $set: { phone: "555", "card.number": 7 } });
    await users.createIndex({ phone: 1 }, { unique: true, sparse: true });
    await users.createIndex(
      { "card.number": 1 },
      { unique: true, partialFilterExpression: { "card.number": { $gt: 0 } } },
    );
    await world.succeed("migrate --catch-up");
    await world.succeed("cutover");
    const insert = (json) => world.sql("INSERT INTO users (_extra) VALUES ($1)", [json]);
    for (const allowed of [null, "{}", '{"phone": "556"}', '{"phone": 555}']) await insert(allowed);
    await expect(insert('{"phone": "555"}')).rejects.toThrow(/duplicate key/);
    const card = mode === "flat" ? "card" : "_extra";
    const sameNumber = mode === "flat" ? '{"number": 7.0}' : '{"card": {"number": 7.0}}';
    await expect(world.sql(`INSERT INTO users (${card}) VALUES ('${sameNumber}')`)).rejects.toThrow(/duplicate key/);
  },
);

test("new rows are numbered past the documents that the filter kept out", async () => {
  const world = await newWorld("direct");
  await world.fill("users", 40, (_id) => ({ _id }));
  await world.succeed("migrate", ["--set", "mongo.where={_id: {$lt: 20}}"]);
  await world.succeed("cutover");
  expect(await world.sql("INSERT INTO users (doc) VALUES ('{}') RETURNING id")).toEqual([{ id: "40" }]);
});

testEach(["migrate --follow", "migrate --restart --yes", "cutover"])(
  "a unique index that the source has dropped is dropped by %s",
  async (command) => {
    const world = await newWorld("direct");
    await world.fill("users", 2, (_id) => ({ _id, mail: `m${_id}` }));
    await collectionOf(world, "users").createIndex({ mail: 1 }, { unique: true });
    await world.succeed("migrate");
    const indexes = () => world.count("pg_index WHERE indrelid = 'users'::regclass AND NOT indisprimary");
    expect(await indexes()).toBe(2);
    await collectionOf(world, "users").dropIndex("mail_1");
    if (command.endsWith("--follow")) await untilEqual(world.start("migrate", FOLLOW), indexes, 0);
    else await world.succeed(command);
    expect(await indexes()).toBe(0);
  },
);
