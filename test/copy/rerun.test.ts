import { expect, it } from "vitest";
import { describeEach, kafkaClient, newWorld, set, TRANSPORTS } from "../harness/index.ts";
import { column, documentsIn, insert, numbersIn, refusal, resultsOf, tablesOf, upTo } from "./results.ts";

describeEach(TRANSPORTS)("through %s", (transport) => {
  it("continues after SIGKILL without starting over, and then has nothing left to do", async () => {
    const world = await newWorld(transport);
    await world.fill("things", 2000, (n) => ({ _id: n, n }));
    const slow = set({ "mongo.maxDocsPerSecond": 100, "mongo.partition.strategy": "single" });
    const killed = await world.run("migrate", slow, { strike: { step: "progressRecorded", nth: 3 } });
    expect(killed.signal).toBe("SIGKILL");
    expect(await world.count("things")).toBeLessThan(2000);
    // Only a read that started over would see this.
    await world.db.collection<{ _id: number }>("things").updateOne({ _id: 0 }, { $set: { n: -1 } });

    const resumed = await world.succeed("migrate");
    expect(resumed.log).toContain("Resuming");
    const totals = {
      namespace: `${world.name}.things`,
      table: "public.things",
      read: 2000,
      written: 2000,
      deadLetters: 0,
    };
    const topic = transport === "kafka" ? `${world.name}.${world.name}.things` : null;
    expect(resumed.json).toMatchObject({ job: world.name, collections: [{ ...totals, topic }] });
    expect(await numbersIn(world, "things")).toEqual(upTo(2000));

    await insert(world, "things", [{ _id: 2000, n: 2000 }]);
    const again = await world.spawn(["migrate", ...world.args]).ended;
    expect([again.code, again.stdout]).toEqual([0, expect.stringMatching(/things\W+2,000\W+2,000\W+0.*already/s)]);
    expect((await world.succeed("status")).json).toMatchObject({ job: world.name, collections: [totals] });
    const verified = await world.run("verify");
    expect([verified.code, verified.json]).toMatchObject([
      3,
      {
        job: world.name,
        collections: [{ table: "public.things", compared: 2001, missing: 1, extra: 0, different: 1 }],
      },
    ]);
  });

  it("refuses another source, filter or mapping, and names the way out", async () => {
    const world = await newWorld(transport);
    await world.fill("things", 4, (n) => ({ n }));
    await world.succeed("migrate", set({ "mongo.where": "{n: {$lt: 2}}" }));
    const others: [Record<string, string>, RegExp][] = [
      [{ "mongo.where": "{n: {$lt: 3}}" }, /mongo\.where.*--restart/s],
      [{ "mongo.database": "other" }, /mongo\.database.*--job/s],
      [{ "mapping.json": "plain" }, /mapping\.json.*--(replay|restart)/s],
    ];
    for (const [settings, message] of others)
      expect(refusal(await world.run("migrate", set(settings)))).toMatch(message);
    expect(refusal(await world.run("migrate", ["--restart"]))).toContain("--yes");
    expect(await numbersIn(world, "things")).toEqual([0, 1]);
    await world.succeed("migrate", set({ "mongo.where": '{ "n": { "$lt": 2 } }' }));
    await world.succeed("migrate", ["--restart", "--yes", ...set({ "mongo.where": "{n: {$gte: 1}}" })]);
    expect(await numbersIn(world, "things")).toEqual([1, 2, 3]);
  });

  it("leaves rows from elsewhere alone until told to overwrite or remove them", async () => {
    const world = await newWorld(transport);
    await insert(world, "things", [{ _id: 1 }, { _id: 2 }]);
    await insert(world, "others", [{ _id: 1 }]);
    await world.sql(
      `CREATE TABLE things (id text PRIMARY KEY, doc jsonb); INSERT INTO things VALUES ('1', '"old"'), ('9', '"old"')`,
    );
    expect(refusal(await world.run("migrate"))).toMatch(
      /public\.things already holds rows.*truncateTargetTable.*copyReplace/s,
    );
    expect(await documentsIn(world, "things")).toEqual({ 1: "old", 9: "old" });
    expect(await tablesOf(world)).toEqual(["things"]);

    const job = (name: string) => ["--job", `${world.name}${name}`, "--collection", "things"];
    await world.succeed("migrate", [...job(""), ...set({ "yugabyte.copyReplace": true })]);
    expect(await documentsIn(world, "things")).toEqual({ 1: { _id: 1 }, 2: { _id: 2 }, 9: "old" });

    expect(refusal(await world.run("migrate", [...job(""), "--restart"]))).toMatch(
      /rows from elsewhere in public\.things/,
    );

    const truncating = [...job("-2"), ...set({ "yugabyte.truncateTargetTable": true, "kafka.brokers": "" })];
    await world.succeed("migrate", truncating);
    // Once per load: the same command again must not empty what it loaded.
    await world.succeed("migrate", truncating);
    expect(await documentsIn(world, "things")).toEqual({ 1: { _id: 1 }, 2: { _id: 2 } });
  });

  it.each(["COPY", "INSERT"])("loads the neighbours of rows that the database refuses: %s", async (mode) => {
    const world = await newWorld(transport);
    await world.fill("things", 200, (n) => ({ _id: n, n }));
    await world.sql(
      "CREATE TABLE things (id text PRIMARY KEY, doc jsonb CONSTRAINT lucky CHECK (id NOT IN ('0', '13', '14', '199')))",
    );
    const ended = await world.run("migrate", set({ "yugabyte.insertMode": mode }));
    expect([ended.code, resultsOf(ended).things]).toMatchObject([3, { read: 200, written: 196, deadLetters: 4 }]);
    expect(await numbersIn(world, "things")).toEqual(upTo(199).filter((n) => ![0, 13, 14].includes(n)));
    expect(await column(world, "SELECT DISTINCT reason FROM mongo2yb.dead_letters")).toEqual([
      expect.stringContaining("lucky"),
    ]);
  });
});

it("counts the table itself, so rows that a trigger swallowed do not pass for loaded", async () => {
  const world = await newWorld("direct");
  await world.fill("things", 5, (n) => ({ _id: n, n }));
  await world.sql(`CREATE TABLE things (id text PRIMARY KEY, doc jsonb);
    CREATE FUNCTION swallow() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN DELETE FROM things WHERE id = '3'; RETURN NULL; END $$;
    CREATE TRIGGER swallow AFTER INSERT ON things EXECUTE FUNCTION swallow()`);
  const ended = await world.run("migrate");
  expect([ended.code, resultsOf(ended).things]).toMatchObject([3, { read: 5, written: 4, deadLetters: 0 }]);
});

it("refuses bookkeeping and a job log that a newer version wrote", async () => {
  const world = await newWorld("kafka");
  await insert(world, "things", [{ n: 0 }]);
  await world.succeed("migrate");
  await world.sql("INSERT INTO mongo2yb.format VALUES (999)");
  expect(refusal(await world.run("migrate"))).toMatch(/bookkeeping.*format 999.*Upgrade/s);
  await world.sql("DELETE FROM mongo2yb.format WHERE version = 999");

  const producer = kafkaClient(world.servers.brokers).producer();
  await producer.connect();
  await producer.send({ topic: `${world.name}.plan`, messages: [{ value: '{"format":999}' }] });
  await producer.disconnect();
  for (const command of ["extract", "load"])
    expect(refusal(await world.run(command))).toMatch(/log has format 999.*Upgrade/s);
});
