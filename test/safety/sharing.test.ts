import { expect, test } from "vitest";
import { column, refusal, resultsOf, upTo } from "../copy/results.ts";
import { describeEach, newWorld, REPEAT, set, TRANSPORTS, type World, waitFor } from "../harness/index.ts";
import { collectionOf, FOLLOW, stopCleanly, untilEqual } from "../live/mirror.ts";
import { rowsOfUsers, SHARE, TRUNCATE, tenant, twoDatabases } from "./tenants.ts";

const RELATIONAL = set({ "mapping.mode": "RELATIONAL" });
const APART = { a: [1, 2, 3], b: [11, 12, 13] };
const withPets = () => ({ pets: [{ name: "Rex" }] });
const users = (world: World) => collectionOf(world, "users");

describeEach(TRANSPORTS)("jobs that share a table, %s", (transport) => {
  test("count, verify, repair, sweep, replay and restart only their own rows, whichever came first", async () => {
    const [a, b] = await twoDatabases(transport, APART, withPets);
    const options = new Map([
      [a, [...RELATIONAL, ...tenant("a"), ...TRUNCATE]],
      [b, [...RELATIONAL, ...tenant("b"), ...SHARE]],
    ]);
    for (const [world, own] of options) await world.succeed("migrate", own);
    await a.sql("INSERT INTO users (id, tenant) VALUES ('99', 'b'); INSERT INTO users_pets VALUES ('99', 0, 'Tom')");
    const left = new Set([1, 2, 3, 11, 12, 13, 99]);
    const expectLeft = async (): Promise<void> => {
      expect(await column(a, "SELECT id::int FROM users ORDER BY 1")).toEqual([...left]);
      expect(await column(a, "SELECT parent_id::int FROM users_pets ORDER BY 1")).toEqual([...left]);
    };

    for (const [world, first] of [
      [a, 1],
      [b, 11],
    ] as const) {
      await users(world).deleteOne({ _id: first });
      left.delete(first);
      expect(resultsOf(await world.succeed("migrate", ["--catch-up"])).users).toMatchObject({ written: 2 });
      await expectLeft();
      if (world.brokers) await world.succeed("load", ["--replay", "--yes"]);
      await users(world).deleteOne({ _id: first + 1 });
      left.delete(first + 1);
      expect(resultsOf(await world.succeed("verify", ["--repair"])).users).toMatchObject({ extra: 1, repaired: 1 });
      await expectLeft();
      await users(world).deleteOne({ _id: first + 2 });
      left.delete(first + 2);
      const restarted = await world.succeed("migrate", ["--restart", "--yes", ...(options.get(world) ?? [])]);
      expect(restarted.log).toContain("The rows from elsewhere in public.users stay");
      await expectLeft();
    }
  });

  test("never overwrite or delete each other's rows, and say so", async () => {
    const [a, b] = await twoDatabases(transport, { a: [1, 2], b: [2, 3] });
    await a.succeed("migrate");
    const ended = await b.run("migrate", SHARE);
    expect([ended.code, resultsOf(ended).users]).toMatchObject([3, { written: 1, deadLetters: 1 }]);
    expect((await b.succeed("dead-letters list")).json.reasons).toMatchObject([
      { ids: ["2"], reason: expect.stringContaining(`would overwrite a row of the job "${a.name}"`) },
    ]);

    const follower = a.start("migrate", FOLLOW);
    await users(a).insertOne({ _id: 3, of: "a" });
    await untilEqual(follower, () => a.count("mongo2yb.dead_letters"), 2);
    await users(a).deleteMany({ _id: { $in: [1, 3] } });
    await untilEqual(follower, () => rowsOfUsers(a), ["a2", "b3"]);
    await stopCleanly(follower);

    // The first tenant has moved and cleaned up, as we advise.
    await a.succeed("clean", ["--yes"]);
    expect((await b.run("verify", ["--repair"])).code).toBe(3);
    expect(await rowsOfUsers(a)).toEqual(["a2", "b3"]);
  });
});

test("a job that is joined in the middle of its snapshot keeps all its rows, and no others", REPEAT, async () => {
  const [a, b] = await twoDatabases("direct", { a: upTo(6000), b: upTo(100).map((id) => id + 6000) });
  const first = a.start("migrate", set({ "mongo.maxDocsPerSecond": 200, "kafka.partitions": 3 }));
  await a.untilRows("users", 1);
  await b.succeed("migrate", SHARE);
  await a.untilRows("users", (await a.count("users")) + 1);
  expect((await first.stop()).code).toBe(1);
  expect((await a.succeed("migrate")).json.collections).toMatchObject([{ written: 6000 }]);
  await users(a).deleteMany({});
  await a.succeed("migrate", ["--restart", "--yes"]);
  expect(await a.sql("SELECT doc ->> 'of' AS of, count(*) FROM users GROUP BY 1")).toEqual([{ of: "b", count: "100" }]);
});

test("tenants with the same ids share a table that is keyed by tenant and id", async () => {
  const [a, b] = await twoDatabases("direct", { a: [1, 2], b: [1, 2] });
  const keyed = set({ "mapping.mode": "FLAT", "table.primaryKey": "tenant,id" });
  await a.succeed("migrate", [...keyed, ...tenant("a")]);
  await b.succeed("migrate", [...keyed, ...tenant("b"), ...SHARE]);
  await users(a).deleteOne({ _id: 1 });
  await users(b).deleteOne({ _id: 2 });
  expect(resultsOf(await a.succeed("verify", ["--repair"])).users).toMatchObject({ extra: 1, repaired: 1 });
  await b.succeed("migrate", ["--restart", "--yes", ...keyed, ...tenant("b")]);
  expect(await column(a, "SELECT tenant || id FROM users ORDER BY 1")).toEqual(["a2", "b1"]);
});

