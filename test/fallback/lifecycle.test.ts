import { expect, test } from "vitest";
import { column, refusal, upTo } from "../copy/results.ts";
import { newWorld, REPEAT, set, TRANSPORTS, testEach, type World, waitFor } from "../harness/index.ts";
import { FOLLOW, stopCleanly, untilEqual } from "../live/mirror.ts";
import { slotsOf } from "../sql-source/shop.ts";

const FLAT = ["--mode", "flat"];
const namesIn = (world: World) => async () =>
  (await world.db.collection("users").find().sort({ _id: 1 }).toArray()).map(({ name }) => name);

async function withUsers(transport = "direct"): Promise<World> {
  const world = await newWorld(transport);
  await world.fill("users", 3, (_id) => ({ _id, name: `n${_id}`, seenAt: new Date(0) }));
  await world.db.collection("users").createIndex({ name: 1 }, { unique: true });
  return world;
}

testEach(TRANSPORTS)("no write is missed after the verdict, and none comes forward again: %s", async (transport) => {
  const world = await withUsers(transport);
  const follower = world.start("migrate", [...FOLLOW, ...FLAT]);
  await world.untilRows("users", 3);
  expect((await world.succeed("cutover --prepare --fallback")).json.verdict).toContain("`mongo2yb cutover --fallback`");
  await world.succeed("cutover --fallback");
  await world.sql("UPDATE users SET name = 'early' WHERE id = '0'");
  expect((await follower.ended).code).toBe(0);
  for (const command of ["migrate --follow", "migrate --restart --yes", "verify --repair --yes"])
    expect(refusal(await world.run(command))).toContain("ended for good");
  expect((await world.succeed("status")).json).toMatchObject({
    fallback: "recording",
    slot: { isActive: false },
    collections: [{ phase: "complete" }],
  });

  expect((await world.run("fallback", [], { strike: { step: "rowsWritten" } })).signal).toBe("SIGKILL");
  const fallback = world.start("fallback");
  await world.sql("INSERT INTO users (name) VALUES ('new'); DELETE FROM users WHERE id = '1'");
  await untilEqual(fallback, namesIn(world), ["early", "n2", "new"]);
  await world.sql(
    `UPDATE users SET name = 'free' WHERE id = '0'; UPDATE users SET name = 'early' WHERE id = '2'; UPDATE users SET name = 'n2' WHERE id = '0'`,
  );
  await untilEqual(fallback, namesIn(world), ["n2", "early", "new"]);

  expect((await world.succeed("fallback --finish")).json).toMatchObject({ safe: true, state: "finished" });
  expect(await fallback.ended).toMatchObject({ code: 0, json: { state: "finished" } });
  expect(await slotsOf(world)).toEqual([]);
  expect((await world.db.listCollections().toArray()).map(({ name }) => name)).toEqual(["users"]);
  await world.succeed("migrate --restart --yes");
});

test("a row that cannot become a document, a write that is still arriving and a difference each make it unsafe", async () => {
  const world = await withUsers();
  await world.succeed("migrate", FLAT);
  await world.succeed("cutover --fallback");
  await world.db.command({ collMod: "users", validator: { name: { $ne: "forbidden" } } });
  await world.sql(`UPDATE users SET seen_at = 'infinity' WHERE id = '0'; UPDATE users SET name = 'forbidden' WHERE id = '1';
    INSERT INTO users (id, name) VALUES ('{no id', 'odd')`);
  expect(await world.run("fallback --finish")).toMatchObject({
    code: 3,
    json: { safe: false, deadLetters: 3, state: "recording" },
  });
  expect((await world.succeed("dead-letters list")).json.reasons).toHaveLength(3);

  await world.db.command({ collMod: "users", validator: {} });
  await world.sql("UPDATE users SET seen_at = now() WHERE id = '0'; DELETE FROM users WHERE name = 'odd'");
  const finishing = world.start("fallback --finish");
  while (finishing.isRunning) await world.sql("UPDATE users SET seen_at = now() WHERE id = '2'; SELECT pg_sleep(0.05)");
  expect(await finishing.ended).toMatchObject({ code: 3, json: { writesArriving: true, deadLetters: 0 } });

  await world.db.collection("users").insertOne({ _id: 9, name: "stray" });
  expect(await world.run("fallback --finish")).toMatchObject({ code: 3, json: { collections: [{ extra: 1 }] } });
  await world.succeed("fallback --finish --catch-up");
  expect(await namesIn(world)()).toEqual(["n0", "forbidden", "n2"]);
});

test("what cannot be undone is refused before anything is changed, and an unsafe cutover records nothing", async () => {
  const world = await withUsers();
  const transform = world.file("f.mjs", "export default (doc) => doc;");
  for (const setting of [{ "transform.file": transform }, { "mongo.pipeline": "[{$set:{a:1}}]" }]) {
    await world.succeed("migrate --restart --yes", set(setting));
    expect(refusal(await world.run("cutover --fallback"))).toContain(Object.keys(setting)[0]);
  }
  await world.succeed("migrate --restart --yes");
  await world.sql("DELETE FROM users WHERE id = '0'");
  expect((await world.run("cutover --fallback")).code).toBe(3);
  expect(await slotsOf(world)).toEqual([]);
  expect(refusal(await world.run("fallback"))).toContain("cutover --fallback");
  expect((await world.succeed("status")).json).toMatchObject({ cutoverAt: null, fallback: null });
});

