import { expect, test } from "vitest";
import { column, refusal } from "../copy/results.ts";
import {
  describeEach,
  newWorld,
  REPEAT,
  set,
  TRANSPORTS,
  type TransportKind,
  testEach,
  type World,
  waitFor,
} from "../harness/index.ts";
import { assertMirrored, collectionOf, FOLLOW, stopCleanly, untilEqual } from "../live/mirror.ts";
import { TRUNCATE } from "./tenants.ts";

const FINGERPRINT = "SELECT md5(string_agg(id || doc::text, '' ORDER BY id)) FROM items";

async function cutOver(transport: TransportKind, options: string[] = []): Promise<World> {
  const world = await newWorld(transport);
  await world.fill("items", 100, (_id) => ({ _id, n: _id }));
  await collectionOf(world, "items").createIndex({ n: 1 }, { unique: true });
  await world.succeed("migrate", options);
  expect((await world.succeed("status")).json.cutoverAt).toBeNull();
  await world.succeed("cutover");
  return world;
}

/** Inserts 50 rows and edits 10. */
async function runApplication(world: World): Promise<unknown> {
  await world.sql(`INSERT INTO items SELECT i, jsonb_build_object('n', i, 'app', true) FROM generate_series(1000, 1049) i;
    UPDATE items SET doc = doc || '{"app": true}' WHERE id::int < 10`);
  return column(world, FINGERPRINT);
}

