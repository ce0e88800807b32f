import { describe, expect, it } from "vitest";
import { newWorld, set, type World } from "../harness/index.ts";
import { startFaultProxy } from "../proxies/index.ts";

const CLEAN = { missing: 0, extra: 0, different: 0, deadLetters: 0 };

async function people(count = 50): Promise<World> {
  const world = await newWorld("direct");
  await world.fill("people", count, (n) => ({ _id: n, n, address: { city: `city ${n}` }, pets: [{ name: "Rex" }] }));
  return world;
}

async function verdict(world: World, extra: string[] = []): Promise<object> {
  const { code, json } = await world.run("verify", extra);
  return { code, ...json.collections?.[0] };
}

describe("verify", () => {
  it("names missing, extra and different rows with the path that differs, and --repair mends them", async () => {
    const world = await people();
    await world.succeed("migrate");
    await world.sql("DELETE FROM people WHERE id IN ('3', '4')");
    await world.sql(`UPDATE people SET doc = jsonb_set(doc, '{address,city}', '"elsewhere"') WHERE id = '7'`);
    // As many rows are extra as are missing, so a count alone would see nothing.
    await world.sql("INSERT INTO people VALUES ('900', '{}'), ('{not an id', '{}')");
    expect(await verdict(world)).toMatchObject({
      code: 3,
      compared: 50,
      missing: 2,
      extra: 2,
      different: 1,
      examples: [
        { kind: "missing", id: "3" },
        { kind: "missing", id: "4" },
        { kind: "different", id: "7", path: "address.city" },
        { kind: "extra", id: "900" },
        { kind: "extra", id: "{not an id" },
      ],
    });
    expect(await verdict(world, ["--repair"])).toMatchObject({ code: 0, repaired: 5 });
    expect(await verdict(world)).toMatchObject({ code: 0, compared: 50, ...CLEAN });
    expect(await world.sql("SELECT doc #>> '{address,city}' AS city FROM people WHERE id = '7'")).toEqual([
      { city: "city 7" },
    ]);
    expect(await world.count("people")).toBe(50);
  });

  it("compares and repairs child tables", async () => {
    const world = await people();
    await world.succeed("migrate", set({ "mapping.mode": "RELATIONAL" }));
    await world.sql("DELETE FROM people_pets WHERE parent_id = '1'");
    await world.sql("UPDATE people_pets SET name = 'Tom' WHERE parent_id = '2'");
    await world.sql("INSERT INTO people_pets (parent_id, position, name) VALUES ('3', 5, 'Rex')");
    expect(await verdict(world, ["--repair"])).toMatchObject({ code: 0, ...CLEAN, different: 3, repaired: 3 });
    expect(
      await world.sql("SELECT name, count(DISTINCT parent_id), count(*) AS n FROM people_pets GROUP BY 1"),
    ).toEqual([{ name: "Rex", count: "50", n: "50" }]);
  });

  it("respects the filter that the job remembers", async () => {
    const world = await people();
    await world.succeed("migrate", set({ "mongo.where": "{n: {$lt: 20}}" }));
    expect(await verdict(world)).toMatchObject({ code: 0, compared: 20, ...CLEAN });
    await world.db.collection("people").updateOne({ n: 5 }, { $set: { n: 500 } });
    expect(await verdict(world)).toMatchObject({ code: 3, compared: 19, ...CLEAN, extra: 1 });
  });

  it("tells a dead letter from a lost document", async () => {
    const world = await people();
    await world.sql("CREATE TABLE people (id text PRIMARY KEY CHECK (id <> '8'), doc jsonb)");
    expect((await world.run("migrate")).code).toBe(3);
    await world.sql("DELETE FROM people WHERE id = '9'");
    expect(await verdict(world)).toMatchObject({
      code: 3,
      ...CLEAN,
      missing: 1,
      deadLetters: 1,
      examples: [{ kind: "missing", id: "9" }],
    });
  });

  it("compares only as many documents as --sample says, and fails on a dropped table", async () => {
    const world = await people(1000);
    await world.succeed("migrate");
    await world.sql(`UPDATE people SET doc = doc || '{"n": -1}'`);
    expect(await verdict(world, ["--sample", "60"])).toMatchObject({ code: 3, compared: 60, ...CLEAN, different: 60 });
    await world.sql("DROP TABLE people");
    const { code, json } = await world.run("verify");
    expect(code).toBe(2);
    expect(json.error.message).toMatch(/people was dropped or replaced.*--restart/s);
  });

  it("compares and repairs a table that is keyed by other columns", async () => {
    const world = await people();
    await world.succeed("migrate", set({ "mapping.mode": "FLAT", "table.primaryKey": "n" }));
    await world.sql("UPDATE people SET n = 700 WHERE n = 7");
    await world.sql("UPDATE people SET address = '{}' WHERE n = 8");
    const found = { missing: 1, extra: 1, different: 1, repaired: 3 };
    expect(await verdict(world, ["--repair"])).toMatchObject({ code: 0, ...found });
    expect(await verdict(world)).toMatchObject({ code: 0, compared: 50, ...CLEAN });
  });

  it("never passes documents that share a key, and so a row, as complete", async () => {
    const world = await people();
    await world.db.collection("people").updateOne({ n: 6 }, { $set: { n: 5 } });
    const { code, json } = await world.run("migrate", set({ "mapping.mode": "FLAT", "table.primaryKey": "n" }));
    expect({ code, ...json.collections[0] }).toMatchObject({ code: 3, read: 50, written: 49 });
    expect(json.problems[0]).toContain("the same _id on two shards");
    expect(await verdict(world)).toMatchObject({ code: 3, ...CLEAN, different: 1 });
    expect((await world.run("verify", ["--repair"])).code).toBe(3);
  });

  it("does not let repairs from before a lost cursor hide a difference that remains", async () => {
    const world = await people(12_000);
    await world.succeed("migrate");
    await world.sql("DELETE FROM people WHERE id::int < 5000");
    await world.sql("UPDATE people SET doc = '{}' WHERE id = '11999'");
    await world.sql(
      "CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.doc = OLD.doc; RETURN NEW; END'",
    );
    await world.sql("CREATE TRIGGER keep BEFORE UPDATE ON people FOR EACH ROW EXECUTE FUNCTION keep()");
    const idle = [
      { $currentOp: { idleCursors: true } },
      { $match: { type: "idleCursor", ns: `${world.name}.people` } },
    ];
    let killed = 0;
    // Once the repair has begun, every statement waits until the cursor is gone.
    let repairing = false;
    const proxy = await startFaultProxy(world.to, async ({ sql }) => {
      repairing ||= sql?.startsWith("COPY") === true;
      if (!repairing || killed > 0) return "pass";
      const open = await world.mongo.db("admin").aggregate(idle, { promoteLongs: false }).toArray();
      const cursors = open.map(({ cursor }) => cursor.cursorId);
      killed += (await world.db.command({ killCursors: "people", cursors })).cursorsKilled.length;
      return "pass";
    });
    world.to = proxy.url;
    const result = await verdict(world, ["--repair", ...set({ "mongo.batchSize": 500 })]).finally(proxy.close);
    expect(killed).toBe(1);
    expect(result).toMatchObject({ code: 3, missing: 5000, different: 1, repaired: 5000 });
  });
});
