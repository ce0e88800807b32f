import { expect, test } from "vitest";
import { insert, refusal, resultsOf } from "../copy/results.ts";
import { BUILT_COMMAND, DIRECT_FIRST, describeEach, newWorld, set } from "../harness/index.ts";

test("verify --collection picks from the job of the whole database", async () => {
  const world = await newWorld("direct");
  for (const name of ["users", "orders"]) await insert(world, name, [{ _id: 1 }]);
  const run = (...args: string[]) => world.spawn([...args, "--from", world.from, "--to", world.to, "--json"]).ended;
  await run("migrate");
  const verified = await run("verify", "--collection", "users");
  expect([verified.code, verified.json.job, Object.keys(resultsOf(verified))]).toEqual([0, world.name, ["users"]]);
  expect(refusal(await run("verify", "--collection", "user"))).toContain("some of: orders, users");
  expect(refusal(await run("clean", "--collection", "users"))).toContain(`job "${world.name}-users"`);
});

test("an address without a database is told which there are", async () => {
  const world = await newWorld("direct");
  await insert(world, "users", [{ _id: 1 }]);
  for (const job of [[], ["--job", "named"]]) {
    const ended = await world.spawn(["migrate", "--from", world.servers.mongoUri, "--to", world.to, ...job]).ended;
    expect(refusal(ended)).toMatch(new RegExp(`database is missing.*The server has: .*${world.name}`));
  }
});

describeEach(DIRECT_FIRST)("through %s", (transport) => {
  test("a job that is not there is answered with those that are", async () => {
    const world = await newWorld(transport, {});
    await insert(world, "users", [{ _id: 1 }]);
    await world.succeed("migrate");
    for (const command of ["status", "cutover", "verify", "dead-letters list"]) {
      expect(refusal(await world.run(command, ["--job", "wrong"]))).toMatch(
        new RegExp(`jobs there are: .*${world.name}`),
      );
    }
  });

  test("a foreign key that refuses 10,001 children before their parents arrive does not stop the load", async () => {
    const world = await newWorld(transport);
    await world.fill("children", 10_002, (_id) => ({ _id, parent: _id === 7 ? -1 : 29 }));
    await world.fill("parents", 30, (_id) => ({ _id }));
    await world.sql(
      "CREATE TABLE parents (id int PRIMARY KEY); CREATE TABLE children (id int PRIMARY KEY, parent int REFERENCES parents)",
    );
    const ended = await world.run(
      "migrate",
      set({ "mapping.mode": "FLAT", "collection.parents.mongo.maxDocsPerSecond": 10 }),
    );
    expect([ended.code, ended.json.problems, resultsOf(ended).children]).toMatchObject([
      3,
      [],
      { written: 10_001, deadLetters: 1 },
    ]);
    expect(await world.sql("SELECT key, retries > 1 AS waited FROM mongo2yb.dead_letters")).toEqual([
      { key: "7", waited: true },
    ]);
  });

  test("a retry loads the rows whose parents have come, though another's has not", async () => {
    const world = await newWorld(transport);
    await world.fill("children", 3, (_id) => ({ _id, parent: _id }));
    await world.sql(
      "CREATE TABLE parents (id int PRIMARY KEY); CREATE TABLE children (id int PRIMARY KEY, parent int REFERENCES parents)",
    );
    expect((await world.run("migrate", ["--mode", "flat"])).code).toBe(3);
    await world.sql("INSERT INTO parents VALUES (0), (2)");
    expect((await world.run("dead-letters retry")).json).toMatchObject({ loaded: 2, deadLetters: 1 });
  });
});

test("MigrationError is a class", async () => {
  const { MigrationError, migrate } = await import(BUILT_COMMAND.replace(/main\.js$/, "index.js"));
  for (const options of [{ workers: 0 }, { job: "nowhere" }]) {
    const error = await migrate({ ...options, env: {} }).catch((thrown: unknown) => thrown);
    expect([error instanceof MigrationError, error.code]).toEqual([true, "refused"]);
  }
  expect(new Error()).not.toBeInstanceOf(MigrationError);
});