describeEach(TRANSPORTS)("after a safe cutover, %s", (transport) => {
  test("nothing undoes the application's writes without --yes", async () => {
    const world = await cutOver(transport);
    const written = await runApplication(world);
    expect((await world.spawn(["status", ...world.args]).ended).stdout).toMatch(/Cut over at 20.*application's/);
    expect((await world.run("verify")).json.advice).toMatch(/application's.*delete 50 rows and overwrite 10/);
    expect(refusal(await world.run("verify", ["--repair"]))).toMatch(/delete 50 rows and overwrite 10.*--yes/s);
    expect(refusal(await world.run("migrate", ["--catch-up"]))).toMatch(/delete 50 rows and overwrite 10.*--yes/s);
    expect(refusal(await world.run("migrate", ["--restart"]))).toMatch(/all that it has written.*--yes/s);
    const other = ["--job", "other", ...TRUNCATE, ...set({ "kafka.brokers": "" })];
    expect(refusal(await world.run("migrate", other))).toMatch(/was cut over.*--yes/s);
    await world.succeed("migrate");
    expect(await column(world, FINGERPRINT)).toEqual(written);

    await world.succeed("migrate", ["--catch-up", "--yes"]);
    await assertMirrored(world, "items");
    await runApplication(world);
    expect(refusal(await world.run("migrate", ["--catch-up"]))).toContain("delete 50 rows");
    expect((await world.succeed("verify", ["--repair", "--yes"])).json.savedRows.rows).toBe(60);
    await assertMirrored(world, "items");
  });

  test("a follower keeps the indexes, warns of each change, and leaves the rows of a dropped collection", async () => {
    const world = await cutOver(transport);
    const follower = world.start("migrate", [...FOLLOW, ...set({ "cdc.onDrop": "truncate" })]);
    await collectionOf(world, "items").insertOne({ _id: 100, n: 100 });
    await follower.logs(/Applied a change of \S+items to public.items after the cutover/);
    expect(await world.count("pg_index WHERE indrelid = 'items'::regclass AND indisunique")).toBe(3);

    await world.sql("ALTER TABLE items ADD CHECK (NOT doc ? 'bad')");
    await collectionOf(world, "items").updateOne({ _id: 1 }, { $set: { bad: true } });
    await untilEqual(follower, () => world.count("mongo2yb.dead_letters"), 1);
    await world.db.dropDatabase();
    await follower.logs("its rows stay: since the cutover");
    await stopCleanly(follower);
    expect(await world.count("items")).toBe(101);
  });
});

test("a catch-up that an extractor began is not loaded unasked, even by a loader that was running", async () => {
  const world = await cutOver("kafka");
  const written = await runApplication(world);
  const loader = world.start("load", FOLLOW);
  await loader.logs(/\d+ of \d+ documents/);
  await world.succeed("extract", ["--catch-up"]);
  expect(await loader.ended).toMatchObject({ code: 1, log: expect.stringMatching(/was cut over.*--yes/s) });
  const withoutSource = ["load", "--job", world.name, "--to", world.to, "--brokers", world.servers.brokers];
  expect(refusal(await world.spawn(withoutSource).ended)).toContain("overwrites up to 100 rows");
  expect(await column(world, FINGERPRINT)).toEqual(written);
  await world.succeed("load", ["--yes"]);
  await assertMirrored(world, "items");
});

test("a catch-up or repair with nothing to destroy runs unasked, and spares what is written meanwhile", async () => {
  const world = await cutOver("direct");
  await collectionOf(world, "items").insertOne({ _id: 100, n: 100 });
  await world.succeed("verify", ["--repair"]);
  await collectionOf(world, "items").insertOne({ _id: 101, n: 101 });
  expect((await world.run("migrate", ["--catch-up"], { strike: { step: "read" } })).signal).toBe("SIGKILL");
  await runApplication(world);
  await world.succeed("migrate", ["--catch-up"]);
  expect([await world.count("items"), await world.count("items WHERE doc ? 'app'")]).toEqual([152, 60]);
});

test("an incremental job that is still scheduled does not undo an edit", REPEAT, async () => {
  const world = await cutOver("direct", set({ "mongo.incremental.field": "n" }));
  await world.sql(`UPDATE items SET doc = doc || '{"app": true}' WHERE id = '99'`);
  expect(refusal(await world.run("migrate"))).toContain("an incremental run would overwrite up to 1 row");
  expect(await world.count("items WHERE doc ? 'app'")).toBe(1);
});

test("a follower that was running during the cutover warns too", REPEAT, async () => {
  const world = await newWorld("direct");
  await world.fill("items", 1, (_id) => ({ _id }));
  const follower = world.start("migrate", FOLLOW);
  await collectionOf(world, "items").insertOne({ _id: 1 });
  await waitFor("the insert", async () => (await world.count("items")) === 2);
  await world.succeed("cutover");
  expect(follower.log).not.toContain("after the cutover");
  await collectionOf(world, "items").deleteOne({ _id: 1 });
  await follower.logs("after the cutover");
});

test("a dead letter is not retried over the application's row unasked", async () => {
  const world = await newWorld("direct");
  await world.fill("items", 1, (_id) => ({ _id, n: 1 }));
  await world.sql("CREATE TABLE items (id bigint PRIMARY KEY, n integer CONSTRAINT small CHECK (n < 9))");
  const follower = world.start("migrate", [...FOLLOW, ...set({ "mapping.mode": "FLAT" })]);
  await world.untilRows("items", 1);
  await world.succeed("cutover");
  await collectionOf(world, "items").updateOne({ _id: 0 }, { $set: { n: 9 } });
  await world.untilRows("mongo2yb.dead_letters", 1);
  await follower.stop();
  await world.sql("UPDATE items SET n = 2; ALTER TABLE items DROP CONSTRAINT small");
  expect(refusal(await world.run("dead-letters retry"))).toContain("would overwrite up to 1 row");
  expect(await column(world, "SELECT n FROM items")).toEqual([2]);
  await world.succeed("dead-letters retry", ["--yes"]);
  expect(await column(world, "SELECT n FROM items")).toEqual([9]);
});

testEach(
  [
    ["overwrite", { "yugabyte.copyReplace": true }],
    ["empty", { "yugabyte.truncateTargetTable": true }],
    ["overwrite", { "mongoTarget.existing": "overwrite" }],
    ["empty", { "mongoTarget.existing": "empty" }],
  ].map(([action, given]) => ({ action, given })),
)("a collection that is new since does not take the application's table: $given", async ({ action, given }) => {
  const world = await newWorld("direct");
  const to = "mongoTarget.existing" in given ? world.targetMongo().collection("later") : undefined;
  const args = set(given);
  await world.fill("items", 1, (_id) => ({ _id }));
  await world.succeed("migrate", args);
  await world.succeed("cutover");
  await (to?.insertOne({ _id: 7 }) ??
    world.sql("CREATE TABLE later (id text PRIMARY KEY, doc jsonb); INSERT INTO later VALUES ('7', '{}')"));
  await world.fill("later", 2, (_id) => ({ _id }));
  const { code, log } = await world.run("migrate --catch-up", args);
  expect([code, await (to?.countDocuments() ?? world.count("later"))]).toEqual([2, 1]);
  expect(log).toContain(`does not ${action}`);
});
