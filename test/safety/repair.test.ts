import { MongoClient } from "mongodb";
import { beforeAll, describe, expect, test } from "vitest";
import { column, refusal } from "../copy/results.ts";
import { DIRECT_FIRST, newWorld, SLOW, set, testFor, withDatabase } from "../harness/index.ts";
import { assertMirrored, collectionOf } from "../live/mirror.ts";
import { startTcpProxy } from "../proxies/index.ts";
import { type MongoServer, startMongo } from "../servers/index.ts";

test("the advice says what a repair would take, and the repair keeps an exact copy of it", async () => {
  const world = await newWorld("direct");
  await world.fill("items", 5, (_id) => ({ _id, t: 0.1 + 0.2, parts: [{ n: _id }] }));
  await world.succeed("migrate", set({ "mapping.mode": "RELATIONAL" }));
  await world.sql(`ALTER TABLE items ADD COLUMN mine text; DELETE FROM items WHERE id = '0';
    UPDATE items SET t = 0.7, mine = 'edited', _extra = 'null' WHERE id = '1';
    INSERT INTO items (id, mine) VALUES ('7', 'stray'), ('{odd', 'odd'); INSERT INTO items_parts VALUES ('7', 0, 7)`);
  const taken = "WHERE id IN ('1', '7', '{odd') ORDER BY id";
  const before = await column(world, `SELECT items::text FROM items ${taken}`);
  const advice = /would delete 2 rows and overwrite 1, and add 1\. It keeps a copy .* in mongo2yb\.saved_rows/;
  expect((await world.spawn(["verify", ...world.args]).ended).stdout).toMatch(advice);
  expect((await world.run("cutover")).json.verdict).toMatch(advice);

  const { code, stdout } = await world.spawn(["verify", "--repair", ...world.args]).ended;
  expect([code, stdout]).toEqual([0, expect.stringMatching(/A copy of the 5 rows .* mongo2yb\.saved_rows/)]);
  expect((await world.succeed("clean", ["--yes"])).json.notes.join()).toContain("stay in mongo2yb.saved_rows");
  const copies = "SELECT (row_text::items).* FROM mongo2yb.saved_rows WHERE table_name = 'public.items'";
  expect(await column(world, `SELECT copy::text FROM (${copies}) copy ${taken}`)).toEqual(before);
  expect(
    await column(
      world,
      "SELECT action || ' ' || (row_json ->> 'n') FROM mongo2yb.saved_rows WHERE table_name LIKE '%parts' ORDER BY 1",
    ),
  ).toEqual(["deleted 7", "overwritten 1"]);
});

test("a repair does not empty a table whose collection is gone, unless it is told to", async () => {
  const world = await newWorld("direct");
  await world.fill("items", 100, (_id) => ({ _id }));
  await world.succeed("migrate");
  await world.db.dropDatabase();
  expect(refusal(await world.run("verify", ["--repair"]))).toMatch(/empty public\.items of its 100 rows.*--yes/s);
  await collectionOf(world, "items").createIndex({ n: 1 });
  expect(refusal(await world.run("verify", ["--repair", "--sample", "10"]))).toContain("is gone");
  expect(await world.count("items")).toBe(100);
  await world.succeed("verify", ["--repair", "--yes"]);
  expect([await world.count("items"), await world.count("mongo2yb.saved_rows")]).toEqual([0, 100]);
});

describe("with a server that nothing else writes to,", SLOW, () => {
  let other: MongoServer;
  beforeAll(async () => {
    other = await startMongo();
    const client = await MongoClient.connect(other.uri);
    await client
      .db("admin")
      .command({ setParameter: 1, writePeriodicNoops: false })
      .finally(() => client.close());
    return () => other.remove();
  });

  testFor(DIRECT_FIRST)("every command refuses it for the job's own, but not a new address: %s", async (transport) => {
    const world = await newWorld(transport);
    await world.fill("items", 100, (_id) => ({ _id }));
    await world.succeed("migrate");
    const client = await MongoClient.connect(other.uri);
    await client
      .db(world.name)
      .collection("items")
      .insertOne({})
      .finally(() => client.close());
    const commands = [
      "plan",
      "migrate",
      "cutover",
      "verify",
      "status",
      "dead-letters list",
      "dead-letters retry",
      "clean",
    ];
    for (const command of transport === "kafka" ? ["extract", "load", "cutover", "verify"] : commands) {
      const more = command === "verify" ? ["--repair", "--brokers", ""] : [];
      const ended = await world.run(command, ["--from", withDatabase(other.uri, world.name), "--yes", ...more]);
      expect(refusal(ended), command).toContain("is another source");
    }
    expect(refusal(await world.run("status", ["--from", withDatabase(world.from, "else")]))).toContain(
      "another source",
    );
    await assertMirrored(world, "items");

    const moved = await startTcpProxy(world.from);
    await world.succeed("verify", ["--from", moved.url, "--repair"]).finally(moved.close);
    expect((await world.succeed("status", ["--from", moved.url])).log).toContain("does not say whether");
  });

  testFor(DIRECT_FIRST)("each catch-up mends stray, damaged and missing rows: %s", async (transport) => {
    const world = await newWorld(transport, { mongoUri: other.uri });
    await world.fill("items", 5, (_id) => ({ _id }));
    await world.succeed("migrate", set({ "kafka.partitions": 2 }));
    for (const round of [1, 2]) {
      await world.sql(`INSERT INTO items VALUES ('9', '{}'), ('{odd', '{}'); UPDATE items SET doc = '{}' WHERE id = '1';
        DELETE FROM items WHERE id = '2'`);
      const { json } = await world.succeed("migrate", ["--catch-up"]);
      expect(json).toMatchObject({ run: round + 1, collections: [{ written: 5 }] });
      await assertMirrored(world, "items");
    }
    expect(await column(world, "SELECT count(DISTINCT version)::int FROM mongo2yb.shadow")).toEqual([1]);
  });
});
