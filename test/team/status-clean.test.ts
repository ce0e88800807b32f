import { expect, onTestFinished, test } from "vitest";
import { deleteTopicsOf, newWorld, set, TRANSPORTS, testEach, topicsOf, waitFor, withAdmin } from "../harness/index.ts";
import { numbered, numberedRows, rowsOf } from "./small-data.ts";
import { groupsOf } from "./traces.ts";

testEach(TRANSPORTS)("status tells another process how far a running job is (%s)", async (transport) => {
  const world = await newWorld(transport);
  await world.fill("items", 20_000, numbered);
  const migrate = world.start("migrate", set({ "mongo.maxDocsPerSecond": 200, "migration.workers": 1 }));
  await world.untilRows("items", 1);

  const where = ["--job", world.name, "--to", world.to, ...(world.brokers ? ["--brokers", world.brokers] : [])];
  const watch = world.spawn(["status", ...where, "--watch", "--json"]);
  const status = await waitFor("a status with a rate", () =>
    watch.stdout
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line))
      .find(({ rate }) => rate > 0),
  );

  const worker = [expect.stringContaining(`-${migrate.child.pid}`)];
  expect(status).toMatchObject({
    phase: "extracting",
    total: 20_000,
    workers: { extractors: worker, loaders: worker },
  });
  expect(status.secondsLeft).toBeGreaterThan(0);
  expect(status.collections).toMatchObject([{ namespace: `${world.name}.items`, deadLetters: 0 }]);
  expect((await watch.stop("SIGINT")).code).toBe(0);

  expect((await migrate.stop("SIGINT")).code).toBe(1);
  const { stdout } = await world.spawn(["status", ...where]).ended;
  expect(stdout).toContain("Workers: 0 extractors, 0 loaders. Nothing is running this job.");
});

test("status tells the lag and the dead letters, and null for what only the target knows", async () => {
  const world = await newWorld("kafka");
  await world.fill("items", 5, (index) => (index === 4 ? { _id: "text" } : numbered(index)));
  expect(await world.run("status")).toMatchObject({ code: 2, log: expect.stringContaining("There is no job") });
  await world.succeed("extract");
  expect((await world.run("load", set({ "mapping.idType": "BIGINT" }))).code).toBe(3);
  await world.fill("items", 2, (index) => numbered(10 + index));

  const blind = await world.spawn(["status", "--job", world.name, "--brokers", world.servers.brokers, "--json"]).ended;
  expect(blind.json).toMatchObject({ phase: "extracted", workers: { extractors: [], loaders: null } });
  expect(blind.json.collections).toMatchObject([{ read: 5, table: null, written: null, deadLetters: null, lag: null }]);
  expect((await world.succeed("status")).json).toMatchObject({
    phase: "complete",
    collections: [{ read: 5, written: 4, deadLetters: 1, lag: 0 }],
  });

  await world.succeed("extract", ["--catch-up"]);
  expect((await world.succeed("status")).json).toMatchObject({ phase: "loading", collections: [{ lag: 7 }] });
});

testEach(TRANSPORTS)("clean removes one job and leaves its tables and its neighbours (%s)", async (transport) => {
  const world = await newWorld(transport);
  const { name } = world;
  const { brokers } = world.servers;
  await world.fill("items", 3, numbered);
  const other = `${name}-2`;
  const asOther = ["--job", other, ...set({ "table.target.schema": "other" })];
  onTestFinished(() => deleteTopicsOf(brokers, other));
  await withAdmin(brokers, (admin) =>
    admin.createTopics({ topics: [{ topic: `${name}.theirs` }], waitForLeaders: false }),
  );
  await Promise.all([world.succeed("migrate"), world.succeed("migrate", asOther)]);
  const neighbours = () => Promise.all([topicsOf(brokers, other), groupsOf(brokers, other)]);
  const before = await neighbours();

  expect(await world.run("clean")).toMatchObject({ code: 2, log: expect.stringContaining("Add --yes") });
  const { json } = await world.succeed("clean", ["--yes"]);

  const topics = transport === "kafka" ? [`${name}.${name}.items`, `${name}.plan`, `${name}.progress`] : [];
  expect({ ...json, topics: json.topics.sort() }).toMatchObject({ topics: topics.sort(), loads: 1, notes: [] });
  expect(await topicsOf(brokers, name)).toEqual([`${name}.theirs`]);
  expect(await groupsOf(brokers, name)).toEqual([]);
  expect(await neighbours()).toEqual(before);
  const left = await world.sql(
    `SELECT job FROM mongo2yb.loads UNION SELECT job FROM mongo2yb.job_log
     UNION SELECT split_part(topic, '.', 1) FROM mongo2yb.checkpoints
     UNION SELECT split_part(topic, '.', 1) FROM mongo2yb.collections`,
  );
  expect(left).toEqual([{ job: other }]);
  expect(await rowsOf(world, "items")).toEqual(numberedRows(3));
  expect((await world.succeed("migrate", asOther)).json.alreadyComplete).toBe(true);
});

test("clean leaves a running job alone", async () => {
  const world = await newWorld("direct");
  await world.fill("items", 1, numbered);
  world.start("migrate", ["--follow"]);
  await world.untilRows("items", 1);
  expect((await world.run("clean", ["--yes"])).code).toBe(2);
  await world.fill("items", 1, () => numbered(1));
  await world.untilRows("items", 2);
});
