import { expect, test } from "vitest";
import { newWorld, set, waitFor } from "../harness/index.ts";

const FLAT = set({ "mapping.mode": "FLAT" });

test("a column that no document has a field for keeps its values, until a document claims it", async () => {
  const world = await newWorld("direct");
  const people = world.db.collection<{ _id: number; name: string; note?: string }>("people");
  await people.insertOne({ _id: 1, name: "a" });
  await world.sql("CREATE TABLE people (id int PRIMARY KEY, name text, note text, credit int DEFAULT 0)");
  await world.sql("INSERT INTO people VALUES (1, 'old', 'mine', 500)");
  await world.succeed("migrate", [...FLAT, ...set({ "yugabyte.copyReplace": true })]);
  await world.succeed("verify");
  await world.sql("UPDATE people SET name = 'damaged'");
  await world.succeed("verify", ["--repair", "--yes"]);
  expect(await world.sql("TABLE people")).toEqual([{ id: 1, name: "a", note: "mine", credit: 500 }]);

  await people.updateOne({ _id: 1 }, { $set: { note: "theirs" } });
  const follower = world.start("migrate", ["--follow", "--yes"]);
  await waitFor("the note", () => world.count("people WHERE note = 'theirs'"));
  await follower.stop();
  await people.updateOne({ _id: 1 }, { $unset: { note: 1 } });
  world.start("migrate", ["--follow"]);
  await waitFor("the note to go", () => world.count("people WHERE note IS NULL AND credit = 500"));
});

test("a replay or restart that a view or foreign key would stop is refused, and one that goes ahead says what is lost", async () => {
  const world = await newWorld("kafka");
  await world.fill("items", 3, (_id) => ({ _id, n: _id }));
  await world.succeed("migrate", set({ "mongo.where": "{n:1}" }));
  await world.sql("CREATE VIEW docs AS SELECT doc FROM items");
  const replay = await world.run("load", ["--replay", "--yes", ...FLAT]);
  expect([replay.code, replay.log]).toEqual([2, expect.stringContaining("needed by the view docs")]);
  await world.sql("DROP VIEW docs; CREATE TABLE refs (item text REFERENCES items)");
  const restart = await world.run("migrate", ["--restart", "--yes"]);
  expect([restart.code, restart.log]).toEqual([2, expect.stringContaining("the foreign key refs_item_fkey of refs")]);
  expect((await world.succeed("migrate")).json.alreadyComplete).toBe(true);

  await world.sql("DROP TABLE refs");
  const { log } = await world.succeed("migrate", [
    "--restart",
    "--yes",
    ...FLAT,
    ...set({ "table.columnMapping.nn": "x" }),
  ]);
  expect(log).toContain("It drops public.items");
  expect(log).toContain("unless you give them again: mongo.where={n:1}.");
  expect(log.match(/declared column \w+/g)).toEqual(["declared column x"]);
});

test("tables made without quotes are found, and rows that came before their parents are loaded in the end", async () => {
  const world = await newWorld("direct");
  await world.fill("parents", 100, (_id) => ({ _id }));
  await world.fill("children", 5, (_id) => ({ _id, parent: 99 }));
  await world.sql(
    "CREATE TABLE Folks (id int PRIMARY KEY); CREATE TABLE children (id int PRIMARY KEY, parent int REFERENCES Folks)",
  );
  const slowly = set({
    "collection.parents.mongo.maxDocsPerSecond": 100,
    "collection.parents.table.target.table": "Folks",
  });
  await world.succeed("migrate", [...FLAT, ...slowly]);
  expect(await world.count("children JOIN folks ON folks.id = parent")).toBe(5);
  await world.succeed("verify");
});
