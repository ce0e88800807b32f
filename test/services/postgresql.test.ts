import { randomBytes } from "node:crypto";
import pg from "pg";
import { expect, it, onTestFinished } from "vitest";
import { column, numbersIn, refusal, upTo } from "../copy/results.ts";
import { newWorld, SLOW, set } from "../harness/index.ts";
import { startFaultProxy, startTcpProxy } from "../proxies/index.ts";
import { startPgBouncer } from "../servers/pgbouncer.ts";

it("leaves no setting behind for the other clients of PgBouncer", async () => {
  const world = await newWorld("direct");
  await world.fill("items", 500, (n) => ({ _id: n, n }));
  await world.db.collection("items").createIndex({ n: 1 });
  const pooler = await startPgBouncer(world.to, 3);
  onTestFinished(pooler.remove);
  world.to = pooler.url;
  await world.succeed("migrate");
  await world.succeed("verify");
  expect(await numbersIn(world, "items")).toEqual(upTo(500));

  const changed = "SELECT name FROM pg_settings WHERE source = 'session' AND name <> 'application_name'";
  // Each open transaction holds one of the pool's connections.
  for (const _ of upTo(3)) {
    const other = new pg.Client(pooler.url).on("error", () => {});
    await other.connect();
    await other.query("BEGIN");
    expect((await other.query(changed)).rows).toEqual([]);
  }
});

it("loads a table with row-level security as a user who does not own it", async () => {
  const world = await newWorld("direct");
  await world.fill("items", 20, (n) => ({ _id: n, n }));
  await world.sql(`CREATE ROLE ${world.name} LOGIN PASSWORD 'secret'; GRANT CREATE ON DATABASE ${world.name} TO ${world.name};
    CREATE TABLE items (id text PRIMARY KEY, n integer); GRANT ALL ON items TO ${world.name};
    ALTER TABLE items ENABLE ROW LEVEL SECURITY; CREATE POLICY small ON items USING (n < 19)`);
  world.to = world.to.replace(/\/\/[^@]*@/, `//${world.name}:secret@`);
  await world.run("migrate", set({ "mapping.mode": "FLAT" }));
  expect(await column(world, "SELECT n FROM items ORDER BY n")).toEqual(upTo(19));
  expect((await world.succeed("dead-letters list")).stdout).toContain("row-level security policy");

  await world.sql("INSERT INTO items VALUES ('hidden', 99)");
  await world.run("migrate", ["--restart", "--yes", ...set({ "mapping.mode": "FLAT" })]);
  expect(await column(world, "SELECT n FROM items ORDER BY n")).toEqual([...upTo(19), 99]);

  await world.sql(`DROP POLICY small ON items; CREATE POLICY reads ON items FOR SELECT USING (true);
    CREATE POLICY adds ON items FOR INSERT WITH CHECK (true)`);
  expect(refusal(await world.run("migrate", ["--follow"]))).toContain("no policy lets this user DELETE or UPDATE");
});

it("waits for a row that takes longer to send than any limit", SLOW, async () => {
  const world = await newWorld("direct");
  const text = randomBytes(1_200_000).toString("hex");
  await world.fill("items", 1, () => ({ _id: 1, text }));
  const link = await startTcpProxy(world.to, { bytesPerSecond: 800_000 });
  onTestFinished(link.close);
  await world.succeed("migrate", ["--to", link.url, ...set({ "yugabyte.transactionTimeoutSeconds": 1 })]);
  expect(await column(world, "SELECT length(doc ->> 'text') FROM items")).toEqual([text.length]);
});

it("does not blame the address of a target that falls silent", SLOW, async () => {
  const world = await newWorld("direct");
  await world.fill("items", 1, () => ({ _id: 1 }));
  const link = await startFaultProxy(world.to, ({ kind }) => (kind === "CopyDone" ? "silence" : "pass"));
  onTestFinished(link.close);
  const quick = set({ "yugabyte.transactionTimeoutSeconds": 1, "migration.retrySeconds": 0 });
  const { code, json } = await world.run("migrate", ["--to", link.url, ...quick]);
  expect(code).toBe(1);
  expect(json.error.message).toMatch(/stopped answering: nothing came for \d+ s.*load and the network/s);
});