test(
  "a lost slot names --catch-up, TRUNCATE is carried back, and --abandon and clean stop recording",
  REPEAT,
  async () => {
    const world = await withUsers();
    for (const ending of ["fallback --abandon", "clean --yes"]) {
      await world.succeed("migrate --restart --yes", FLAT);
      await world.succeed("cutover --fallback");
      await world.sql("SELECT pg_drop_replication_slot($1)", (await slotsOf(world)).slice(0, 1));
      await world.sql(`INSERT INTO users (id, name) VALUES ('7', 'unrecorded')`);
      expect(await world.run("fallback")).toMatchObject({
        code: 1,
        log: expect.stringContaining("fallback --catch-up"),
      });
      const fallback = world.start("fallback --catch-up");
      await untilEqual(fallback, async () => (await namesIn(world)()).at(-1), "unrecorded");
      await world.sql("TRUNCATE users; INSERT INTO users (id, name, seen_at) VALUES ('1', 'alone', now())");
      await untilEqual(fallback, namesIn(world), ["alone"]);
      await stopCleanly(fallback);
      await world.succeed(ending);
      expect(await slotsOf(world)).toEqual([]);
    }
  },
);

test(
  "documents that the filter kept out, and another job's emptying of the table, never change MongoDB",
  REPEAT,
  async () => {
    const world = await withUsers();
    await world.succeed("migrate", [...FLAT, ...set({ "mongo.where": "{_id: {$lt: 2}}" })]);
    await world.succeed("cutover --fallback");
    const fallback = world.start("fallback");
    await world.sql("INSERT INTO users (id, name) VALUES ('2', 'takes id 2')");
    await waitFor("a dead letter", () => world.count("mongo2yb.dead_letters"));
    await world.sql("DELETE FROM users WHERE id = '2'");
    await untilEqual(fallback, () => column(world, "SELECT key FROM mongo2yb.dead_letters"), []);

    const other = await world.neighbour();
    await other.fill("users", 1, () => ({ _id: 0, name: "other" }));
    await other.succeed("migrate --yes", [...FLAT, ...set({ "yugabyte.truncateTargetTable": true })]);
    expect((await fallback.ended).log).toContain(other.name);
    expect(await namesIn(world)()).toEqual(upTo(3).map((n) => `n${n}`));
  },
);

test("a row that takes a filtered document's id never takes the document, however its insert and delete are seen", async () => {
  const world = await withUsers();
  await world.succeed("migrate", [...FLAT, ...set({ "mongo.where": "{_id: 0}" })]);
  await world.succeed("cutover --fallback");
  await world.sql(
    "INSERT INTO users (id, name) VALUES ('1', 'moves on'), ('2', 'goes'); UPDATE users SET id = '7' WHERE id = '1'",
  );
  const first = world.start("fallback");
  await untilEqual(first, namesIn(world), ["n0", "n1", "n2", "moves on"]);
  await waitFor("a dead letter", () => world.count("mongo2yb.dead_letters"));
  await first.stop("SIGKILL");
  // As if a retry had found the row gone just before its delete arrived.
  await world.sql("DELETE FROM users WHERE id IN ('2', '7'); DELETE FROM mongo2yb.dead_letters");
  await world.succeed("fallback --finish");
  expect(await namesIn(world)()).toEqual(["n0", "n1", "n2"]);
});

test(
  "what the tables have and no document can is a caveat, and a renamed column says how to go on",
  REPEAT,
  async () => {
    const world = await newWorld("direct");
    await world.fill("t", 1, () => ({ _id: 1, a: 1, items: [{ n: 1 }] }));
    await world.succeed("migrate --mode relational");
    await world.succeed("cutover --fallback");
    await world.sql(`UPDATE t SET _extra = '{"a": 99}'; ALTER TABLE t_items DROP CONSTRAINT t_items_parent_fkey;
    INSERT INTO t_items (parent_id, position, n) VALUES ('7', 0, 1)`);
    for (const [change, undo] of [
      ["t RENAME a TO b", "t RENAME b TO a"],
      ["t RENAME TO u", "u RENAME TO t"],
    ]) {
      await world.sql(`ALTER TABLE ${change}`);
      expect((await world.run("fallback --finish")).log).toContain("Put that back");
      await world.sql(`ALTER TABLE ${undo}`);
    }
    const { code, json } = await world.run("fallback --finish");
    expect({ code, details: json.caveats.map(({ detail }) => detail) }).toEqual({
      code: 3,
      details: [expect.stringMatching(/no parent row.*t_items/), expect.stringMatching(/_extra.*: a$/)],
    });
  },
);

test("nothing is carried back while a loader is running that the cutover did not stop", REPEAT, async () => {
  const world = await withUsers();
  const follower = world.start("migrate", [...FOLLOW, ...FLAT]);
  await untilEqual(follower, () => world.count("users"), 3);
  const [{ name }] = await world.sql("SELECT name FROM mongo2yb.leases WHERE name LIKE '%' || $1", [world.name]);
  await world.succeed("cutover --fallback");
  await follower.ended;
  await world.sql("INSERT INTO mongo2yb.leases VALUES ($1, 'an earlier release', 'infinity')", [name]);
  await world.sql("UPDATE users SET name = 'new' WHERE id = '0'");
  const back = world.start("fallback --finish");
  await waitFor("the warning", () => back.log.includes("Waiting until the job's loaders have stopped"));
  expect(await namesIn(world)()).toEqual(["n0", "n1", "n2"]);
  await world.sql("DELETE FROM mongo2yb.leases WHERE name = $1", [name]);
  expect([(await back.ended).code, await namesIn(world)()]).toEqual([0, ["new", "n1", "n2"]]);
});
