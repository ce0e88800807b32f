import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { beforeAll, describe, expect, inject, onTestFinished, test } from "vitest";
import { column, columnsOf, refusal, upTo } from "../copy/results.ts";
import { newWorld, type TransportKind, World, waitFor, withDatabase } from "../harness/index.ts";
import { stopCleanly } from "../live/mirror.ts";
import { type MongoServer, startMongo } from "../servers/index.ts";
import { fixturePath, restoreFixture } from "./fixture.ts";
import { type Surface, surfaceOf } from "./surface.ts";

const CHECKOUT = fileURLToPath(new URL("../../", import.meta.url));
const RELEASE = "b5ba9ae";

// Of its own, since an old position can be resumed only while the oplog has never been cut.
let mongo: MongoServer;
beforeAll(async () => {
  mongo = await startMongo();
  return () => mongo.remove();
});

async function restored(name: string, transport: TransportKind): Promise<World> {
  const world = await World.named(name, { ...inject("servers"), mongoUri: mongo.uri }, transport);
  onTestFinished(() => world.dispose());
  await restoreFixture(RELEASE, world);
  return world;
}

describe(`what ${RELEASE} stored`, () => {
  test.for(["kafka", "direct"] as const)("a half-done snapshot goes on where it was: %s", async (transport) => {
    const world = await restored(`half_${transport}`, transport);
    const loaded = await world.count("orders");
    expect(loaded).toSatisfy((rows: number) => rows > 0 && rows < 30);
    expect((await world.succeed("status")).json.collections).toMatchObject([{ phase: "extracting", written: loaded }]);
    await world.succeed("plan");
    expect(await column(world, "TABLE mongo2yb.format")).toEqual([1]);

    expect((await world.succeed("migrate")).log).toContain("Resuming");
    expect(await column(world, "SELECT (doc ->> 'n')::int FROM orders ORDER BY 1")).toEqual(upTo(30));
    expect((await world.succeed("verify")).json.collections).toMatchObject([{ compared: 30 }]);
  });

  test("a followed RELATIONAL job keeps its dead letter, follows on, cuts over and replays", async () => {
    const world = await restored("followed", "kafka");
    const columns = await columnsOf(world, "orders");
    expect((await world.succeed("dead-letters list")).json.reasons).toMatchObject([{ count: 1 }]);
    await world.db.collection("orders").updateOne({ n: 4 }, { $set: { items: [{ sku: "later" }] } });
    const follower = world.start("migrate", ["--follow"]);
    await waitFor("the change", () => world.count("orders_items WHERE sku = 'later'"));
    await world.sql("ALTER TABLE orders DROP CONSTRAINT small");
    expect((await world.succeed("dead-letters retry")).json.loaded).toBe(1);
    await world.succeed("verify");
    await world.succeed("cutover");
    await stopCleanly(follower);
    expect(await columnsOf(world, "orders")).toEqual(columns);
    expect(await world.count("pg_attrdef WHERE adrelid = 'orders'::regclass")).toBe(0);

    await world.succeed("load", ["--replay", "--yes"]);
    expect(await column(world, "SELECT n::int FROM orders ORDER BY 1")).toEqual([0, 2, 4, 5, 6, 7, 8, 9, 300]);
    expect(await world.count("orders_items")).toBe(17);
    expect(await columnsOf(world, "orders")).toEqual(columns);
    expect(await world.count("pg_attrdef WHERE adrelid = 'orders'::regclass")).toBe(0);
  });

  test("two jobs that shared a table each keep their own rows after the upgrade", async () => {
    const world = await restored("tenants", "direct");
    const second = ["--job", "tenants_b", "--from", withDatabase(world.from, "tenants_b")];
    const numbers = () => column(world, "SELECT (doc ->> 'n')::int FROM orders ORDER BY 1");
    await world.db.collection("orders").deleteOne({ n: 0 });
    await world.mongo.db("tenants_b").collection("orders").deleteOne({ n: 10 });
    expect((await world.succeed("verify", ["--repair"])).json.collections).toMatchObject([{ extra: 1, repaired: 1 }]);
    expect(await numbers()).toEqual([1, 2, 3, 4, 10, 11, 12]);
    await world.succeed("migrate", [...second, "--catch-up"]);
    expect(await numbers()).toEqual([1, 2, 3, 4, 11, 12]);
    expect(await column(world, "SELECT max(version) FROM mongo2yb.format")).toEqual([3]);
  });

  test("is refused by name where it is damaged", async () => {
    const world = await restored("half_direct", "direct");
    await world.sql(`UPDATE mongo2yb.collections SET details = replace(details, '"keyColumns"', '"keys"')`);
    expect(refusal(await world.run("migrate"))).toMatch(/`collections` is damaged at layout\.tables\.0\.keyColumns/);
    await world.sql(`UPDATE mongo2yb.job_log SET entry = replace(entry, '"firstVersion"', '"first"')`);
    expect(refusal(await world.run("migrate"))).toMatch(/log is damaged at plan\.firstVersion/);
  });
});

describe(`a program written for ${RELEASE}`, () => {
  test("finds every flag, setting, field, metric, export and column", async () => {
    const released: Surface = JSON.parse(readFileSync(fixturePath(RELEASE, "surface.json"), "utf8"));
    const present = await surfaceOf(CHECKOUT, await newWorld("kafka"));
    for (const [part, names] of Object.entries(released)) {
      expect(names.length, part).toBeGreaterThan(0);
      expect
        .soft(
          names.filter((name) => !present[part as keyof Surface].includes(name)),
          part,
        )
        .toEqual([]);
    }
  });

  test("still compiles", async () => {
    const world = await newWorld("direct");
    const types = fileURLToPath(fixturePath(RELEASE, "types.d.ts"));
    const names = readFileSync(types, "utf8").match(/(?<=^export (?:interface|type) )\w+/gm);
    const program = world.file(
      "program.mts",
      `import type * as Then from ${JSON.stringify(types.replace(/d\.ts$/, "js"))};
       import * as now from ${JSON.stringify(`${CHECKOUT}dist/types/index.js`)};
       export type Names = [${names?.map((name) => `now.${name}`)}];
       export const calls: {
         migrate: (options: Then.MigrateOptions) => Promise<Then.JobResult>;
         extract: (options: Then.ExtractOptions) => Promise<Then.JobResult>;
         load: (options: Then.LoadOptions) => Promise<Then.JobResult>;
         verify: (options: Then.VerifyOptions) => Promise<Then.VerifyResult>;
         plan: (options: Then.Options) => Promise<Then.PlanResult>;
       } = now;`,
    );
    const options = ["--ignoreConfig", "--noEmit", "--strict", "--module", "nodenext", "--target", "es2023"];
    const tsc = spawnSync(process.execPath, [`${CHECKOUT}node_modules/typescript/bin/tsc`, ...options, program]);
    expect([tsc.status, String(tsc.stdout)]).toEqual([0, ""]);
  });
});
