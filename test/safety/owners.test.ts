import { expect, test } from "vitest";
import { column, refusal, upTo } from "../copy/results.ts";
import { DIRECT_FIRST, describeEach, REPEAT, set, topicsOf, waitFor } from "../harness/index.ts";
import { collectionOf, FOLLOW, stopCleanly } from "../live/mirror.ts";
import { rowsOfUsers, SHARE, TRUNCATE, twoDatabases } from "./tenants.ts";

const FEW = { a: [1, 2], b: [2, 3] };

describeEach(DIRECT_FIRST)("a table's owner, %s", (transport) => {
  test("is the first of two jobs that start together, and the other leaves nothing behind", async () => {
    const worlds = await twoDatabases(transport, { a: upTo(3000), b: upTo(3000) });
    const ended = await Promise.all(worlds.map((world) => world.run("migrate")));
    expect(ended.map(({ code }) => code).sort()).toEqual([0, 2]);
    const won = ended.findIndex(({ code }) => code === 0);
    const [winner, loser] = won === 0 ? worlds : [worlds[1], worlds[0]];
    expect(ended[1 - won]?.log).toContain(`belongs to the job "${winner.name}"`);
    expect(await winner.sql("SELECT doc ->> 'of' AS of, count(*) FROM users GROUP BY 1")).toEqual([
      { of: "ab"[won], count: "3000" },
    ]);
    expect(await topicsOf(loser.servers.brokers, loser.name)).toEqual([]);
    expect(await loser.count(`mongo2yb.job_log WHERE job = '${loser.name}'`)).toBe(0);
  });

  test("keeps it while it is empty, and the refusal gives the harmless ways out first", async () => {
    const [a, b] = await twoDatabases(transport, { a: [], b: [1, 2] });
    const follower = a.start("migrate", FOLLOW);
    await follower.logs("following");
    const advice = new RegExp(
      `job "${a.name}".*--job ${a.name}.*table.target.schema.*copyReplace.*truncateTargetTable`,
      "s",
    );
    expect(refusal(await b.run("migrate"))).toMatch(advice);
    expect(refusal(await b.run("migrate", TRUNCATE))).toMatch(/follows its source.*--yes/s);
    await b.succeed("migrate", set({ "table.target.schema": "beside" }));
    expect([await b.count("users"), await b.count("beside.users")]).toEqual([0, 2]);
    await stopCleanly(follower);
  });
});

test("an owner is found whatever the mapping, the bookkeeping schema, or how far it came", async () => {
  const [a, b] = await twoDatabases("direct", FEW, () => ({ pets: [{ name: "Rex" }] }));
  await a.succeed("migrate", set({ "mapping.mode": "RELATIONAL" }));
  const owned = `belongs to the job "${a.name}"`;
  expect(refusal(await b.run("migrate"))).toContain(owned);
  expect(refusal(await b.run("migrate", set({ "table.target.table": "users_pets" })))).toContain(owned);
  expect(refusal(await b.run("plan"))).toContain(owned);
  await a.sql("TRUNCATE users CASCADE");
  const apart = set({ "mapping.mode": "RELATIONAL", "migration.checkpoint.keyspace": "other" });
  expect(refusal(await b.run("migrate", apart))).toContain(owned);
  expect(refusal(await b.run("migrate", [...apart, ...SHARE]))).toContain("migration.checkpoint.keyspace=mongo2yb");
  // A job's second load is as much a stranger as another job's.
  expect(refusal(await a.run("migrate", set({ "table.target.table": "users" })))).toContain(owned);
});

