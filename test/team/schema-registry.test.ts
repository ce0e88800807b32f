import { SchemaRegistry } from "@kafkajs/confluent-schema-registry";
import { afterAll, beforeAll, expect, test } from "vitest";
import { sampleDocuments } from "../data/arbitrary-bson.ts";
import { insertRaw } from "../data/raw-bson.ts";
import { newWorld, set, topicsOf } from "../harness/index.ts";
import { type SchemaRegistryServer, startSchemaRegistry } from "../servers/index.ts";
import { reservePort } from "../servers/ports.ts";
import { numbered, numberedRows, rowsOf } from "./small-data.ts";
import { readTopic } from "./traces.ts";

let server: SchemaRegistryServer;
beforeAll(async () => {
  server = await startSchemaRegistry();
});
afterAll(() => server?.stop());

/** The library's `decode` also validates each value against its schema. */
async function decodeTopic(brokers: string, topic: string): Promise<unknown[]> {
  const registry = new SchemaRegistry({ host: server.url });
  const decoded: unknown[] = [];
  for (const { value } of await readTopic(brokers, topic)) decoded.push(value && (await registry.decode(value)));
  return decoded;
}

test("documents that the sample never saw satisfy the schema, and load as plain records do", async () => {
  const world = await newWorld("kafka");
  const { name, servers } = world;
  await insertRaw(world.db, "wild", sampleDocuments(100, 7));
  const plainJob = `${name}-plain`;
  const plain = ["--job", plainJob, "--brokers", "", ...set({ "table.target.schema": "plain" })];

  await world.succeed("migrate", set({ "schemaRegistry.url": server.url, "mapping.sampleSize": 10 }));
  await world.succeed("migrate", plain);

  expect(await decodeTopic(servers.brokers, `${name}.${name}.wild`)).toHaveLength(100);
  const docsOf = (table: string) => world.sql(`SELECT doc::text FROM ${table} ORDER BY doc::text`);
  expect(await docsOf("wild")).toHaveLength(100);
  expect(await docsOf("wild")).toEqual(await docsOf("plain.wild"));
});

test("changes are framed too, and a restart registers the fields of that time", async () => {
  const world = await newWorld("kafka");
  const { name, servers } = world;
  const topic = `${name}.${name}.items`;
  const registry = set({ "schemaRegistry.url": server.url });
  const fields = async () => {
    const latest = await (await fetch(`${server.url}/subjects/${topic}-value/versions/latest`)).json();
    return Object.keys(JSON.parse(latest.schema).properties);
  };
  await world.fill("items", 2, numbered);
  const following = world.start("migrate", ["--follow", ...registry]);
  await world.untilRows("items", 2);
  await world.fill("items", 1, () => ({ _id: 2, n: "two", late: true }));
  await world.untilRows("items", 3);
  await following.stop();
  expect(await decodeTopic(servers.brokers, topic)).toEqual([
    numbered(0),
    numbered(1),
    { _id: 2, n: "two", late: true },
  ]);
  expect(await fields()).toEqual(["_id", "n"]);

  await world.succeed("migrate", ["--restart", "--yes", ...registry]);
  expect(await fields()).toEqual(["_id", "n", "late"]);

  // A level that an administrator set is kept, and the same schema passes it.
  const headers = { "content-type": "application/json" };
  await fetch(`${server.url}/config/${topic}-value`, { method: "PUT", headers, body: '{"compatibility":"FORWARD"}' });
  await world.succeed("migrate", ["--restart", "--yes", ...registry]);
  expect(await decodeTopic(servers.brokers, topic)).toHaveLength(3);
});

test("a registry that is away or misaddressed stops a restart before it deletes anything", async () => {
  const world = await newWorld("kafka");
  await world.fill("items", 2, numbered);
  await world.succeed("migrate");
  const closed = `127.0.0.1:${await reservePort()}`;
  const restart = (url: string) => world.run("migrate", ["--restart", "--yes", ...set({ "schemaRegistry.url": url })]);

  const away = await restart(`http://me:not-this-one@${closed}`);
  expect(away).toMatchObject({
    code: 1,
    log: expect.stringContaining(`Cannot reach the schema registry at http://${closed}`),
  });
  expect(away.stdout + away.stderr).not.toContain("not-this-one");
  expect((await restart(`${server.url}/nowhere`)).log).toContain("answered 404.\nCheck schemaRegistry.url");

  expect(await topicsOf(world.servers.brokers, world.name)).toHaveLength(3);
  expect(await rowsOf(world, "items")).toEqual(numberedRows(2));
});