test("there, a document does not take the child rows of another tenant's with the same id", async () => {
  const [a, b] = await twoDatabases("direct", { a: [1], b: [1, 2] }, withPets);
  const keyed = [...RELATIONAL, ...set({ "table.primaryKey": "tenant,id" })];
  await a.succeed("migrate", [...keyed, ...tenant("a")]);
  await a.sql("UPDATE users_pets SET name = 'of a'");
  const ended = await b.run("migrate", [...keyed, ...tenant("b"), ...SHARE]);
  expect([ended.code, resultsOf(ended).users]).toMatchObject([3, { written: 1, deadLetters: 1 }]);
  expect(await column(a, "SELECT parent_id || name FROM users_pets ORDER BY 1")).toEqual(["1of a", "2Rex"]);
});

test(
  "a restart that is killed, or that changes the mapping, neither empties nor drops a shared table",
  REPEAT,
  async () => {
    const [a, b] = await twoDatabases("direct", APART);
    await users(a).createIndex({ of: 1, _id: 1 }, { unique: true });
    await a.succeed("migrate");
    await b.succeed("migrate", SHARE);
    const restart = ["--restart", "--yes"];
    expect((await a.run("migrate", restart, { strike: { step: "epochCommitted" } })).signal).toBe("SIGKILL");
    await a.succeed("migrate");
    expect(refusal(await a.run("migrate", [...restart, ...set({ "mapping.mode": "FLAT" })]))).toContain('"doc"');
    await a.sql("CREATE TABLE notes (user_id text REFERENCES users ON DELETE CASCADE); INSERT INTO notes VALUES ('1')");
    expect(refusal(await a.run("migrate", restart))).toContain("notes_user_id_fkey");
    expect(await rowsOfUsers(a)).toEqual(["a1", "a2", "a3", "b11", "b12", "b13"]);

    // The other tenant's application may be relying on the index.
    const follower = a.start("migrate", FOLLOW);
    await follower.logs("following");
    expect(await a.count("pg_index WHERE indrelid = 'users'::regclass AND indisunique")).toBe(3);
  },
);

test("a new job for the same collection replaces the last one's rows, and says so, but not after its cutover", async () => {
  const world = await newWorld("direct");
  await users(world).insertMany([1, 2].map((_id) => ({ _id, of: "first" })));
  await world.succeed("migrate", SHARE);
  await users(world).updateMany({}, { $set: { of: "second" } });
  const second = await world.succeed("migrate", ["--job", "second", ...SHARE]);
  expect(second.json.caveats).toMatchObject([
    { kind: "info", detail: expect.stringMatching(/^2 rows from elsewhere/) },
  ]);
  await world.succeed("cutover", ["--job", "second"]);
  await users(world).updateMany({}, { $set: { of: "third" } });
  expect((await world.run("migrate", ["--job", "third", ...SHARE])).code).toBe(3);
  expect(await rowsOfUsers(world)).toEqual(["second1", "second2"]);
});

test("rows that the application adds after one tenant's cutover are spared by the others", REPEAT, async () => {
  const [a, b] = await twoDatabases("direct", APART);
  await a.succeed("migrate");
  await b.succeed("migrate", SHARE);
  await a.sql("INSERT INTO users VALUES ('50', '{}'), ('51', '{}')");
  await users(a).insertOne({ _id: 50, of: "a" });
  expect(resultsOf(await a.run("migrate", ["--catch-up"])).users).toMatchObject({ written: 3, deadLetters: 1 });
  await users(a).deleteOne({ _id: 50 });
  await a.succeed("migrate", ["--catch-up"]);
  await a.succeed("cutover");
  await users(b).insertOne({ _id: 51, of: "b" });
  expect(resultsOf(await b.run("verify", ["--repair"])).users).toMatchObject({ extra: 0, repaired: 0 });
  expect(await rowsOfUsers(a)).toEqual(["a1", "a2", "a3", "app50", "app51", "b11", "b12", "b13"]);
});

test("a dropped collection takes only its own rows along", async () => {
  const [a, b] = await twoDatabases("direct", APART);
  const follower = a.start("migrate", [...FOLLOW, ...set({ "cdc.onDrop": "truncate" })]);
  await a.untilRows("users", 3);
  await b.succeed("migrate", SHARE);
  await users(a).insertOne({ _id: 4, of: "a" });
  await waitFor("the insert", () => a.count("users WHERE id = '4'"));
  await users(a).drop();
  await untilEqual(follower, () => rowsOfUsers(a), ["b11", "b12", "b13"]);
});

test("child rows from elsewhere that a document replaces are reported, and others stay", async () => {
  const world = await newWorld("direct");
  await world.fill("orders", 2, (_id) => ({ _id, items: [{ n: 1 }] }));
  await world.sql(`CREATE TABLE orders_items (parent_id text, position integer, n bigint, PRIMARY KEY (parent_id, position));
    INSERT INTO orders_items VALUES ('1', 5, 99), ('other', 0, 98)`);
  const { log } = await world.succeed("migrate", [...SHARE, ...set({ "mapping.mode": "RELATIONAL" })]);
  expect(log).toContain("Overwriting rows");
  expect(await world.count("orders_items")).toBe(3);
});
