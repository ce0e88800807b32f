import { readFileSync } from "node:fs";
import { Long } from "mongodb";
import { describe, expect, it } from "vitest";
import { newWorld, set, type TransportKind, type World } from "../harness/index.ts";

/** A hundred documents, and a table that refuses those from 90 on, for two reasons. */
async function refusing(transport: TransportKind): Promise<World> {
  const world = await newWorld(transport);
  await world.fill("items", 100, (n) => ({ _id: n, big: Long.MAX_VALUE }));
  await world.sql(`CREATE TABLE items (id text PRIMARY KEY, doc jsonb,
    CONSTRAINT small CHECK (id::int NOT BETWEEN 90 AND 97), CONSTRAINT lucky CHECK (id::int < 98))`);
  return world;
}

describe("dead letters", () => {
  it("keep their id, whole value, reason and position, and are loaded by a retry once they fit", async () => {
    const world = await refusing("kafka");
    const migrated = await world.run("migrate", set({ "kafka.partitions": 1 }));
    expect({ code: migrated.code, ...migrated.json.collections[0] }).toMatchObject({
      code: 3,
      read: 100,
      written: 90,
      deadLetters: 10,
    });

    const out = world.file("letters.jsonl");
    const namespace = `${world.name}.items`;
    const reason = (name: string): string =>
      `new row for relation "items" violates check constraint "${name}" (SQLSTATE 23514)`;
    expect((await world.succeed("dead-letters list", ["--out", out])).json.reasons).toEqual([
      { namespace, reason: reason("small"), count: 8, ids: ["90", "91", "92"] },
      { namespace, reason: reason("lucky"), count: 2, ids: ["98", "99"] },
    ]);
    const lines = readFileSync(out, "utf8").trimEnd().split("\n");
    expect(lines).toHaveLength(10);
    expect(JSON.parse(lines[9] as string)).toEqual({
      namespace,
      id: "99",
      reason: reason("lucky"),
      topic: `${world.name}.${namespace}`,
      partition: 0,
      offset: 99,
      retries: 0,
      value: '{"_id":99,"big":{"$numberLong":"9223372036854775807"}}',
    });

    await world.sql("ALTER TABLE items DROP CONSTRAINT small");
    expect(await world.run("dead-letters retry")).toMatchObject({
      code: 3,
      json: { retried: 10, loaded: 8, deadLetters: 2 },
    });
    await world.sql("ALTER TABLE items DROP CONSTRAINT lucky");
    expect((await world.succeed("dead-letters retry")).json).toMatchObject({ retried: 2, loaded: 2, deadLetters: 0 });
    expect((await world.succeed("verify")).json.collections[0].compared).toBe(100);
    expect((await world.succeed("migrate")).json.collections[0]).toMatchObject({ written: 100, deadLetters: 0 });
  });

  it("stop the load past deadLetters.max, and a higher limit lets it go on", async () => {
    const world = await refusing("direct");
    const stopped = await world.run("migrate", set({ "deadLetters.max": 3, "kafka.partitions": 1 }));
    expect(stopped.code).toBe(1);
    expect(stopped.json.error.message).toContain("There are 4 dead letters, more than deadLetters.max (3)");
    const { code, json } = await world.run("migrate", set({ "deadLetters.max": 10 }));
    expect({ code, ...json.collections[0] }).toMatchObject({ code: 3, read: 100, written: 90, deadLetters: 10 });
    expect(json.problems).toEqual([]);
  });
});
