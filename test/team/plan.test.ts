import { expect, test } from "vitest";
import { DIRECT_FIRST, newWorld, set, testEach, topicsOf } from "../harness/index.ts";
import { reservePort } from "../servers/ports.ts";
import { numbered } from "./small-data.ts";
import { groupsOf, tablesOf } from "./traces.ts";

const outcomes = (checks: { name: string; ok: boolean }[]) =>
  Object.fromEntries(checks.map(({ name, ok }) => [name, ok]));

testEach(DIRECT_FIRST)("plan names the collections and their hazards, and changes nothing (%s)", async (transport) => {
  const world = await newWorld(transport);
  const { name, db, servers } = world;
  await world.fill("mixed", 3, (index) => ({ _id: index === 0 ? "a" : index, price: index === 1 ? "1" : 1 }));
  await world.fill("large", 1, () => ({ _id: 1, text: "x".repeat(1_500_000) }));
  await db.createCollection("cheap", { viewOn: "mixed", pipeline: [] });
  const before = await db.command({ dbHash: 1 });

  const { json } = await world.succeed("plan", [
    "--collection",
    "large",
    "--collection",
    "mixed",
    "--collection",
    "cheap",
  ]);

  const kafka = transport === "kafka";
  expect(outcomes(json.checks)).toEqual({
    Target: true,
    MongoDB: true,
    Tables: true,
    ...(kafka && { Kafka: true, Topics: true }),
  });
  expect(json.collections).toMatchObject([
    { namespace: `${name}.cheap`, kind: "view", ranges: 1 },
    { namespace: `${name}.large`, documents: 1, bytes: 1_500_025, topicBytes: kafka ? 1_800_100 : null },
    { namespace: `${name}.mixed`, documents: 3, topic: kafka ? `${name}.${name}.mixed` : null },
  ]);
  const hazards = json.hazards.join("\n");
  expect(hazards).toContain(`${name}.mixed: mixed ids (number, string)`);
  expect(hazards).toContain(`${name}.mixed: drifting fields, with several types: price (number, string)`);
  expect(hazards).toContain(`${name}.large: large documents, up to 1.5 MB`);
  expect(hazards).toContain(`${name}.cheap: read in one range`);
  expect((await db.command({ dbHash: 1 })).md5).toBe(before.md5);
  expect(await tablesOf(world)).toEqual([]);
  expect(await world.sql("SELECT 1 FROM pg_namespace WHERE nspname = 'mongo2yb'")).toEqual([]);
  expect(await topicsOf(servers.brokers, name)).toEqual([]);
  expect(await groupsOf(servers.brokers, name)).toEqual([]);
});

test("plan reports every server that it cannot reach, and exits with 1", async () => {
  const world = await newWorld("kafka");
  await world.fill("items", 1, numbered);
  const closed = `127.0.0.1:${await reservePort()}`;
  const wrong = [
    "--brokers",
    closed,
    "--to",
    `postgresql://u@${closed}/d`,
    ...set({ "schemaRegistry.url": `http://${closed}` }),
  ];
  const { code, json, log } = await world.run("plan", wrong);
  expect(outcomes(json.checks)).toEqual({ Target: false, Kafka: false, "Schema registry": false, MongoDB: true });
  expect(json.collections).toMatchObject([{ documents: 1 }]);
  expect(log).toContain(`Cannot reach the target at ${closed}`);
  expect(code).toBe(1);
});

test("plan exits with 2 where migrate would refuse", async () => {
  const world = await newWorld("direct");
  await world.fill("items", 1, numbered);
  await world.sql(`CREATE TABLE items (id text PRIMARY KEY, doc jsonb); INSERT INTO items VALUES ('theirs', '{}')`);
  const { code, json } = await world.run("plan");
  expect(json.checks.at(-1)).toMatchObject({ name: "Tables", ok: false, code: "refused" });
  expect(json.checks.at(-1).detail).toContain("already holds rows that this job did not write");
  expect(code).toBe(2);
  expect((await world.run("plan", ["--collection", "itmes"])).code).toBe(2);
});

testEach([
  {
    mode: "JSONB",
    tables: {
      orders: [
        { id: "1", note: "mine", doc: { _id: 1, buyer: { city: "Oslo" }, lines: [{ sku: "a" }, { sku: "b" }] } },
      ],
    },
  },
  {
    mode: "RELATIONAL",
    tables: {
      orders: [{ id: "1", note: "mine", buyer_city: "Oslo", _extra: null }],
      orders_lines: [
        { parent_id: "1", position: 0, sku: "a", _extra: null },
        { parent_id: "1", position: 1, sku: "b", _extra: null },
      ],
    },
  },
])("the tables of an edited --ddl are filled as they are ($mode)", async ({ mode, tables }) => {
  const world = await newWorld("direct");
  await world.fill("orders", 1, () => ({ _id: 1, buyer: { city: "Oslo" }, lines: [{ sku: "a" }, { sku: "b" }] }));
  const mapping = set({ "mapping.mode": mode, "table.target.schema": "shop" });
  const { stdout, code } = await world.spawn(["plan", ...world.args, ...mapping, "--ddl"]).ended;
  expect(code).toBe(0);
  await world.sql(stdout.replace('"orders" (', `"orders" (note text NOT NULL DEFAULT 'mine',`));

  await world.succeed("migrate", mapping);

  for (const [table, rows] of Object.entries(tables)) {
    expect(await world.sql(`SELECT * FROM shop.${table} t ORDER BY t::text`)).toEqual(rows);
  }
  await world.succeed("verify");
});