test(
  "of two jobs that start together with bookkeeping of their own, or with one name, one is refused",
  REPEAT,
  async () => {
    const [a, b] = await twoDatabases("direct", FEW);
    const apart = await Promise.all(
      [a, b].map((world) => world.run("migrate", set({ "migration.checkpoint.keyspace": world.name }))),
    );
    expect(apart.map(({ code }) => code).sort()).toEqual([0, 2]);
    const alike = ["--job", "same", ...set({ "table.target.schema": "same" })];
    const named = await Promise.all([a, b].map((world) => world.run("migrate", alike)));
    expect(named.map(({ code }) => code).sort()).toEqual([0, 2]);
    for (const table of ["public.users", "same.users"]) {
      expect(await column(a, `SELECT count(DISTINCT doc ->> 'of') || ' ' || count(*) FROM ${table}`)).toEqual(["1 2"]);
    }
  },
);

test("a job whose table was taken over never touches it again", async () => {
  const [a, b] = await twoDatabases("direct", FEW);
  await a.succeed("migrate");
  expect((await b.succeed("migrate", TRUNCATE)).log).toContain(`over from the job "${a.name}"`);
  for (const [command, ...more] of [["migrate", "--catch-up"], ["verify", "--repair"], ["dead-letters retry"]]) {
    expect(refusal(await a.run(command as string, [...more, "--yes"]))).toContain(`taken over by the job "${b.name}"`);
  }
  expect(refusal(await a.run("migrate", ["--restart", "--yes"]))).toContain(`belongs to the job "${b.name}"`);
  expect((await a.succeed("status")).json).toMatchObject({ ok: false, problems: [expect.stringContaining(b.name)] });
  await a.succeed("clean", ["--yes"]);
  expect(await rowsOfUsers(a)).toEqual(["b2", "b3"]);
  await b.succeed("verify");
});

test("a follower whose table was dropped does not write into another job's of that name", async () => {
  const [a, b] = await twoDatabases("direct", FEW);
  const follower = a.start("migrate", FOLLOW);
  await a.untilRows("users", 2);
  await a.sql("DROP TABLE users");
  await b.succeed("migrate");
  await collectionOf(a, "users").deleteOne({ _id: 2 });
  expect(await follower.ended).toMatchObject({ code: 1, log: expect.stringContaining("took over its table") });
  expect(await rowsOfUsers(a)).toEqual(["b2", "b3"]);
});

test("a follower that meets another job's table stops, and goes on with a table of its own as advised", async () => {
  const [a, b] = await twoDatabases("direct", FEW);
  await collectionOf(b, "logs").insertOne({ _id: 1, of: "b" });
  await b.succeed("migrate", ["--collection", "logs"]);
  const follower = a.start("migrate", FOLLOW);
  await a.untilRows("users", 2);
  await collectionOf(a, "logs").insertOne({ _id: 1, of: "a" });
  expect(refusal(await follower.ended)).toContain("collection.<name>.table.target.table");
  const again = a.start("migrate", [...FOLLOW, ...set({ "collection.logs.table.target.table": "a_logs" })]);
  await waitFor("its own table", () => a.count("a_logs"));
  await stopCleanly(again);
  expect(await column(a, "SELECT doc ->> 'of' FROM logs")).toEqual(["b"]);
  await a.succeed("verify");
});

test("a partition of another job's table is refused, and a partition beside it is not", REPEAT, async () => {
  const [a, b] = await twoDatabases("direct", { a: [1], b: [101] });
  await a.sql(`CREATE TABLE users (id bigint PRIMARY KEY, of text) PARTITION BY RANGE (id);
    CREATE TABLE low PARTITION OF users FOR VALUES FROM (0) TO (100);
    CREATE TABLE high PARTITION OF users FOR VALUES FROM (100) TO (200)`);
  const into = (table: string) => set({ "mapping.mode": "FLAT", "table.target.table": table });
  await a.succeed("migrate", into("low"));
  expect(refusal(await b.run("migrate", [...into("users"), ...TRUNCATE]))).toMatch(
    /users has rows in common with public.low, which belongs to/,
  );
  await b.succeed("migrate", into("high"));
  expect(await a.count("users")).toBe(2);
});
